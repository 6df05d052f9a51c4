"""Statements in cvxpy, solved by splitting, with X standardised and not. On tourism, with one thread.

    small   One solve on 48 series, beside the fastest of cvxpy's solvers that reaches a gap of 1e-6.
    paper   One solve and a tuned fit on 112 series, beside a built-in lasso path and the tuned built-in lasso.
    large   One solve on 525 series.

Each is at the λ that validation chooses; the large one borrows it from the 48 series. Times count building the cvxpy
expression on both sides. Every row stands alone, so `--only` and `--statement` resume a run.
"""

import resource
import time
import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
from common import Tourism, cpu_seconds, data_parser, large_tourism, large_tourism_file, print_header, print_row
from statements import STATEMENTS
from threadpoolctl import threadpool_limits

from recon_opt import Hierarchy, IComb, Prototype
from recon_opt.solvers import solve
from recon_opt.solvers.numerics.apart import OutOfTime, ProcessDied, run_apart

GAP = 1e-6
LONGEST = 120  # seconds for one of cvxpy's solvers
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# Each solver's settings, from the loosest. The first that is accurate enough counts.
PEERS = {
    "SCS": [{"eps": eps} for eps in TOLERANCES],
    "OSQP": [{"eps_abs": eps, "eps_rel": eps, "max_iter": 10**6} for eps in TOLERANCES],
    "CLARABEL": [{"max_threads": 1, "tol_gap_rel": eps, "tol_feas": eps} for eps in (1e-6, 1e-8)],
    "ECOS": [{"reltol": eps} for eps in (1e-6, 1e-8)],
}


def two_states(data: Tourism):
    """New South Wales and Victoria."""
    hierarchy, actual, fitted = data.history()
    series = [i for i, name in enumerate(hierarchy.names) if name[0] in "AB" or i == 0]
    S = hierarchy.S.toarray()
    regions = S[series[1:]].any(axis=0)
    part = Hierarchy.from_summing_matrix(S[np.ix_(series, regions)])
    states = [i for i, name in enumerate(hierarchy.names) if name in ("A", "B")]
    fitted = np.c_[fitted[:, states].sum(axis=1), fitted[:, series[1:]]]
    return part, part.aggregate(actual[:, hierarchy.bottom][:, regions]), fitted


def tuned(statement, standardize: str, history, **options) -> Prototype:
    return Prototype(statement, standardize=standardize, n_jobs=1, **options).fit(*history)


def problem_at(lam: float, statement, standardize: str, history):
    return Prototype(statement, lam, standardize).problem(*history)


def by_cvxpy(problem, solver: str, settings: dict) -> tuple[float, float, float]:
    """Seconds, the objective at its answer, and the largest breach of a constraint."""
    start = time.process_time()
    stated = problem.formula()
    plain = cp.Problem(stated.objective, stated.constraints)
    plain.solve(solver=solver, ignore_dpp=True, **settings)
    seconds = time.process_time() - start
    if plain.status not in cp.settings.SOLUTION_PRESENT:
        return seconds, np.inf, np.inf
    size = max(np.abs(variable.value).max() for variable in plain.variables())
    breach = max((np.max(constraint.violation()) for constraint in plain.constraints), default=0.0)
    return seconds, float(plain.objective.value), breach / size


def fastest_peer(problem, optimum: float) -> tuple[str, float]:
    """A solver is stopped once it is slower than the best so far."""
    best = "none", float(LONGEST)
    for solver, ladder in PEERS.items():
        with suppress(OutOfTime, ProcessDied, cp.SolverError):
            for settings in ladder:
                seconds, objective, breach = run_apart(lambda: by_cvxpy(problem, solver, settings), 1.1 * best[1])  # noqa: B023
                if abs(objective / optimum - 1) <= GAP and breach <= GAP:
                    best = min(best, (solver, seconds), key=lambda each: each[1])
                    break
    return best


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def small_row(statement, standardize: str, data: Tourism, args) -> list:
    history = two_states(data)
    problem = problem_at(tuned(statement, standardize, history, folds=10).lam_, statement, standardize, history)
    ours = cpu_seconds(lambda: solve(problem))
    report = solve(problem).report
    peer, seconds = ("-", np.nan) if args.alone else fastest_peer(problem, solve(problem, tol=1e-8).report.objective)
    return [report.iterations, f"{report.gap:.0e}", f"{ours:.4f}", peer, f"{seconds:.2f}", f"{seconds / ours:.0f}"]


def paper_row(statement, standardize: str, data: Tourism, args) -> list:
    history = data.history()
    start = time.process_time()
    model = tuned(statement, standardize, history)
    tuning = time.process_time() - start
    problem = problem_at(model.lam_, statement, standardize, history)
    one = cpu_seconds(lambda: solve(problem), repeats=3)
    memory = megabytes()  # before the built-in lasso loads its compiled kernels
    lasso = IComb("lasso", standardize=standardize, n_jobs=1)
    path = cpu_seconds(lambda: lasso.path(*history), repeats=3)
    tuned_lasso = cpu_seconds(lambda: lasso.fit(*history), repeats=1)
    worst_gap = max(model.validation_.gaps.max(), model.report_.gap)
    times = [f"{one:.3f}", f"{one / path:.2f}", f"{memory:.0f}", f"{tuning:.1f}", f"{tuning / tuned_lasso:.1f}"]
    return [model.report_.iterations, *times, f"{worst_gap:.0e}"]


def large_row(statement, standardize: str, data: Tourism, args) -> list:
    lam = tuned(statement, standardize, two_states(data), folds=10).lam_
    report = solve(problem_at(lam, statement, standardize, large_tourism())).report
    return [report.iterations, report.status, f"{report.gap:.0e}", f"{report.seconds:.1f}", f"{megabytes():.0f}"]


PARTS = {
    "small": (small_row, ["Steps", "Gap", "Seconds", "Fastest solver", "Its seconds", "Ratio"]),
    "paper": (paper_row, ["Steps", "One solve", "÷ lasso path", "MB", "Tuned", "÷ tuned lasso", "Worst gap"]),
    "large": (large_row, ["Steps", "Status", "Gap", "Seconds", "MB"]),
}


def main() -> None:
    parser = data_parser(__doc__)
    names = [statement.__name__ for statement in STATEMENTS]
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--statement", nargs="+", choices=names, default=names)
    parser.add_argument("--alone", action="store_true", help="Leave out cvxpy's solvers.")
    args = parser.parse_args()
    data = Tourism.load(args.data)
    if "large" in args.only:
        large_tourism_file()
    warnings.simplefilter("ignore")  # the table has the gaps
    threadpool_limits(1, "blas")
    for part in args.only:
        row, headings = PARTS[part]
        print_header("Statement", "standardize", *headings)
        for statement in [each for each in STATEMENTS if each.__name__ in args.statement]:
            for standardize in ("x", "none"):
                # A process for each row, so that its peak memory is its own.
                cells = run_apart(lambda: row(statement, standardize, data, args))  # noqa: B023
                print_row([statement.__name__, standardize, *cells])


if __name__ == "__main__":
    main()
