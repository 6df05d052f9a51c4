"""Coverage and CRPS of Gaussian intervals on the tourism backtest.

python examples/tourism_intervals.py ets_base.npz
"""

import argparse
from pathlib import Path

import pandas as pd
from tourism_study import read_study

from recon_opt import IComb, MinT, backtest


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--step", type=int, default=1, help="take every nth origin")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(arguments)

    hierarchy, actual, base = read_study(options.study)
    models = {"MinT": MinT(), "IComb": IComb(intercept=False)}
    result = backtest(
        hierarchy, actual, models, horizon=12, base=base, step=options.step, level=(80, 95), n_jobs=options.jobs
    )
    scores = {"80%": result.coverage(80), "95%": result.coverage(95), "CRPS": result.crps()}
    table = pd.DataFrame({f"{name} {span}": score[span] for name, score in scores.items() for span in ("h1", "h1_12")})
    print(table.round(1).to_string())
    print(f"Energy score\n{result.energy_score().h1_12.round(0).to_string()}")


if __name__ == "__main__":
    main()
