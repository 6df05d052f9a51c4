"""How often intervals cover, at seven origins of each of the suite's data sets, with four base models.

It reads stored forecasts. suite/NAME.npz has `S`, `actual`, each origin's `starts`, and AutoETS's `fitted`, `forecasts`
and error weights `psi`. other_models/NAME.npz has `fitted` and `forecasts` for each of its `models` and `origins`.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import print_header, print_row
from joblib import Parallel, delayed

from recon_opt import Auto, Hierarchy, MinT

ORIGINS = 7


class Case(NamedTuple):
    base_model: str
    past: np.ndarray
    fitted: np.ndarray
    multi_step: np.ndarray | None
    base: np.ndarray
    future: np.ndarray


def spread_over(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, ORIGINS).round().astype(int))


def by_horizon(past: np.ndarray, fitted: np.ndarray, psi: np.ndarray) -> np.ndarray:
    errors = past - fitted
    forecasts = np.full((len(psi), *past.shape), np.nan)
    for step in range(len(psi)):
        forecasts[step, step:] = past[step:] - sum(psi[j] * errors[step - j : len(past) - j] for j in range(step + 1))
    return forecasts


def cases(suite: dict, others: dict) -> Iterator[Case]:
    window = suite["fitted"].shape[1]
    horizon = suite["forecasts"].shape[1]

    def case(name: str, origin: int, fitted: np.ndarray, base: np.ndarray) -> Case:
        past, future = np.split(suite["actual"][suite["starts"][origin] :], [window])
        return Case(name, past, fitted.astype(float), None, base.astype(float), future[:horizon])

    for origin in spread_over(len(suite["starts"])):
        ets = case("ets", origin, suite["fitted"][origin], suite["forecasts"][origin])
        yield ets
        multi_step = by_horizon(ets.past, ets.fitted, suite["psi"][origin].astype(float))
        yield ets._replace(base_model="ets, all horizons", multi_step=multi_step)
    for name, fitted, base in zip(others["models"], others["fitted"], others["forecasts"], strict=True):
        for i in spread_over(len(others["origins"])):
            yield case(str(name), others["origins"][i], fitted[i], base[i])


def coverage(model: MinT | Auto, case: Case, method: str) -> list[float]:
    """At 95% and then 80%: the first step, the last, and the sum."""
    found = model.intervals(case.base, (80, 95), method)
    sums = model.sample(case.base, 1000, method).sum(axis=1)
    total = case.future.sum(axis=0)
    shares = []
    for level in (95, 80):
        is_inside = (found.lower[level] <= case.future) & (case.future <= found.upper[level])
        low, high = np.quantile(sums, [0.5 - level / 200, 0.5 + level / 200], axis=0)
        shares += [is_inside[0].mean(), is_inside[-1].mean(), np.mean((low <= total) & (total <= high))]
    return shares


def on_data_set(path: Path) -> list[list]:
    warnings.simplefilter("ignore")
    suite = dict(np.load(path))
    hierarchy = Hierarchy.from_summing_matrix(suite["S"])
    rows = []
    for case in cases(suite, dict(np.load(path.parents[1] / "other_models" / path.name))):
        for model in (MinT(), Auto()):
            model.fit(hierarchy, case.past, case.fitted, multi_step=case.multi_step)
            for method in ("gaussian", "bootstrap"):
                rows.append([method, case.base_model, type(model).__name__, path.stem, *coverage(model, case, method)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="The one that holds suite and other_models.")
    paths = sorted(parser.parse_args().folder.glob("suite/*.npz"))
    results = Parallel(-1)(map(delayed(on_data_set), paths))
    by_data_set = 100 * pd.DataFrame([row for rows in results for row in rows]).groupby([0, 1, 2, 3]).mean()
    print_header("Intervals", "Base model", "Method", "95%: first / last / sum", "Lowest", "80%: first / last / sum")
    for labels, own in by_data_set.groupby(level=[0, 1, 2]):
        wide, narrow = (" / ".join(f"{share:.1f}" for share in part) for part in own.mean().to_numpy().reshape(2, 3))
        print_row([*labels, wide, f"{own.iloc[:, 1].min():.1f}", narrow])


if __name__ == "__main__":
    main()
