"""Australian unemployment by duration and state: 63 crossed series, with origins six months apart.

    python examples/labour_study.py

The study ends in 2019, before the pandemic would swamp every other error.
"""

import argparse
from pathlib import Path

import pandas as pd

from recon_opt import Auto, BottomUp, IComb, MinT, SparseG, backtest, datasets

METHODS = {
    "bottom_up": BottomUp(),
    "ols": MinT("ols"),
    "mint_shrink": MinT("shrink"),
    "ridge none 0": IComb(intercept=False),
    "empirical_lasso": SparseG("empirical_lasso"),
    "auto": Auto(),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("csv", nargs="?", help="a copy of the source file, which is otherwise downloaded")
    parser.add_argument("--base", default="ets")
    parser.add_argument("--step", type=int, default=6)
    parser.add_argument("--cache", type=Path, default=Path("labour-cache"))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(arguments)

    data = datasets.load("unemployed", *filter(None, [options.csv]))
    settings = {"base": options.base, "step": options.step, "cache": options.cache, "n_jobs": options.jobs}
    result = backtest(data.hierarchy, data.actual[:"2019-12"], METHODS, horizon=12, window=120, **settings)
    prial = result.prial().h1_12
    table = pd.DataFrame({level: prial.xs(level) for level in prial.index.unique("level")})
    print(f"PRIAL over h = 1–12, {len(result.origins)} origins")
    print(table.assign(kept=result.fits.groupby("method").kept.median()).round(2).to_string())


if __name__ == "__main__":
    main()
