"""What every backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from .numerics.maps import Array
from .problems import PathProblem, Problem
from .problems.users import UsersProblem
from .solution import Report, Solution

if TYPE_CHECKING:
    import cvxpy as cp

    from .referee import Answer, Verdict

AnyProblem = TypeVar("AnyProblem", bound=Problem)
AnyPathProblem = TypeVar("AnyPathProblem", bound=PathProblem)


class Backend(ABC, Generic[AnyProblem]):
    """An algorithm for one type of problem. Backends for different types may share a name."""

    name: str
    releases_gil = True  # so that validation folds can run on threads
    compiles = False  # so that its first solve is slow
    warm_starts = False  # from one validation fold to the next

    def accepts(self, problem: AnyProblem) -> bool:
        """Whether it can take this instance of its type."""
        return True

    def reason_to_refuse(self, problem: AnyProblem) -> str:
        """A sentence, if there is more to say than that it cannot."""
        return ""

    @abstractmethod
    def solve(self, problem: AnyProblem, tol: float) -> Solution: ...


class PathBackend(Backend[AnyPathProblem]):
    """A backend that solves along a descending sequence of λ."""

    @abstractmethod
    def path(self, problem: AnyPathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        """Work towards a gap of `aim`; a solution is optimal if it meets `tol`."""

    def solve(self, problem: AnyPathProblem, tol: float) -> Solution:
        # For one λ the extra digits cost little, and make the coefficients as good as the objective.
        return next(self.path(problem, np.array([problem.lam]), tol, 1e-4 * tol))

    def with_memory(self, memory: dict[Any, Any]) -> "PathBackend[AnyPathProblem]":
        """The same backend, starting from what it last left in `memory`, if it has `warm_starts`."""
        return self

    def predict_path(self, problem: AnyPathProblem, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        """Give xB and the gap at each λ, without keeping B. x is periods × k, and xB is λ × periods × m."""
        predictions = []
        gaps = []
        for solution in self.path(problem, lams, tol, aim_of_predictions(x, tol)):
            predictions.append(solution.map.apply(x) + solution.intercept)
            gaps.append(solution.report.gap_to_meet)
        return np.array(predictions), np.array(gaps)


def aim_of_predictions(x: Array, tol: float) -> float:
    """A block of periods is scored by one path, so it can afford another digit."""
    return 0.9 * tol if len(x) == 1 else 0.1 * tol


def solution_of(
    problem: PathProblem,
    statement: "cp.Problem",
    answer: "Answer",
    verdict: "Verdict",
    backend: str,
    tol: float,
    seconds: float,
) -> Solution:
    """Make a `Solution` of an answer to the problem's statement. Its objective, gap and status are the referee's."""
    report = Report.judge(backend, verdict.objective, verdict.gap, tol, answer.iterations, seconds)
    linear = problem.to_map(answer.values[statement.var_dict[problem.variable].id])
    if not isinstance(problem, UsersProblem):
        return Solution(linear, report)
    intercept = problem.to_intercept(answer.values[statement.var_dict["c"].id]) if problem.has_intercept else 0.0
    variables = {name: answer.values[each.id] for name, each in problem.own_variables(statement).items()}
    return Solution(linear, report, intercept, answer.duals[problem.built_in_constraints :], variables)
