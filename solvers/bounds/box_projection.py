"""The nearest coherent point within bounds, for a diagonal metric D.

With multipliers ν on S⊥'y = 0, the best y is clip(x + DS⊥ν). The dual is concave and piecewise quadratic, so Newton's
method with an exact line search ends once it has the right bounds active, and it moves any number of them at a step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..numerics.linalg import elimination_order
from ..numerics.maps import Array, Mask
from .normal_equations import Solve, factoriser

_MAX_STEPS = 200
_PATIENCE = 4
_ROUNDING = 4e-16
_GOOD_ENOUGH = 1e-12
_NEARLY_COHERENT = 1e-8
_DAMPING = 1e-11  # for constraints that the active bounds make redundant
_DENSE_ENTRIES = 40_000


@dataclass(frozen=True, eq=False)
class Projected:
    y: Array
    pull: Array  # S⊥ν
    free: Mask
    residual: float  # of coherence, relative
    steps: int

    @property
    def converged(self) -> bool:
        return self.residual <= _GOOD_ENOUGH


class BoxProjection:
    def __init__(self, S_perp: sparse.csc_array) -> None:
        dense = np.prod(S_perp.shape) <= _DENSE_ENTRIES
        self.S_perp = S_perp.toarray() if dense else S_perp[:, elimination_order(S_perp)]
        self._transposed = self.S_perp.T
        self._sizes = abs(self._transposed)
        self._squares = self._transposed**2
        self._factorise = factoriser(self.S_perp)

    def solver(self, D: Array, free: Mask) -> Solve:
        """Multiplies by the inverse of S⊥'DS⊥ over the free series, until the next call."""
        weights = D * free
        diagonal = self._squares @ weights
        damping = _DAMPING * np.where(diagonal > 0, diagonal, self._squares @ D)
        return self._factorise(weights, damping)

    def __call__(self, x: Array, D: Array, lower: Array, upper: Array) -> Projected:
        """The result is not `converged` if the bounds conflict."""
        pull = np.zeros(len(x))
        v = x
        idle = 0
        best = Projected(x, pull, np.zeros(len(x), dtype=bool), np.inf, 0)
        floor = max(1e-3 * float(np.abs(np.clip(x, lower, upper) - x).max()), 1e-3 * float(np.abs(x).max()), 1e-300)
        for steps in range(_MAX_STEPS):
            y = np.clip(v, lower, upper)
            free = (lower < v) & (v < upper)
            gaps, residual = self._incoherence(y, floor)
            stalled = best.converged and residual > best.residual / 2
            idle = idle + 1 if stalled else 0
            if residual < best.residual:
                best = Projected(y, pull, free, residual, steps)
            if residual <= _ROUNDING or idle == _PATIENCE or (steps and residual <= 8 * _ROUNDING):
                break
            direction = self.S_perp @ self.solver(D, free)(-gaps)
            # Where active bounds are redundant, the direction magnifies rounding on their series, and that would
            # mislead the line search. So the last digits come from moving the free series alone, if that works.
            free_series_suffice = False
            if residual <= _NEARLY_COHERENT:
                step = direction * free
                _, refined_residual = self._incoherence(np.clip(v + D * step, lower, upper), floor)
                free_series_suffice = refined_residual <= residual / 2
            if not free_series_suffice:
                length = _best_length(v, D * direction, direction, lower, upper, float(direction @ y))
                if not np.isfinite(length):
                    break
                step = length * direction
            v = v + D * step
            pull = pull + step
        return replace(best, steps=steps)

    def _incoherence(self, y: Array, floor: float) -> tuple[Array, float]:
        """S⊥'y, and its largest entry relative to the series in that constraint."""
        gaps = self._transposed @ y
        return gaps, float(np.max(np.abs(gaps) / (self._sizes @ np.abs(y) + floor), initial=0.0))


def _best_length(v: Array, move: Array, direction: Array, lower: Array, upper: Array, start: float) -> float:
    """The root of direction · clip(v + t · move), which rises from `start` in straight pieces. Infinite if none."""

    def slope(t: float) -> float:
        return start + float(direction @ (np.clip(v + t * move, lower, upper) - here))

    here = np.clip(v, lower, upper)
    if start >= 0 or abs(slope(1.0)) <= -1e-6 * start:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        kinks = np.concatenate([(lower - v) / move, (upper - v) / move])
    kinks = np.concatenate([[0.0], np.sort(kinks[(kinks > 0) & (kinks < 1e30)])])
    low = 0
    high = len(kinks)
    goal = 1e-9 * start  # flat at the goal means that the rest is rounding
    while high - low > 1:
        middle = (low + high) // 2
        if slope(kinks[middle]) < goal:
            low = middle
        else:
            high = middle
    left = kinks[low]
    right = kinks[high] if high < len(kinks) else 2 * kinks[low] + 1
    rise = slope(right) - slope(left)
    length = left - slope(left) * (right - left) / rise if rise > 0 else left or np.inf
    return min(length, right) if high < len(kinks) else length
