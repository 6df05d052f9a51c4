"""The active-set backend for `NearestFeasible`.

With W = D + U'U, the problem is the least over z of φ(z) = ½‖z‖² + ½ dist²(target + U'z), where the distance is to the
feasible set in the diagonal metric. φ is convex and piecewise quadratic, so it takes Newton steps too.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..numerics.maps import Array
from ..problems import NearestFeasible
from ..problems.covariance import Factor, factor_of
from .box_projection import BoxProjection, Projected
from .implied import ImpliedBounds
from .rows import RowAnswer

_MAX_STEPS = 100
_EXPLICIT_ENTRIES = 2e6  # of U; past this the Hessian is applied, not formed
_FIRST_WEIGHT = 1e-2  # a smaller weight on D makes φ stiff, so it is reached in stages
_STILL = 1e-11  # a relative step


class ActiveBounds:
    def __init__(self, problem: NearestFeasible) -> None:
        self._problem = problem
        U = factor_of(problem.metric)
        self._U = problem.metric.U if np.prod(U.shape) <= _EXPLICIT_ENTRIES else U
        self._project = BoxProjection(problem.S_perp)
        self._implied = ImpliedBounds(problem)

    def repair(self, row: int, y: Array) -> Array | None:
        """A feasible point from a nearly feasible one, or None if the bounds conflict."""
        found = self._project(y, self._problem.metric.variances, *self._needed_bounds(row))
        return self._finished(row, found.y) if found.converged else None

    def __call__(self, row: int) -> RowAnswer | None:
        """Solve one row, or return None if its bounds conflict."""
        W = self._problem.metric
        rank = self._U.shape[0]
        target = self._problem.targets[row]
        bounds = self._needed_bounds(row)
        weight = max(W.weight, _FIRST_WEIGHT) if rank else W.weight
        z = np.zeros(rank)
        last_move = 0.0
        steps = 0
        found = self._project(target, weight * W.variances, *bounds)
        while rank and found.converged:
            z, found, last_move, taken = self._minimise(target, weight * W.variances, bounds, z, found)
            steps += taken
            if weight == W.weight:
                break
            weight = max(weight / 100, W.weight)
            found = self._project(target + z @ self._U, weight * W.variances, *bounds)
        if not found.converged:
            return None
        return RowAnswer(self._finished(row, found.y), max(found.residual, last_move), steps + found.steps)

    def _needed_bounds(self, row: int) -> tuple[Array, Array]:
        """The row's bounds, without those of the aggregates that the bottom series' own imply."""
        lower = self._problem.lower[row]
        upper = self._problem.upper[row]
        implied_lower, implied_upper = self._implied(lower, upper)
        return np.where(lower <= implied_lower, -np.inf, lower), np.where(upper >= implied_upper, np.inf, upper)

    def _finished(self, row: int, y: Array) -> Array:
        """The sums meet their bounds to rounding; this takes away that rounding."""
        problem = self._problem
        return np.clip(problem.S @ y[problem.bottom], problem.lower[row], problem.upper[row])

    def _minimise(
        self, target: Array, D: Array, bounds: tuple[Array, Array], z: Array, found: Projected
    ) -> tuple[Array, Projected, float, int]:
        """Minimise from z. Return the last z, its projection, the relative size of the last step, and the steps."""
        from scipy.optimize import brentq

        U = self._U
        size = max(np.abs(target).max(), np.abs(found.y).max())

        def project(z: Array) -> Projected:
            return self._project(target + z @ U, D, *bounds)

        def gradient(z: Array, projected: Projected) -> Array:
            # For a free series the pull is known without the cancellation in x − y.
            return z - U @ np.where(projected.free, projected.pull, (projected.y - target - z @ U) / D)

        def slope_at(length: float, z: Array, step: Array, first_slope: float) -> float:
            moved = z + length * step
            return float(gradient(moved, project(moved)) @ step) if length else first_slope

        for steps in range(1, _MAX_STEPS):
            uphill = gradient(z, found)
            step = _newton_step(U, self._curvature(D, found), -uphill)
            move = float(np.abs(step @ U).max() / size)
            there = project(z + step)
            same_piece = np.array_equal(there.free, found.free)
            if move <= _STILL or (same_piece and move <= 1e3 * _STILL):
                return z + step, there, move, steps
            first_slope = float(uphill @ step)
            if not same_piece and gradient(z + step, there) @ step > 0 > first_slope:
                step = step * brentq(slope_at, 0, 1, (z, step, first_slope), xtol=1e-14, rtol=1e-12, disp=False)
                there = project(z + step)
            z = z + step
            found = there
        return z, found, move, _MAX_STEPS

    def _curvature(self, D: Array, found: Projected) -> Callable[[Array], Array]:
        """Multiplies columns by the Hessian of ½ dist²."""
        S_perp = self._project.S_perp
        free = found.free[:, None]
        solve = self._project.solver(D, found.free)
        return lambda x: np.where(free, S_perp @ solve(S_perp.T @ (x * free)), x / D[:, None])


def _newton_step(U: Factor, curvature: Callable[[Array], Array], b: Array) -> Array:
    rank, m = U.shape
    if rank * m <= _EXPLICIT_ENTRIES:
        return np.asarray(np.linalg.solve(np.eye(rank) + U @ curvature(U.T), b), dtype=float)
    hessian = LinearOperator((rank, rank), lambda x: x + U @ curvature((x @ U)[:, None])[:, 0], dtype=float)
    return cg(hessian, b, rtol=1e-6)[0]
