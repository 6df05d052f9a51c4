"""Project on the set where each group's value is at most its level: an epigraph, or with fixed levels, a ball.

The projection of V is its proximal map, with each group's multiplier μ as its step. So any grouped atom has one, and
finding it is a search for one number in each group.
"""

from collections.abc import Callable

import numpy as np

from ...numerics.maps import Array
from .base import Grouped

_ZERO = 1e-280  # a step must be positive
_MOST_TRIALS = 200
_GROWTH = 30.0
_NEAR = 1e-3
_PRECISION = 4 * np.finfo(float).eps


class Epigraph:
    """A level rises by `give` times its group's multiplier. That is 1 ÷ its step size, or zero if it is fixed."""

    def __init__(self, atom: Grouped, give: Array | float) -> None:
        self._atom = atom
        self._give = give
        self._last: Array | float = 0.0  # the next search starts there

    def projected(self, V: Array, levels: Array) -> tuple[Array, Array]:
        """The projection's U, and the multipliers."""
        shrinkage = self._atom.shrinkage(V)

        def excess(multipliers: Array) -> Array:
            return shrinkage.values(np.maximum(multipliers, _ZERO)) - levels - self._give * multipliers

        with np.errstate(all="ignore"):
            if shrinkage.line is None:
                multipliers = _falling_root(excess, self._last + np.zeros(len(levels)), np.abs(levels))
            else:
                a, b = shrinkage.line
                roots = np.fmax((a - levels) / (b + self._give), -levels / self._give)  # on the line, and beyond it
                multipliers = np.fmax(roots, 0.0).clip(max=1 / _ZERO)
            self._last = multipliers
            return shrinkage.point(np.maximum(multipliers, _ZERO)), multipliers


def _falling_root(function: Callable[[Array], Array], guess: Array, sizes: Array) -> Array:
    """For each entry of a falling function, its root, or zero if that is negative. `sizes` are those of its terms.

    This is the secant method. It gives way to bisection when it leaves the bracket, or its steps do not shrink.
    """
    low = np.zeros(len(guess))
    high = np.full(len(guess), np.inf)
    last = low
    at_last = function(last)
    is_done = at_last <= 0
    trial = np.where(is_done, 0.0, np.where(guess > 0, guess, 1.0))
    last_move = move_before = high
    for _ in range(_MOST_TRIALS):
        if is_done.all():
            break
        at_trial = function(trial)
        low = np.where(at_trial > 0, trial, low)
        high = np.where(at_trial > 0, high, trial)
        secant = trial - at_trial * (trial - last) / (at_trial - at_last)
        move = np.abs(secant - trial)
        is_done |= np.abs(at_trial) <= _PRECISION * sizes
        is_done |= (move <= _PRECISION * trial) & (last_move <= _NEAR * trial)  # a far point can give any slope
        is_done |= high - low <= _PRECISION * low

        is_usable = (low < secant) & (secant < high) & (move < move_before / 2)
        middle = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / _GROWTH)
        following = np.where(is_usable, secant, np.where(np.isinf(high), low * _GROWTH, middle))
        move_before, last_move = last_move, np.abs(following - trial)
        last, at_last = trial, at_trial
        trial = np.where(is_done, trial, following)
    return trial
