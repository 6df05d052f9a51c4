"""Certify the answers of a solver that brings no certificate of its own, such as cvxpy's or a user's function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..backend import AnyProblem, Backend, PathBackend
from ..bounds.active_set import ActiveBounds
from ..bounds.rows import RowAnswer, RowByRow
from ..errors import BackendError
from ..mint.projection import certified_projection
from ..numerics.maps import Array, Factored
from ..problems import MinTrace, NearestFeasible, PathProblem, Problem
from ..solution import LOCAL, Report, Solution, relative_gap
from .cvxpy_solvers import CvxpySolver

_NEAR_MISS = 10  # times the tolerance. Better units may close such a gap; a wider one is reported


class Minimiser(Protocol):
    """A solver from outside. It takes a problem of any type that it accepts."""

    name: str
    releases_gil: bool

    def accepts(self, problem: Problem) -> bool: ...

    def minimise(self, problem: Any) -> tuple[ArrayLike, int]:
        """The minimiser, and the iterations taken."""


@dataclass
class UsersFunction:
    name: str
    solve: Callable[[Problem], ArrayLike]
    can_solve: Callable[[Problem], bool]
    releases_gil: bool = True

    def accepts(self, problem: Problem) -> bool:
        return bool(self.can_solve(problem))

    def minimise(self, problem: Problem) -> tuple[ArrayLike, int]:
        return self.solve(problem), 0


class _Certified(Backend[AnyProblem]):
    def __init__(self, minimiser: Minimiser) -> None:
        self._minimiser = minimiser
        self.name = minimiser.name
        self.releases_gil = minimiser.releases_gil

    def accepts(self, problem: AnyProblem) -> bool:
        return self._minimiser.accepts(problem)

    def _answer(self, problem: AnyProblem, shape: tuple[int, ...]) -> tuple[Array, int, float]:
        """The minimiser, checked to be a finite matrix of that shape; the iterations; and the seconds."""
        start = perf_counter()
        answer, iterations = self._minimiser.minimise(problem)
        value = np.asarray(answer, dtype=float)
        if value.shape != shape or not np.isfinite(value).all():
            fault = "values that are not finite" if value.shape == shape else f"the shape {value.shape}"
            raise BackendError(
                f"The backend {self.name!r} must return a finite {shape[0]} × {shape[1]} matrix for "
                f"{problem.description}, but gave {fault}."
            )
        return value, iterations, perf_counter() - start


class CertifiedMinTrace(_Certified[MinTrace]):
    """Judged by the optimality conditions."""

    def solve(self, problem: MinTrace, tol: float) -> Solution:
        G, iterations, seconds = self._answer(problem, problem.S.shape[::-1])
        projection = Factored.from_dense((problem.S @ G).T)
        return certified_projection(self.name, problem, projection, tol, iterations, seconds)


class CertifiedPath(_Certified[PathProblem], PathBackend[PathProblem]):
    """Judged against the lower bound that the fast backend proves."""

    def __init__(self, minimiser: Minimiser, fast_backend: Callable[[PathProblem], PathBackend]) -> None:
        super().__init__(minimiser)
        self._fast_backend = fast_backend

    def path(self, problem: PathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        references = self._fast_backend(problem).path(problem, lams, tol, 1e-4 * tol)
        floor = problem.smallest_objective()
        for lam in lams:
            here = problem.at(lam)
            value, iterations, seconds = self._answer(here, here.shape)
            reference = next(references).report
            lower_bound = reference.objective - reference.gap * max(reference.objective, floor)
            objective, gap = _objective_and_gap(here, value, lower_bound, floor)
            if tol < gap < _NEAR_MISS * tol and isinstance(self._minimiser, CvxpySolver):
                start = perf_counter()
                other = self._minimiser.minimise_again(here, tol)
                if other is not None and (judged := _objective_and_gap(here, other, lower_bound, floor))[1] < gap:
                    value, (objective, gap) = other, judged
                seconds += perf_counter() - start
            report = Report.judge(self.name, objective, gap, tol, iterations, seconds)
            is_as_good = objective <= reference.objective * (1 + tol)
            if reference.status == LOCAL and is_as_good and here.infeasibility(value) <= tol:
                report = replace(report, status=LOCAL)
            yield Solution(here.to_map(value), report)


def _objective_and_gap(problem: PathProblem, value: Array, lower_bound: float, floor: float) -> tuple[float, float]:
    objective = problem.objective(value)
    return objective, relative_gap(objective - lower_bound, objective, floor, problem.infeasibility(value))


class CertifiedBounds(_Certified[NearestFeasible]):
    """Judged by the distance from the active-set answer."""

    def solve(self, problem: NearestFeasible, tol: float) -> Solution:
        return RowByRow(self.name, lambda _: partial(self._row, problem, ActiveBounds(problem))).solve(problem, tol)

    def _row(self, problem: NearestFeasible, fast: ActiveBounds, row: int) -> RowAnswer | None:
        reference = fast(row)
        if reference is None:
            return None
        single = replace(
            problem, targets=problem.targets[[row]], lower=problem.lower[[row]], upper=problem.upper[[row]]
        )
        values, iterations, _ = self._answer(single, single.targets.shape)
        y = fast.repair(row, values[0])
        if y is None:
            raise BackendError(f"{self.name} gave an answer far from the bounds. Use backend='auto'.")
        size = max(np.abs(reference.y).max(), np.abs(single.targets).max())
        return RowAnswer(y, float(np.abs(y - reference.y).max() / size), iterations)
