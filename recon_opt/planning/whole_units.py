"""Round coherent forecasts to whole numbers that still add up.

The largest tree among the series is rounded from the top down, by largest remainders. That is the whole answer on a
tree. With crossed keys, `WholeSums` then mends the other sums.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..hierarchy.levels import largest_forest
from ..solvers.rounding.whole_sums import WholeSums

_NOISE = 1e-7  # a value this near to a whole number is one
_RELATIVE_NOISE = 1e-14
_WIDEST = 2**12  # the largest move that is tried
_NEARER = (0.9, 0.8, 0.7, 0.6)  # largest moves that a short search tries for, once the sums are mended


def without_noise(values: Array) -> Array:
    """The values, with those that are whole but for rounding errors made exactly so. They may be infinite."""
    nearest = np.rint(values)
    return np.where(np.isclose(values, nearest, rtol=_RELATIVE_NOISE, atol=_NOISE), nearest, values)


def _limits(reach: float, targets: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest whole numbers within the bounds that are less than `reach` from the targets."""
    return np.maximum(np.floor(targets - reach) + 1, lower), np.minimum(np.ceil(targets + reach) - 1, upper)


class Rounding:
    """For one summing matrix. All arrays are rows × m, and the bounds are whole or infinite."""

    def __init__(self, S: sparse.csr_array, bottom: Indices) -> None:
        self._forest = largest_forest(S, bottom)
        self._is_crossed = len(self._forest.series) < S.shape[0]
        self._sums = WholeSums(S, bottom)

    def within_one(self, targets: Array, lower: Array, upper: Array) -> tuple[Array, Mask]:
        """Whole values that are each less than 1 from their targets, and which rows have such."""
        targets = without_noise(targets)
        values, is_met = self._within(1.0, targets, lower, upper)
        improving = np.flatnonzero(is_met & self._is_crossed)
        for reach in _NEARER:
            limits = _limits(reach, targets[improving], lower[improving], upper[improving])
            nearer, is_nearer = self._sums.quickly_within(targets[improving], values[improving], *limits)
            improving = improving[is_nearer]
            values[improving] = nearer[is_nearer]
        return values, is_met

    def nearest(self, targets: Array, lower: Array, upper: Array) -> tuple[Array, Mask]:
        """The same; but where some series must move by 1 or more, the largest move is made as small as it can be."""
        values, is_met = self.within_one(targets, lower, upper)
        for row in np.flatnonzero(~is_met):
            own = slice(row, row + 1)
            if (found := self._with_least_move(without_noise(targets[own]), lower[own], upper[own])) is not None:
                values[own] = found
                is_met[row] = True
        return values, is_met

    def _with_least_move(self, target: Array, lower: Array, upper: Array) -> Array | None:
        best = None
        reach = 2.0
        while 1 < reach <= _WIDEST:
            values, is_met = self._within(reach, target, lower, upper)
            if is_met.all():
                best = values
                reach = np.abs(values - target).max() - 10 * _NOISE
            elif best is None:
                reach *= 2
            else:
                break
        return best

    def _within(self, reach: float, targets: Array, lower: Array, upper: Array) -> tuple[Array, Mask]:
        low, high = _limits(reach, targets, lower, upper)
        return self._sums.within(targets, self._down_the_tree(np.clip(targets, low, high)), low, high)

    def _down_the_tree(self, targets: Array) -> Array:
        """Children get their floors. What their parent has left goes to those with the largest remainders."""
        series, parent, depth = self._forest
        values = np.rint(targets)
        for level in range(1, depth.max() + 1):
            members = np.flatnonzero(depth == level)
            members = members[np.argsort(parent[members], kind="stable")]
            children = series[members]
            parents, first, family = np.unique(parent[members], return_index=True, return_inverse=True)
            floors = np.floor(targets[:, children])
            remainders = targets[:, children] - floors
            left = values[:, series[parents]] - np.add.reduceat(floors, first, axis=1)
            ranks = np.argsort(2 * family - remainders, axis=1, kind="stable").argsort(axis=1) - first[family]
            values[:, children] = floors + ((ranks < left[:, family]) & (remainders > 0))
        return values
