"""What "auto" means for a user's statement: splitting wherever it can, and a cone solver otherwise."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError, NoSolutionError, TooLargeError
from ..numerics.maps import Array
from ..problems.users import UsersProblem
from ..rewriting.chain import Declined
from ..solution import Solution
from ..splitting.backend import reason
from .cone_backend import ConeBackend

if TYPE_CHECKING:
    from ..splitting.route import Path

# With this many coefficients a cone solver takes about a second, so it is not worth many steps to avoid it.
_SMALL = 600
_STEPS_IF_SMALL = 1500
_MEDIUM = 3000  # it takes several seconds, which is better than an answer without a proof


class Automatic(PathBackend[UsersProblem]):
    name = "auto"
    releases_gil = False
    warm_starts = True

    def __init__(self, cone_solver: ConeBackend, memory: dict[Any, Any] | None = None) -> None:
        self._cone_solver = cone_solver
        self._memory = memory

    def with_memory(self, memory: dict[Any, Any]) -> "Automatic":
        return Automatic(self._cone_solver, memory)

    def path(self, problem: UsersProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        from ..splitting.route import Path

        path = Path(self._memory)
        for lam in lams.tolist():
            here = problem.at(lam)
            try:
                if np.prod(problem.shape) > _MEDIUM:
                    yield path.solve(here, tol, aim)
                else:
                    yield self._by_either(path, here, tol, aim)
            except Declined as term:
                yield self._by_cones(here, tol, reason(term))

    def _by_either(self, path: "Path", problem: UsersProblem, tol: float, aim: float) -> Solution:
        try:
            first = path.solve(problem, tol, aim, _STEPS_IF_SMALL if np.prod(problem.shape) <= _SMALL else None)
        except NoSolutionError:
            return self._by_cones(problem, tol, "Splitting found no solution.")
        if first.report.gap <= tol:
            return first
        with suppress(TooLargeError):
            try:
                second = self._by_cones(problem, tol, f"Splitting stopped at a gap of {first.report.gap:.0e}.")
            except BackendError:
                if first.report.gap < 0.1:  # then the statement is not unbounded
                    return first
                raise
            if second.report.gap <= first.report.gap:
                return second
        return first

    def _by_cones(self, problem: UsersProblem, tol: float, why: str) -> Solution:
        try:
            solution = self._cone_solver.solve(problem, tol)
        except TooLargeError as error:
            raise TooLargeError(f"{why} {error}") from None
        return replace(solution, report=replace(solution.report, note=why))
