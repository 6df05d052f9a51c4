"""What every backend offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .numerics.maps import Array, LinearMap
from .problems import MinTrace, Problem
from .solution import Report, Solution, gaps_to_meet

# tr(PWP') takes a solve for each series, which on a large hierarchy costs far more than the fit.
_LARGEST_TRACE = 1000


class Backend(ABC):
    """An algorithm for one kind of problem. Several backends may share a name."""

    name: str
    releases_gil = True

    @abstractmethod
    def accepts(self, problem: Problem) -> bool: ...

    @abstractmethod
    def solve(self, problem: Any, tol: float) -> Solution: ...


class PathBackend(Backend):
    """A backend that solves along a descending sequence of λ."""

    @abstractmethod
    def path(self, problem: Any, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        """Work towards a gap of `aim`; a solution is optimal if it meets `tol`."""

    def solve(self, problem: Any, tol: float) -> Solution:
        # For one λ the extra digits cost little, and make the coefficients as good as the objective.
        return next(self.path(problem, np.array([problem.lam]), tol, 1e-4 * tol))

    def predict_path(self, problem: Any, lams: Array, x: Array, tol: float) -> tuple[Array, Array]:
        """xB and the gap at each λ, without keeping the coefficients."""
        predictions, gaps = [], np.empty(len(lams))
        for i, solution in enumerate(self.path(problem, lams, tol, 0.9 * tol)):
            predictions.append(solution.map.apply(x))
            gaps[i] = gaps_to_meet([solution])[0]
        return np.array(predictions), gaps


def certified_projection(
    backend: str, problem: MinTrace, projection: LinearMap, tol: float, iterations: int, seconds: float
) -> Solution:
    objective = problem.objective(projection) if problem.S.shape[0] <= _LARGEST_TRACE else np.nan
    residual = problem.kkt_residual(projection)
    return Solution(projection, Report.judge(backend, objective, residual, tol, iterations, seconds))
