"""The active-set backend for `NearestFeasible`.

With W = D + U'U, the problem is the least over z of φ(z) = ½‖z‖² + ½ dist²(target + U'z), where the distance is to the
feasible set in the diagonal metric. φ is convex and piecewise quadratic, so it takes Newton steps too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from ..numerics.maps import Array
from ..problems import NearestFeasible
from .box_projection import BoxProjection, Projected

_MAX_STEPS = 100
_EXPLICIT_ENTRIES = 2e6  # of U; past this the Hessian is applied, not formed
_FIRST_WEIGHT = 1e-2  # a smaller one makes φ stiff, so it is reached in stages
_STILL = 1e-11


@dataclass(frozen=True, eq=False)
class Answer:
    y: Array
    residual: float  # of optimality, relative
    iterations: int


class ActiveBounds:
    def __init__(self, problem: NearestFeasible) -> None:
        self._problem, self._project = problem, BoxProjection(problem.S_perp)
        S = problem.S
        self._adding, self._taking = sparse.csr_array(S * (S > 0)), sparse.csr_array(S * (S < 0))
        self._adding.eliminate_zeros()
        self._taking.eliminate_zeros()

    def repair(self, row: int, y: Array) -> Array | None:
        """A feasible point from a nearly feasible one, or None if the bounds conflict."""
        found = self._project(y, self._problem.metric.variances, *self._needed_bounds(row))
        return self._finished(row, found.y) if found.converged else None

    def __call__(self, row: int) -> Answer | None:
        """None if the bounds conflict."""
        problem, bounds = self._problem, self._needed_bounds(row)
        W, target = problem.metric, problem.targets[row]
        weight, z, moved, steps = max(W.weight, _FIRST_WEIGHT) if len(W.U) else W.weight, np.zeros(len(W.U)), 0.0, 0
        found = self._project(target, weight * W.variances, *bounds)
        while len(W.U) and found.converged:
            z, found, moved, taken = self._minimise(target, weight * W.variances, bounds, z, found)
            steps += taken
            if weight == W.weight:
                break
            weight = max(weight / 100, W.weight)
            found = self._project(target + z @ W.U, weight * W.variances, *bounds)
        if not found.converged:
            return None
        return Answer(self._finished(row, found.y), max(found.residual, moved), steps + found.steps)

    def _needed_bounds(self, row: int) -> tuple[Array, Array]:
        """Without the aggregates' bounds that the bottom series' own imply, which would only be redundant."""
        bottom, lower, upper = self._problem.bottom, self._problem.lower[row], self._problem.upper[row]
        least = self._adding @ lower[bottom] + self._taking @ upper[bottom]
        most = self._adding @ upper[bottom] + self._taking @ lower[bottom]
        least[bottom], most[bottom] = -np.inf, np.inf
        return np.where(lower <= least, -np.inf, lower), np.where(upper >= most, np.inf, upper)

    def _finished(self, row: int, y: Array) -> Array:
        """The sums meet their bounds to rounding; this takes away that rounding."""
        problem = self._problem
        return np.clip(problem.S @ y[problem.bottom], problem.lower[row], problem.upper[row])

    def _minimise(
        self, target: Array, D: Array, bounds: tuple[Array, Array], z: Array, found: Projected
    ) -> tuple[Array, Projected, float, int]:
        """z, its projection, the relative size of the last step, and the steps taken."""
        U, size = self._problem.metric.U, max(np.abs(target).max(), np.abs(found.y).max())

        def gradient(z: Array, at: Projected) -> Array:
            # For a free series the pull is known without the cancellation in x − y.
            return z - U @ np.where(at.free, at.pull, (at.y - target - z @ U) / D)

        def along(length: float) -> tuple[float, Projected]:
            there = self._project(target + (z + length * step) @ U, D, *bounds)
            return float(gradient(z + length * step, there) @ step), there

        for steps in range(1, _MAX_STEPS):
            slope = gradient(z, found)
            step = _newton_step(U, self._curvature(D, found), -slope)
            moved = float(np.abs(step @ U).max() / size)
            end_slope, there = along(1.0)
            if moved <= _STILL or (np.array_equal(there.free, found.free) and moved <= 1e3 * _STILL):
                return z + step, there, moved, steps
            length = 1.0
            if end_slope > 0 > slope @ step and not np.array_equal(there.free, found.free):
                start = float(slope @ step)
                length = brentq(lambda t: along(t)[0] if t else start, 0, 1, xtol=1e-14, rtol=1e-12, disp=False)  # noqa: B023
                there = along(length)[1]
            z, found = z + length * step, there
        return z, found, moved, _MAX_STEPS

    def _curvature(self, D: Array, found: Projected) -> Callable[[Array], Array]:
        """Multiplies columns by the Hessian of ½ dist²."""
        S_perp, free, solve = self._project.U, found.free[:, None], self._project.solver(D, found.free)

        def times(x: Array) -> Array:
            return np.where(free, S_perp @ solve(S_perp.T @ (x * free)), x / D[:, None])

        return times


def _newton_step(U: Array, curvature: Callable[[Array], Array], b: Array) -> Array:
    if U.size <= _EXPLICIT_ENTRIES:
        return np.asarray(np.linalg.solve(np.eye(len(U)) + U @ curvature(U.T), b), dtype=float)
    hessian = LinearOperator((len(U), len(U)), lambda x: x + U @ curvature((x @ U)[:, None])[:, 0], dtype=float)
    return cg(hessian, b, rtol=1e-6)[0]
