"""Solve a bounded problem one row at a time, and name the bounds that conflict."""

from collections.abc import Callable, Iterable
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..backend import Backend
from ..errors import BackendError, ReconError
from ..numerics.maps import Array, Dense, Indices
from ..problems import NearestFeasible
from ..solution import Report, Solution


class RowAnswer(NamedTuple):
    y: Array
    residual: float  # of optimality, relative
    iterations: int


RowSolver = Callable[[int], RowAnswer | None]  # None if it finds no forecasts within that row's bounds
ManyRows = Callable[[NearestFeasible, Indices], Iterable[tuple[Indices, Array, float]]]  # rows, forecasts, residual


class BoundsConflict(ReconError):
    """No coherent point meets the bounds of `row`. The `series` are enough to show it.

    Each one's entry in `sides` is 1 if its lower bound is at fault, −1 if its upper one is, and 0 if both are.
    """

    def __init__(self, row: int, series: Indices, sides: Array) -> None:
        super().__init__(f"The bounds on the series at {series.tolist()} conflict in row {row}.")
        self.row = row
        self.series = series
        self.sides = sides


class RowByRow(Backend[NearestFeasible]):
    """A target that is within its bounds is returned as it is. `at_once` may settle some rows before the others."""

    def __init__(
        self, name: str, set_up: Callable[[NearestFeasible], RowSolver], at_once: ManyRows | None = None
    ) -> None:
        self.name = name
        self._at_once = at_once
        self._set_up = set_up

    def solve(self, problem: NearestFeasible, tol: float) -> Solution:
        start = perf_counter()
        if (is_crossed := problem.lower > problem.upper).any():
            crossed = np.argwhere(is_crossed)
            raise BoundsConflict(int(crossed[0, 0]), crossed[0, 1:], np.zeros(1))
        forecasts = problem.targets.copy()
        gap = 0.0
        iterations = 0
        solver = None
        is_open = np.asarray(((forecasts < problem.lower) | (forecasts > problem.upper)).any(axis=1))
        for rows, found, residual in self._at_once(problem, np.flatnonzero(is_open)) if self._at_once else ():
            forecasts[rows] = found
            is_open[rows] = False
            gap = max(gap, residual)
            iterations += len(rows)
        for row in np.flatnonzero(is_open).tolist():
            solver = solver or self._set_up(problem)
            answer = solver(row)
            if answer is None:
                raise _failure(problem, row, self.name)
            forecasts[row] = answer.y
            gap = max(gap, answer.residual)
            iterations += answer.iterations
        return Solution(Dense(forecasts), Report.judge(self.name, np.nan, gap, tol, iterations, perf_counter() - start))


def _failure(problem: NearestFeasible, row: int, backend: str) -> ReconError:
    """Find the least total incoherence within the bounds. Its duals name the bounds that stop it reaching zero."""
    from scipy.optimize import linprog

    bounds = np.c_[problem.lower[row], problem.upper[row]]
    unit = 1e-4 * (np.abs(bounds[np.isfinite(bounds)]).max(initial=0.0) or 1.0)
    m, constraints = problem.S_perp.shape
    identity = sparse.eye_array(constraints)
    # The variables are y, then each constraint's shortfall, then its excess.
    result = linprog(
        np.r_[np.zeros(m), np.ones(2 * constraints)],
        A_eq=sparse.hstack([problem.S_perp.T, identity, -identity]),
        b_eq=np.zeros(constraints),
        bounds=np.vstack([bounds / unit, np.tile([0, np.inf], (2 * constraints, 1))]),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if result.success and result.fun > 0:
        duals = (result.lower.marginals + result.upper.marginals)[:m]
        series = np.flatnonzero(np.abs(duals) > 1e-9)
        return BoundsConflict(row, series, np.sign(duals[series]))
    return BackendError(
        f"The backend {backend!r} found no forecasts within the bounds, though some exist. Try another."
    )
