"""From an idea to a tourism backtest: correct the OLS projection by a few common factors, and ignore outliers.

python examples/new_idea.py ets_base.npz
"""

import argparse
from pathlib import Path

import cvxpy as cp
import numpy as np
from tourism_study import read_study

from recon_opt import IComb, MinT, Prototype, backtest


def robust_factors(B, X, Y, S_perp, lam):
    outlier = 2 * np.median(Y.std(axis=0))
    loss = cp.sum(cp.huber(Y - X @ B, outlier)) / (2 * len(Y))
    return loss + lam * cp.normNuc(B), [B @ S_perp == 0]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--step", type=int, default=11, help="take every nth origin")
    parser.add_argument("--folds", type=int, default=12, help="periods that choose λ at each origin")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(arguments)

    hierarchy, actual, base = read_study(options.study)
    models = {
        "MinT": MinT(),
        "ridge": IComb(anchor="ols", folds=options.folds),
        "robust factors": Prototype(robust_factors, anchor="ols", folds=options.folds),
    }
    result = backtest(hierarchy, actual, models, horizon=12, base=base, step=options.step, n_jobs=options.jobs)
    print(result.prial().h1_12.round(1).to_string())


if __name__ == "__main__":
    main()
