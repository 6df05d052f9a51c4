"""Tourism across regions and time scales at once: 112 series × 28 sums within a year, in one solve.

    python examples/tourism_cross_temporal.py

Each test year is forecast from all the years before it. The cross-sectional rows reconcile each time scale apart, so
their months do not add up to their years.
"""

import argparse

import numpy as np
import pandas as pd
from tourism_study import read_source

from recon_opt import Hierarchy, IComb, MinT, forecast_base

SCALES = {"months": 1, "quarters": 3, "years": 12}
JOINT = {"OLS": MinT("ols"), **{kind: MinT(kind) for kind in ("wls_struct", "wls_order", "shrink_order", "shrink")}}
JOINT["IComb ridge"] = IComb(intercept=False)
APART = {"OLS": MinT("ols"), "shrink": MinT(), "IComb ridge": IComb(intercept=False)}


def one_year(joint: Hierarchy, past: pd.DataFrame, base_model: str, jobs: int) -> dict[str, pd.DataFrame]:
    time = joint.time
    made, actual = forecast_base(joint, past, 12, base_model, n_jobs=jobs), time.arrange(past)
    forecasts = {"base": made.forecasts}
    actuals, fitted, base = (time.split(table) for table in (actual, made.fitted, made.forecasts))
    for name, model in APART.items():
        by_order = {k: model.fit(time.series, actuals[k], fitted[k]).reconcile(base[k]) for k in time.orders}
        forecasts[f"cross-sectional {name}"] = time.arrange(by_order)
    for name, model in JOINT.items():
        forecasts[f"cross-temporal {name}"] = model.fit(joint, actual, made.fitted).reconcile(made.forecasts)
    return forecasts


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("csv", nargs="?", help="a copy of the authors' data, which is otherwise downloaded")
    parser.add_argument("--base", default="ets")
    parser.add_argument("--years", type=int, default=5, help="test on this many final years")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(arguments)

    hierarchy, regions = read_source(options.csv)
    joint, squares, gaps = hierarchy.across_time(12), {}, {}
    for stop in range(len(regions) - 12 * options.years, len(regions), 12):
        future = joint.time.arrange(regions[stop : stop + 12]).to_numpy()
        for name, forecasts in one_year(joint, regions[:stop], options.base, options.jobs).items():
            errors = joint.time.split(forecasts.to_numpy() - future)
            squares[name] = squares.get(name, 0) + np.array(
                [np.mean(errors[k].to_numpy() ** 2) for k in SCALES.values()]
            )
            gaps[name] = max(gaps.get(name, 0), joint.incoherence(forecasts))
    prial = 100 * (pd.DataFrame(squares, list(SCALES)).T / squares["base"] - 1)
    print(f"PRIAL over all {hierarchy.n_series} series, and the largest gap across regions or time")
    print(prial.round(1).assign(incoherence=pd.Series(gaps).map("{:.0e}".format)).to_string())


if __name__ == "__main__":
    main()
