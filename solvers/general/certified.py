"""Certify the answers of a solver that brings no certificate of its own, such as a user's function."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from ..backend import PathBackend, certified_projection
from ..errors import BackendError
from ..numerics.maps import Array, Factored
from ..problems import MinTrace, PathProblem, Problem
from ..solution import LOCAL, Report, Solution

# From a problem to its minimiser (G for MinT), and the iterations taken.
Minimiser = Callable[[Any], tuple[Any, int]]


class Outside(PathBackend):
    """MinT is judged by its optimality conditions, and the rest against the fast backend's lower bound."""

    def __init__(
        self,
        name: str,
        minimiser: Minimiser,
        accepts: Callable[[Problem], bool],
        fast: Callable[[Problem], PathBackend],
        releases_gil: bool = False,
    ) -> None:
        self.name, self.releases_gil = name, releases_gil
        self._minimiser, self._accepts, self._fast = minimiser, accepts, fast

    def accepts(self, problem: Problem) -> bool:
        return self._accepts(problem)

    def solve(self, problem: Any, tol: float) -> Solution:
        if not isinstance(problem, MinTrace):
            return super().solve(problem, tol)
        G, iterations, seconds = self._minimise(problem, problem.S.shape[::-1])
        return certified_projection(
            self.name, problem, Factored.from_dense((problem.S @ G).T), tol, iterations, seconds
        )

    def path(self, problem: PathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        bounds = self._fast(problem).path(problem, lams, tol, 1e-4 * tol)
        for lam in lams:
            here = problem.at(lam)
            value, iterations, seconds = self._minimise(here, here.shape)
            bound, objective, floor = next(bounds).report, here.objective(value), here.smallest_objective()
            lowest = bound.objective - bound.gap * max(bound.objective, floor)
            gap = max((objective - lowest) / max(objective, floor), here.infeasibility(value), 0.0)
            report = Report.judge(self.name, objective, gap, tol, iterations, seconds)
            if bound.status == LOCAL and objective <= bound.objective * (1 + tol) and here.infeasibility(value) <= tol:
                report = Report(self.name, LOCAL, objective, gap, iterations, seconds)
            yield Solution(here.to_map(value), report)

    def _minimise(self, problem: Problem, shape: tuple[int, ...]) -> tuple[Array, int, float]:
        start = perf_counter()
        answer, iterations = self._minimiser(problem)
        value = np.asarray(answer, dtype=float)
        if value.shape != shape or not np.isfinite(value).all():
            fault = "values that are not finite" if value.shape == shape else f"the shape {value.shape}"
            raise BackendError(
                f"The backend {self.name!r} must return a finite {shape[0]} × {shape[1]} matrix for "
                f"{problem.description}, but gave {fault}."
            )
        return value, iterations, perf_counter() - start
