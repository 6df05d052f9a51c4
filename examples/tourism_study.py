"""The paper's tourism study: 144 rolling origins, its 17 reconcilers, and Auto.

    python examples/tourism_study.py --study ets_base.npz        on base forecasts made by R's ets()
    python examples/tourism_study.py --study ets_base.npz --forecasts arima_base.npz      or by its auto.arima()
    python examples/tourism_study.py --csv TRA-final.csv         makes its own with statsforecast
    python examples/tourism_study.py --base arima --step 5       downloads the authors' CSV first

tourism_base_forecasts.R and tourism_pack.py make the two .npz files.
Finished work is kept in --cache, so a run that is stopped goes on where it was.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from recon_opt import Auto, BottomUp, Combination, Hierarchy, IComb, MinT, ReconError, backtest, datasets

METHODS = {
    "bottom_up": BottomUp(),
    "ols": MinT("ols"),
    "wls_var": MinT("wls_var"),
    "mint_shrink": MinT("shrink"),
    "emintu": IComb(None),
    **{
        f"{penalty} {standardize} {intercept}": IComb(penalty, "cv", standardize, bool(intercept), grid="paper")
        for penalty in ("ridge", "lasso")
        for standardize in ("xy", "x", "none")
        for intercept in (1, 0)
    },
    "auto": Auto(),
    # Chosen on this very study, so its result here flatters it.
    "two ridges": Combination([IComb(intercept=False), IComb(intercept=False, decay=0.85)]),
}


def read_source(csv: str | Path | None) -> tuple[Hierarchy, pd.DataFrame]:
    """The hierarchy and its bottom series: from a copy of the authors' file, or else from the download."""
    try:
        data = datasets.load("tourism", *filter(None, [csv]))
    except ReconError as error:
        raise SystemExit(str(error)) from None
    return data.hierarchy, data.actual.iloc[:, data.hierarchy.bottom]


def read_study(path: Path) -> tuple[Hierarchy, np.ndarray, dict[int, tuple[np.ndarray, np.ndarray]]]:
    with np.load(path) as data:
        return Hierarchy.from_summing_matrix(data["S"], data["names"]), data["actual"], read_forecasts(path)


def read_forecasts(path: Path) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Base forecasts for the study's origins, or for some, by the number of periods before each."""
    with np.load(path) as data:
        starts = data.get("starts", range(len(data["forecasts"])))
        origins = zip(starts, data["fitted"], data["forecasts"], strict=True)
        return {int(start) + len(fitted): (fitted, forecasts) for start, fitted, forecasts in origins}


def published(path: Path, base_model: str) -> pd.Series:
    """The paper's figure for each method, over all series and horizons."""
    table = pd.read_csv(path).query("base_model == @base_model and level == 'Average'")
    variants = table.penalty + " " + table.standardize + " " + table.intercept.map("{:.0f}".format)
    return table.h1_12.set_axis(variants.fillna(table.method))


def report(stage: str, done: int, total: int) -> None:
    if done == total or done % 50 == 0:
        print(f"{stage}: {done} of {total}", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", type=Path, help="actuals with their base forecasts, as .npz")
    parser.add_argument("--forecasts", type=Path, help="base forecasts to use in place of those, as .npz")
    parser.add_argument("--csv", help="a copy of the authors' data, which is otherwise downloaded")
    parser.add_argument("--base", choices=["ets", "arima", "seasonal_naive"], default="ets")
    parser.add_argument("--step", type=int, default=1, help="take every nth origin")
    parser.add_argument("--only", nargs="+", default=[""], help="the methods whose names begin like these")
    parser.add_argument("--published", type=Path, help="the paper's tables as CSV, to print beside ours")
    parser.add_argument("--cache", type=Path, default=Path("tourism-cache"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, help="a CSV file for the whole table, by level and horizon")
    options = parser.parse_args(arguments)

    hierarchy, actual, base = read_study(options.study) if options.study else (*read_source(options.csv), options.base)
    base = read_forecasts(options.forecasts) if options.forecasts else base
    base = "arima_as_published" if isinstance(base, str) and base == "arima" else base
    methods = {name: model for name, model in METHODS.items() if name.startswith(tuple(options.only))}
    settings = {"step": options.step, "cache": options.cache, "n_jobs": options.jobs, "progress": report}
    result = backtest(hierarchy, actual, methods, horizon=12, window=120, base=base, season=12, **settings)

    table, fits = result.prial(), result.fits.groupby("method")
    by_level = pd.DataFrame({level: table.h1_12.xs(level) for level in table.index.unique("level")})
    summary = by_level.assign(kept=fits.kept.median(), seconds=fits.seconds.sum())
    if options.published:
        summary["published"] = published(options.published, options.base)
    print(f"PRIAL over h = 1–12, {len(result.origins)} origins\n{summary.round(2).to_string()}")
    print(
        f"Base MSFE {result.msfe().h1_12['All', 'base']:.4g}; reconciling took {summary.seconds.sum():,.0f} CPU seconds"
    )
    if options.output:
        table.to_csv(options.output)


if __name__ == "__main__":
    main()
