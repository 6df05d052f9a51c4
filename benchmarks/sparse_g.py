"""Sparse-G's fast backends against cvxpy's solvers and SCIP, on the 112 tourism series and one thread.

Each solve runs in a process of its own, under a time limit. Times leave out imports. Both sides start from the
problem's arrays, and cvxpy's solvers run at their default tolerances. Their own share of the time is shown apart.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from dataclasses import replace

import cvxpy
import numpy as np
from common import ONE_THREAD, Tourism, cpu_seconds, data_parser, print_header, print_row

from recon_opt import SparseG
from recon_opt.solvers import solve

CASES = {
    "empirical_lasso": ("ECOS", "CLARABEL", "SCS"),
    "lasso": ("ECOS", "CLARABEL", "SCS"),
    "subset": ("SCIP",),
}
SCIP_SECONDS = 60
QUICK_SECONDS = 2


def problem_of(data: Tourism, method: str):
    """At the weights that validation chooses at the first origin."""
    return SparseG(method, season=12).problem(*data.history(), base=data.forecasts[0])


def measure(problem, solver: str) -> dict:
    if solver == "ours":
        seconds = cpu_seconds(lambda: solve(replace(problem, **fresh(problem))))
        objective, own = solve(problem).report.objective, seconds
    else:
        start, statement = time.process_time(), replace(problem, **fresh(problem)).to_cvxpy()
        with suppress(cvxpy.SolverError):
            statement.solve(solver=solver, **{"scip_params": {"limits/time": SCIP_SECONDS}} if solver == "SCIP" else {})
        seconds = time.process_time() - start
        if seconds < QUICK_SECONDS:  # a first call's overhead would count, so it is repeated as ours is
            seconds = cpu_seconds(lambda: replace(problem, **fresh(problem)).to_cvxpy().solve(solver=solver))
        own = statement.solver_stats.solve_time if statement.solver_stats else seconds
        if solver == "SCIP":
            objective = best_for_scip(problem, statement.var_dict["z"].value)
        else:
            objective = problem.objective(feasible(problem, statement.var_dict["G"].value))
    return {
        "seconds": seconds,
        "own": own,
        "objective": objective,
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
    }


def best_for_scip(problem, kept: np.ndarray | None) -> float:
    """The best G on its subset, or on either of the published starts: all series, and bottom-up."""
    # Not public, so it is imported here: against_commit.py runs the rest of this file on other commits too.
    from recon_opt.solvers.subsets.series import SeriesSubsets

    n, m = problem.shape
    print("SCIP found no subset of its own" if kept is None else "SCIP found a subset", file=sys.stderr)
    dropped = [np.arange(0), np.arange(m - n), *([] if kept is None else [np.flatnonzero(kept < 0.5)])]
    return min(SeriesSubsets(problem).solution(each, problem.lam)[1] for each in dropped)


def fresh(problem) -> dict:
    """So that no factorisation is carried from one timed solve to the next."""
    return {"benchmark": replace(problem.benchmark)} if hasattr(problem, "benchmark") else {}


def feasible(problem, G):
    if not hasattr(problem, "benchmark"):
        return G
    fit = problem.benchmark
    return G + (fit.G @ fit.S - G @ fit.S) @ fit.G


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--limit", type=float, default=300, help="seconds for one process")
    parser.add_argument("--only", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--measure", nargs=2, metavar=("METHOD", "SOLVER"), help="one solve, in this process")
    arguments = parser.parse_args()
    if arguments.measure:
        warnings.simplefilter("ignore")
        print(json.dumps(measure(problem_of(Tourism.load(arguments.data), arguments.measure[0]), arguments.measure[1])))
        return

    def run(method: str, solver: str) -> dict | str:
        command = [sys.executable, __file__, "--data", arguments.data, "--measure", method, solver]
        try:
            done = subprocess.run(
                command, stdout=subprocess.PIPE, text=True, timeout=arguments.limit, env=os.environ | ONE_THREAD
            )
        except subprocess.TimeoutExpired:
            return f"over {arguments.limit:g}"
        return json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else "failed"

    print_header(
        "Method",
        "Solver",
        "Its seconds (in the solver)",
        "Our seconds",
        "Ratio",
        "Its objective ÷ ours − 1",
        "Its MB",
        "Our MB",
    )
    for method in arguments.only:
        ours = run(method, "ours")
        for solver in CASES[method]:
            theirs = run(method, solver)
            if isinstance(theirs, str):
                print_row([method, solver, theirs, f"{ours['seconds']:.3f}", "", "", "", f"{ours['MB']:.0f}"])
                continue
            times = (
                f"{theirs['seconds']:.2f} ({theirs['own']:.2f})",
                f"{ours['seconds']:.4f}",
                f"{theirs['seconds'] / ours['seconds']:,.0f}",
            )
            excess = f"{theirs['objective'] / ours['objective'] - 1:.0e}"
            print_row([method, solver, *times, excess, f"{theirs['MB']:.0f}", f"{ours['MB']:.0f}"])


if __name__ == "__main__":
    main()
