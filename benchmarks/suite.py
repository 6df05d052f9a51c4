"""Rank every built-in method, and hierarchicalforecast's, on the suite.

Each method's result on each data set is kept in --results, so a run that is stopped goes on where it was. Delete that
folder after changing a method. The slow methods get a table of their own, from the smaller data sets.
"""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, print_header, print_row
from joblib import Parallel, delayed
from suite_data import DataSet, Origin, mean_change, ratios, suite_files, suite_parser

from recon_opt import Auto, MinT, Reconciler, ReconError
from recon_opt.cli.methods import METHODS
from recon_opt.files import replacing

Forecaster = Callable[[DataSet, Origin], np.ndarray]

REFERENCE = "mint-shrink"
ALL_HORIZONS = "auto, all horizons"
PEER = "hierarchicalforecast"
TEMPORAL = ("mint-wls-order", "mint-shrink-order", "mint-shrink-series", "mint-ar1")
SLOW = ("icomb-lasso", "icomb-elastic", "icomb-subset", "icomb-reduced", "erm-lasso", "sparse-g", f"{PEER} ERM reg")
PEER_METHODS = {
    "BottomUp": [None],
    "TopDown": ["average_proportions"],
    "MinTrace": ["ols", "wls_struct", "wls_var", "mint_shrink", "mint_cov", "emint"],
    "ERM": ["closed", "reg_bu"],
}


def ours(model: Reconciler, data: DataSet, origin: Origin, periods: int = 0, by_horizon: bool = False) -> np.ndarray:
    fitted = origin.by_horizon() if by_horizon else origin.fitted[-periods:]
    model = model.clone(n_jobs=1, season=data.season)
    return model.fit(data.hierarchy, origin.actual[-periods:], fitted, base=origin.base).reconcile(origin.base)


def peers(kind: str, method: str | None, data: DataSet, origin: Origin) -> np.ndarray:
    """That library wants series × time, with the bottom series last."""
    from hierarchicalforecast import methods

    bottom = data.hierarchy.bottom
    order = np.r_[np.setdiff1d(np.arange(data.hierarchy.n_series), bottom), bottom]
    places = np.argsort(order)
    base, actual, fitted = (np.ascontiguousarray(each.T[order]) for each in (origin.base, origin.actual, origin.fitted))
    arguments = {"y_hat": base, "y_insample": actual, "y_hat_insample": fitted}
    if kind == "TopDown":
        arguments["tags"] = {"top": places[:1], "bottom": places[bottom]}
    model = getattr(methods, kind)(*filter(None, [method]))
    try:
        return model.fit_predict(S=data.hierarchy.S.toarray()[order], **arguments)["mean"][places].T
    except Exception as error:  # it refuses with a bare Exception
        raise ReconError(str(error)) from error


def forecasters() -> dict[str, Forecaster]:
    found = {name: partial(ours, each.build()) for name, each in METHODS.items() if not name.startswith(TEMPORAL)}
    found[ALL_HORIZONS] = partial(ours, Auto(), by_horizon=True)
    for name, model in (("auto", Auto()), (REFERENCE, MinT())):
        found |= {f"{name}, last {periods} periods": partial(ours, model, periods=periods) for periods in (12, 24)}
    for kind, methods in PEER_METHODS.items():
        found |= {f"{PEER} {kind} {method or ''}".strip(): partial(peers, kind, method) for method in methods}
    return found


def measure(forecast: Forecaster, file: Path, result: Path) -> None:
    """Where a method refuses an origin, the base forecasts stand in."""
    warnings.simplefilter("ignore")
    data = DataSet(file)
    origins = data.origins()
    forecasts = []
    refusals = []
    start = time.process_time()
    for origin in origins:
        try:
            forecasts.append(forecast(data, origin))
        except ReconError as error:
            forecasts.append(origin.base)
            refusals.append(str(error))
    seconds = (time.process_time() - start) / len(origins)
    futures = np.array([origin.future for origin in origins])
    bases = np.array([origin.base for origin in origins])
    total, series = ratios(*(np.mean((each - futures) ** 2, axis=(0, 1)) for each in (np.array(forecasts), bases)))
    with replacing(result) as output:
        output.write(json.dumps({"total": total, "series": series, "seconds": seconds, "refusals": refusals}).encode())


