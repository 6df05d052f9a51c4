"""The splitting backend. It loads route.py, and so cvxpy, only when it is used."""

from typing import Any

from ..errors import BackendError
from ..numerics.maps import Array
from ..problems import MinTrace, PathProblem
from ..problems.users import UsersProblem
from ..rewriting.chain import Declined
from ..rounds import Solve, StatementBackend
from ..solution import DEFAULT_TOLERANCE, Solution


class Splitting(StatementBackend[PathProblem]):
    name = "splitting"
    warm_starts = True

    def __init__(self, memory: dict[Any, Any] | None = None) -> None:
        self._memory = memory

    def accepts(self, problem: PathProblem) -> bool:
        return not self.reason_to_refuse(problem)

    def reason_to_refuse(self, problem: PathProblem) -> str:
        if isinstance(problem, UsersProblem):
            from .route import Reading

            try:
                Reading(problem)
            except Declined as term:
                return reason(term)
        return ""

    def with_memory(self, memory: dict[Any, Any]) -> "Splitting":
        return Splitting(memory)

    def solver(self) -> Solve[PathProblem]:
        from .route import Path

        path = Path(self._memory)

        def solve(problem: PathProblem, tol: float, aim: float) -> Solution:
            try:
                return path.solve(problem, tol, aim)
            except Declined as term:
                raise BackendError(f'{reason(term)} Use backend="auto".') from None

        return solve


class SplittingMinimiser:
    """The splitting solver for MinT, whose answers are judged by its optimality conditions."""

    name = Splitting.name
    releases_gil = False

    def accepts(self, problem: object) -> bool:
        return True

    def minimise(self, problem: MinTrace) -> tuple[Array, int]:
        from .route import Reading

        reading = Reading(problem)
        solver = reading.solver(exact=True)
        answer = next(solver.answers(None, DEFAULT_TOLERANCE, DEFAULT_TOLERANCE))
        return reading.values(answer.Z)[reading.statement.var_dict["G"].id], solver.steps


def reason(term: Declined) -> str:
    return f"Splitting does not know {term}."
