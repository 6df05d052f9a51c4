"""What "auto" means for a user's statement: splitting wherever it can, then SCS, then Clarabel."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

from ..errors import BackendError, NoSolutionError, TooLargeError
from ..problems.forecasts import StatedForecasts
from ..problems.users import UsersProblem
from ..rewriting.chain import Declined
from ..rounds import Solve, StatementBackend
from ..solution import Solution
from ..splitting.backend import reason
from .cone_backend import ConeBackend

if TYPE_CHECKING:
    from ..splitting.route import Path

# With this many coefficients Clarabel takes about a second, so it is not worth many steps to avoid it.
_SMALL = 600
_STEPS_IF_SMALL = 1500
_MEDIUM = 3000  # it takes several seconds, which is better than an answer without a proof
_STEPS_IF_MEDIUM = 6000
_SPARSE = 50  # entries of a cone solver's matrices for each forecast. Clarabel is quick on those at any size.
_MANY_SERIES = 2000  # beyond that, splitting's dense factors cost more than Clarabel's sparse ones
_HOPELESS = 1e7  # entries in all. Beyond that, even SCS takes hours.


class Automatic(StatementBackend[UsersProblem]):
    name = "auto"
    warm_starts = True

    def __init__(self, scs: ConeBackend, clarabel: ConeBackend, memory: dict[Any, Any] | None = None) -> None:
        self._scs = scs
        self._clarabel = clarabel
        self._memory = memory

    def with_memory(self, memory: dict[Any, Any]) -> "Automatic":
        return Automatic(self._scs, self._clarabel, memory)

    def solver(self) -> Solve[UsersProblem]:
        from ..splitting.route import Path

        return partial(self._solved, Path(self._memory))

    def _solved(self, path: "Path", problem: UsersProblem, tol: float, aim: float) -> Solution:
        size = prod(problem.shape)
        is_sparse = isinstance(problem, StatedForecasts) and _entries(problem) <= _SPARSE * size
        is_easy = is_sparse or size <= _MEDIUM
        if is_sparse and problem.shape[1] > _MANY_SERIES:
            return self._clarabel.solved(problem, tol)
        steps = _STEPS_IF_SMALL if is_sparse or size <= _SMALL else _STEPS_IF_MEDIUM if is_easy else None
        try:
            first = path.solve(problem, tol, aim, steps)
        except Declined as term:
            return self._by_cones(problem, tol, reason(term), is_easy)
        except (NoSolutionError, TooLargeError):
            if not is_easy:
                raise
            return self._by_cones(problem, tol, "Splitting found no solution.", is_easy)
        why = f"Splitting stopped at a gap of {first.report.gap:.0e}."
        return _better(first, partial(self._by_cones, problem, tol, why, is_easy), tol) if is_easy else first

    def _by_cones(self, problem: UsersProblem, tol: float, why: str, is_easy: bool) -> Solution:
        """Solve an easy problem by Clarabel, and any other by SCS first."""
        if not is_easy and _entries(problem) > _HOPELESS:
            raise TooLargeError(
                f"{why} A general solver would need hours for {problem.description} at this size. "
                "Write that term with other atoms, or use fewer series."
            )
        by_clarabel = partial(self._clarabel.solved, problem, tol)
        try:
            solution = by_clarabel() if is_easy else self._by_scs(problem, tol, by_clarabel)
        except TooLargeError as error:
            raise TooLargeError(f"{why} {error}") from None
        return replace(solution, report=replace(solution.report, note=why))

    def _by_scs(self, problem: UsersProblem, tol: float, by_clarabel: "partial[Solution]") -> Solution:
        try:
            first = self._scs.solved(problem, tol)
        except NoSolutionError:
            raise
        except BackendError:  # such as a cone that it does not know
            return by_clarabel()
        return _better(first, by_clarabel, tol)


def _entries(problem: UsersProblem) -> float:
    from ..rewriting.model_size import matrix_entries

    return matrix_entries(problem.formula())


def _better(first: Solution, solve_again: "partial[Solution]", tol: float) -> Solution:
    """The first solution if it is optimal. Otherwise try another solver, and take the one with the smaller gap."""
    if first.report.gap <= tol:
        return first
    with suppress(TooLargeError):
        try:
            second = solve_again()
        except BackendError:
            if first.report.gap < 0.1:  # then the statement is not unbounded
                return first
            raise
        if second.report.gap <= first.report.gap:
            return second
    return first
