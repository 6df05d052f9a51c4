"""Solve a statement along a path of λ; and at each λ in rounds, if it takes its own last answer as `previous`."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .backend import AnyPathProblem, PathBackend
from .errors import NoSolutionError
from .numerics.maps import Array
from .problems.users import UsersProblem
from .solution import LOCAL, Solution, relative_gap

MOST_ROUNDS = 300

Solve = Callable[[AnyPathProblem, float, float], Solution]  # from a problem, the tolerance and the gap to aim for


class StatementBackend(PathBackend[AnyPathProblem]):
    """A backend that reads a problem's cvxpy statement afresh for every solve."""

    releases_gil = False

    @abstractmethod
    def solver(self) -> Solve[AnyPathProblem]:
        """A function that solves one problem after another, each perhaps from where the last one ended."""

    def path(self, problem: AnyPathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        solve = self.solver()
        for lam in lams.tolist():
            here = problem.at(lam)
            has_rounds = isinstance(here, UsersProblem) and here.has_rounds
            yield in_rounds(solve, here, tol, aim) if has_rounds else solve(here, tol, aim)  # type: ignore[arg-type]


def in_rounds(solve: Solve[UsersProblem], problem: UsersProblem, tol: float, aim: float) -> Solution:
    """Solve again from each answer, until that is optimal in the statement made from it: a fixed point.

    Within the tolerance the rounds go on while their gains can be told from the solver's own error, down to `aim`.
    """
    solution = solve(problem, tol, aim)
    reports = [solution.report]
    unsettled = np.inf
    while len(reports) < MOST_ROUNDS and unsettled > min(max(aim, solution.report.gap), tol):
        last = solution
        problem = problem.after(last)
        try:
            solution = solve(problem, tol, aim)
        except NoSolutionError as error:
            raise NoSolutionError(f"In round {len(reports) + 1}: {error}") from None
        reports.append(solution.report)
        unsettled = _distance_from_fixed_point(problem, last, solution)

    report = solution.report
    is_settled = unsettled <= tol
    outcome = "It settled in" if is_settled else "Its answers were still moving after"
    report = replace(
        report,
        status=LOCAL if is_settled and report.gap <= tol else "inaccurate",
        gap=max(report.gap, unsettled),
        iterations=sum(each.iterations for each in reports),
        seconds=sum(each.seconds for each in reports),
        note=f"{report.note} {outcome} {len(reports)} rounds.".lstrip(),
    )
    return replace(solution, report=report)


def _distance_from_fixed_point(problem: UsersProblem, last: Solution, new: Solution) -> float:
    """The last answer's gap in the statement made from it. If its variables no longer fit, its relative change."""
    before = problem.from_map(last.map)
    objective, infeasibility = problem.evaluated(before, last.intercept, list(last.variables.values()))
    if not np.isnan(objective):
        excess = abs(objective - new.report.objective)
        return relative_gap(excess, new.report.objective, problem.smallest_objective(), infeasibility)
    after = problem.from_map(new.map)
    return float(np.linalg.norm(after - before) / (np.linalg.norm(after) or 1.0))