def run(names: list[str], files: list[Path], folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each method and data set."""
    methods = forecasters()
    paths = {(name, file): folder / f"{name} {file.stem}.json" for name in names for file in files}
    left = [(methods[name], file, path) for (name, file), path in paths.items() if not path.exists()]
    Parallel(jobs, batch_size=1)(delayed(measure)(*task) for task in left)
    rows = {(name, file.stem): json.loads(path.read_text()) for (name, file), path in paths.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def print_ranking(results: pd.DataFrame) -> list[str]:
    """Returns the methods from best to worst, by the sum of the two scores."""
    scores = {name: mean_change(rows[["total", "series"]].to_numpy()) for name, rows in results.groupby(level=0)}
    ranking = sorted(scores, key=lambda name: scores[name].sum())
    mint = results.total[REFERENCE]
    print_header("Method", "Total", "Series", "Beats MinT", "Furthest behind", "Worst series score", "Refused", "ms")
    for name in ranking:
        rows = results.loc[name]
        behind = 100 * (rows.total - mint.clip(upper=1))
        worst = 100 * (rows.series - 1)
        losses = [f"{_signed(each.max())} {each.idxmax()}" for each in (behind, worst)]
        counts = int((rows.total < mint - 1e-6).sum()), int(rows.refusals.map(bool).sum())
        milliseconds = f"{1000 * rows.seconds.median():,.0f}"
        print_row([name, *map(_signed, scores[name]), counts[0], *losses, counts[1] or "", milliseconds])
    print()
    return ranking


def _signed(change: float) -> str:
    return (f"{change:+.1f}" if change < 100 else f"{change:+,.0f}" if change < 1e5 else "> +99,999").replace("-", "−")


def draw(results: pd.DataFrame, names: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1.3 + 0.2 * len(names)), layout="constrained")
    titles = {"total": "Total squared error", "series": "A typical series' squared error"}
    for axes, (score, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        axes.axvline(0, color="black", linewidth=0.8)
        for row, name in enumerate(names):
            values = results[score][name].to_numpy()
            axes.plot(np.clip(100 * (values - 1), -60, 60), np.full(len(values), row), "o", color="C0", alpha=0.3, ms=4)
            axes.plot(min(mean_change(values), 60), row, "D", color="C3", ms=6)
        axes.set(title=title, xlim=(-63, 63))
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
    figure.suptitle("Each dot is a data set, and the diamond their geometric mean. Left is better.", fontsize=10)
    figure.supxlabel("Change from the base forecasts in percent, cut off at ±60", fontsize=10)
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = suite_parser(__doc__)
    parser.add_argument("--results", type=Path, default=ROOT / "build/suite")
    parser.add_argument("--only", nargs="+", default=[""], help="the methods whose names begin like these")
    parser.add_argument("--slow-series", type=int, default=100, help="the most in a data set for the slow methods")
    parser.add_argument("--picture", type=Path)
    options = parser.parse_args(arguments)
    files = suite_files(options.data, options.sets)
    options.results.mkdir(parents=True, exist_ok=True)
    names = [name for name in forecasters() if name.startswith(tuple(options.only)) or name == REFERENCE]

    results = run([name for name in names if not name.startswith(SLOW)], files, options.results, options.jobs)
    ranking = print_ranking(results)
    if options.picture:
        draw(results, [name for name in ranking if "periods" not in name], options.picture)
    slow = [name for name in names if name.startswith(SLOW)]
    small = [file for file in files if DataSet(file).hierarchy.n_series <= options.slow_series]
    if slow and small:
        beside = ["auto", "icomb-ridge", REFERENCE]
        print_ranking(run([*beside, *slow], small, options.results, options.jobs))


if __name__ == "__main__":
    main()
