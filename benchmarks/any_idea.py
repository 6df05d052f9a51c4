"""Ideas with variables of their own, atoms within atoms and curved constraints. On tourism, with one thread.

    paper      One fit on 112 series. With --peer, beside plain SCS at its loosest setting that is as accurate.
    tuned      A tuned fit on 112 series.
    large      One fit on 525 series.
    forecasts  One reconcile of 12 periods of 525 series, by a statement of the forecasts.

Times count building the cvxpy expression on both sides. Every row stands alone, so `--only` and `--idea` resume a run.
"""

import time
import warnings
from functools import partial

import numpy as np
from common import Tourism, data_parser, in_own_process, large_tourism, large_tourism_file, print_header, print_row
from idea_statements import KNOWN, LATER, OF_FORECASTS
from splitting import GAP, PEERS, by_cvxpy, megabytes
from threadpoolctl import threadpool_limits

from recon_opt import Prototype
from recon_opt.errors import ReconError
from recon_opt.solvers.numerics.apart import OutOfTime, ProcessDied, run_apart

IDEAS = KNOWN | LATER
PATIENCE = 60  # times our seconds, after which SCS is stopped


def timed(work):
    """What `work` gives, and its seconds. Those of a cone solver's own process count too."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def report_cells(report, seconds: float) -> list:
    return [
        report.backend,
        report.iterations,
        report.status,
        f"{report.gap:.0e}",
        f"{seconds:.2f}",
        f"{megabytes():.0f}",
    ]


def scs_ratio(problem, optimum: float, ours: float) -> str:
    for settings in PEERS["SCS"]:
        try:
            seconds, objective, breach = run_apart(partial(by_cvxpy, problem, "SCS", settings), PATIENCE * ours)
        except (OutOfTime, ProcessDied):
            return f"over {PATIENCE}"
        if abs(objective / optimum - 1) <= GAP and breach <= GAP:
            return f"{seconds / ours:.0f}"
    return "never accurate"


def paper_row(idea, args) -> list:
    history = Tourism.load(args.data).history()
    model, seconds = timed(lambda: Prototype(idea, **IDEAS[idea]).fit(*history))
    cells = report_cells(model.report_, seconds)
    if not args.peer:
        return [*cells, "-"]
    _, again = timed(lambda: Prototype(idea, **IDEAS[idea]).fit(*history))  # without imports, as SCS is timed
    return [*cells, scs_ratio(model.problem(*history), model.report_.objective, again)]


def tuned_row(idea, args) -> list:
    history = Tourism.load(args.data).history()
    model, seconds = timed(lambda: Prototype(idea, n_jobs=1, **IDEAS[idea] | {"lam": "cv"}).fit(*history))
    gaps = np.zeros(1) if model.validation_ is None else model.validation_.gaps
    return [gaps.size, f"{gaps.max():.0e}", f"{seconds:.0f}"]


def large_row(idea, args) -> list:
    history = large_tourism()
    model, seconds = timed(lambda: Prototype(idea, **IDEAS[idea]).fit(*history))
    return report_cells(model.report_, seconds)


def forecasts_row(idea, args) -> list:
    model = Prototype(idea).fit(*large_tourism())
    with np.load(large_tourism_file()) as data:
        base = data["forecasts"]
    _, seconds = timed(lambda: model.reconcile(base))
    return report_cells(model.report_, seconds)


REPORT = ["Backend", "Steps", "Status", "Gap", "Seconds", "MB"]
PARTS = {
    "paper": (paper_row, IDEAS, [*REPORT, "Times as fast as SCS"]),
    "tuned": (tuned_row, KNOWN, ["Solves", "Worst gap", "Seconds"]),
    "large": (large_row, IDEAS, REPORT),
    "forecasts": (forecasts_row, OF_FORECASTS, REPORT),
}


def measured(row, idea, args) -> list:
    warnings.simplefilter("ignore")  # the table has the gaps
    with threadpool_limits(1):
        try:
            return row(idea, args)
        except ReconError as error:
            return [error]


def main() -> None:
    parser = data_parser(__doc__)
    names = [idea.__name__ for idea in [*IDEAS, *OF_FORECASTS]]
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--idea", nargs="+", choices=names, default=names)
    parser.add_argument("--peer", action="store_true", help="Time plain SCS too.")
    args = parser.parse_args()
    if {"large", "forecasts"} & set(args.only):
        large_tourism_file()
    for part in args.only:
        row, ideas, headings = PARTS[part]
        print_header("Idea", *headings)
        for idea in [each for each in ideas if each.__name__ in args.idea]:
            print_row([idea.__name__, *in_own_process(measured, row, idea, args)])  # so that its memory is its own


if __name__ == "__main__":
    main()
