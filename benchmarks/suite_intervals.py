"""How often the intervals hold the actuals on the suite, at the first and the last horizon, and for the sum over all.

The interval score of Gneiting and Raftery is given as a change from that of MinT with one width for all horizons.
"""

import warnings
from pathlib import Path

import numpy as np
from common import print_header, print_row
from joblib import Parallel, delayed
from suite_data import DataSet, mean_change, suite_files, suite_parser

from recon_opt import Auto, MinT

LEVELS = (95, 80)
# The model, whether it gets fitted values for every horizon, and the options of its intervals.
CASES = {
    "MinT, one width (`spread=1`)": (MinT(), False, {"spread": 1}),
    "MinT": (MinT(), False, {}),
    "MinT, bootstrap": (MinT(), False, {"method": "bootstrap"}),
    "Auto": (Auto(), False, {}),
    "Auto, all horizons": (Auto(), True, {}),
}


def measure(file: Path, origins: int) -> tuple[np.ndarray, np.ndarray]:
    """Coverage as cases × levels × (first horizon, last, sum), and the 95% interval score as cases × series."""
    warnings.simplefilter("ignore")
    data = DataSet(file)
    coverage = []
    scores = []
    for origin in data.origins(origins):
        fits = {}
        for model, by_horizon, options in CASES.values():
            if (key := (repr(model), by_horizon)) not in fits:
                fitted = origin.by_horizon() if by_horizon else origin.fitted
                fits[key] = model.clone().fit(data.hierarchy, origin.actual, fitted)
            found = fits[key].intervals(origin.base, LEVELS, **options)
            sums = fits[key].sample(origin.base, **({"method": "gaussian"} | options)).sum(axis=1)
            for level in LEVELS:
                inside = _inside(found.lower[level], origin.future, found.upper[level])
                low, high = np.quantile(sums, [0.5 - level / 200, 0.5 + level / 200], axis=0)
                coverage.append([inside[0].mean(), inside[-1].mean(), _inside(low, origin.future.sum(0), high).mean()])
            misses = np.maximum(found.lower[95] - origin.future, origin.future - found.upper[95]).clip(min=0)
            scores.append((found.upper[95] - found.lower[95] + 2 / 0.05 * misses).mean(axis=0))
    m = data.hierarchy.n_series
    return (
        100 * np.reshape(coverage, (-1, len(CASES), len(LEVELS), 3)).mean(axis=0),
        np.reshape(scores, (-1, len(CASES), m)).mean(axis=0),
    )


def _inside(lower: np.ndarray, actual: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower - 1e-9 <= actual) & (actual <= upper + 1e-9)


def main(arguments: list[str] | None = None) -> None:
    parser = suite_parser(__doc__)
    parser.add_argument("--origins", type=int, default=7, help="of each data set")
    options = parser.parse_args(arguments)
    files = suite_files(options.data, options.sets)
    results = Parallel(options.jobs)(delayed(measure)(file, options.origins) for file in files)
    coverage = np.array([each for each, _ in results])
    ratios = np.array([scores.sum(axis=1) / scores[0].sum() for _, scores in results])
    spans = [f"{level}%: first / last / sum" for level in LEVELS]
    print_header("Method", *spans, "Sets under 80%", "Interval score: mean / worst set")
    for case, name in enumerate(CASES):
        means = [" / ".join(f"{each:.1f}" for each in row) for row in coverage[:, case].mean(axis=0)]
        changes = f"{mean_change(ratios[:, case]):+.1f} / {100 * (ratios[:, case].max() - 1):+.0f}"
        print_row([name, *means, int((coverage[:, case, 0, 1] < 80).sum()), changes])


if __name__ == "__main__":
    main()
