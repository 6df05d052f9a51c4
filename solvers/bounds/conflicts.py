"""The entry point for bounded reconciliation, and the search for the bounds that conflict."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import BackendError, OptionError, ReconError
from ..numerics.maps import Array, Indices
from ..problems import NearestFeasible
from ..solution import DEFAULT_TOLERANCE, Report
from ..solve import threads_for, warn_if_inaccurate

BACKENDS = ("auto", "active_set", "osqp", "ecos", "clarabel")


class BoundsConflict(ReconError):
    """No coherent point meets the bounds of `row`. The `series` are enough to show it."""

    def __init__(self, row: int, series: Indices) -> None:
        super().__init__(f"The bounds on the series at {series.tolist()} conflict in row {row}.")
        self.row, self.series = row, series


def solve_bounded(
    problem: NearestFeasible, backend: str = "auto", tol: float = DEFAULT_TOLERANCE
) -> tuple[Array, Report]:
    """The forecasts, a row for each target. A target that is within its bounds is returned as it is."""
    if backend not in BACKENDS:
        raise OptionError(f"Unknown backend {backend!r} for bounds. Choose one of: {', '.join(BACKENDS)}.")
    name = "active_set" if backend == "auto" else backend
    start, forecasts, gaps, iterations = perf_counter(), problem.targets.copy(), [0.0], 0
    if len(crossed := np.argwhere(problem.lower > problem.upper)):
        raise BoundsConflict(int(crossed[0, 0]), crossed[0, 1:])
    rows = np.flatnonzero(problem.violation() > 0)
    with threads_for(problem):
        solver = _solver(name)(problem) if len(rows) else None
        for row in rows.tolist():
            if solver is None or (answer := solver(row)) is None:
                raise _failure(problem, row, name)
            forecasts[row], iterations = answer.y, iterations + answer.iterations
            gaps.append(answer.residual)
    warn_if_inaccurate(np.array([max(gaps)]), tol, name)
    return forecasts, Report.judge(name, np.nan, max(gaps), tol, iterations, perf_counter() - start)


def _solver(name: str) -> Callable[[NearestFeasible], Any]:
    from .active_set import ActiveBounds
    from .rows import BoundedCvxpy, BoundedOsqp

    return {"active_set": ActiveBounds, "osqp": BoundedOsqp}.get(name, partial(BoundedCvxpy, name))


def _failure(problem: NearestFeasible, row: int, backend: str) -> ReconError:
    """Find the least total incoherence within the bounds. Its duals name the bounds that stop it reaching zero."""
    from scipy.optimize import linprog

    bounds = np.c_[problem.lower[row], problem.upper[row]]
    size = 1e-4 * (np.abs(bounds[np.isfinite(bounds)]).max(initial=0.0) or 1.0)
    m, count = problem.S_perp.shape
    A = sparse.hstack([problem.S_perp.T, sparse.eye_array(count), -sparse.eye_array(count)])
    limits = np.vstack([bounds / size, np.tile([0, np.inf], (2 * count, 1))])
    tight = {"primal_feasibility_tolerance": 1e-10}
    result = linprog(np.r_[np.zeros(m), np.ones(2 * count)], A_eq=A, b_eq=np.zeros(count), bounds=limits, options=tight)
    if result.success and result.fun > 0:
        return BoundsConflict(row, np.flatnonzero(np.abs(result.lower.marginals + result.upper.marginals)[:m] > 1e-9))
    return BackendError(
        f"The backend {backend!r} found no forecasts within the bounds, though some exist. Try another."
    )
