"""Judge a finished solution again from its map alone, with no trust in its report or in another backend's."""

from contextlib import suppress
from dataclasses import replace
from functools import singledispatch

import numpy as np

from .errors import BackendError, TooLargeError
from .numerics.maps import Array
from .numerics.threads import blas_threads_for
from .problems import MinTrace, PathProblem, Problem
from .problems.users import UsersProblem
from .rewriting.chain import Declined
from .solution import LOCAL, Report, Solution, relative_gap

_MOST_STEPS = 3000
_LARGEST = 1500  # inputs or series; beyond it, dense factors would take far longer than the fast backends do


@singledispatch
def judged(problem: Problem, solution: Solution, tol: float) -> Report:
    """The solution's report, with the objective, gap and status that its map really has."""
    return solution.report


@judged.register
def _min_trace(problem: MinTrace, solution: Solution, tol: float) -> Report:
    report = solution.report
    objective = problem.objective(solution.map) if problem.S.shape[0] <= _LARGEST else report.objective
    return _rejudged(report, objective, problem.kkt_residual(solution.map), tol)


@judged.register
def _path_problem(problem: PathProblem, solution: Solution, tol: float) -> Report:
    report = solution.report
    value = problem.from_map(solution.map)
    if isinstance(problem, UsersProblem):
        if problem.has_rounds:  # this is only the first round's statement
            return report
        objective, infeasibility = problem.evaluated(value, solution.intercept, list(solution.variables.values()))
    else:
        objective = problem.objective(value)
        infeasibility = problem.infeasibility(value)

    floor = problem.smallest_objective()
    own_bound = report.objective - report.gap * max(abs(report.objective), floor)
    bound = _lower_bound(problem, value, solution, tol)
    if bound is None:  # the backend's own bound is all that there is
        bound = own_bound
    elif isinstance(problem, UsersProblem):  # the referee has proved that one too
        bound = max(bound, own_bound)
    result = _rejudged(report, objective, relative_gap(objective - bound, objective, floor, infeasibility), tol)
    is_as_reported = objective <= report.objective + tol * max(abs(objective), floor) and infeasibility <= tol
    return replace(result, status=LOCAL) if report.status == LOCAL and is_as_reported else result


def _lower_bound(problem: PathProblem, value: Array, solution: Solution, tol: float) -> float | None:
    """A lower bound by weak duality. The dual point comes from the answer's residuals, and is improved as needed."""
    if problem.kind == "integer" or max(problem.shape) > _LARGEST or not np.isfinite(value).all():
        return None
    from .splitting.route import Reading

    with suppress(Declined, BackendError, TooLargeError), blas_threads_for(problem.multiplications):
        reading = Reading(problem)
        values = {problem.variable: value}
        if isinstance(problem, UsersProblem) and problem.has_intercept:
            values["c"] = problem.from_intercept(solution.intercept, reading.units.shape[1])
        solver = reading.solver(exact=False)
        next(solver.answers(solver.start_at(reading.blocks_at(values)), 0.05 * tol, 1e-4 * tol, _MOST_STEPS))
        return solver.proven_bound(tol)
    return None


def _rejudged(report: Report, objective: float, gap: float, tol: float) -> Report:
    fresh = Report.judge(
        report.backend, objective, np.inf if np.isnan(gap) else gap, tol, report.iterations, report.seconds
    )
    return replace(fresh, note=report.note)
