"""Find a good subset by additions, removals and swaps, from the empty set."""

from collections import deque
from functools import lru_cache

import numpy as np

from ..numerics.maps import Array
from .base import Members, Subsets

_TABU = 8  # candidates moved lately
_PATIENCE = 60  # moves without a better set
_IMPROVEMENT = 1e-10  # relative; anything less may be rounding, and could cycle


class LocalSearch:
    """Best-improvement descent by additions, removals and swaps."""

    def __init__(self, subsets: Subsets) -> None:
        self.subsets = subsets
        self.costs = subsets.costs
        self.near = lru_cache(4)(lambda members: subsets.neighbours(np.array(members, np.intp), True))

    def chain(self, lam: float) -> tuple[list[Members], Array]:
        """A good set of each size that might win at this λ or a larger one: grow by the best member, then swap."""
        sets: list[Members] = [()]
        values = [self.near(()).value]
        best = values[0]
        cheapest = lam * self.costs.min()
        while len(sets[-1]) < self.subsets.largest and self.subsets.least_value + cheapest * len(sets) < best:
            gains = (self.near(sets[-1]).toggles - values[-1]) / np.abs(self.costs)
            gains[list(sets[-1])] = np.inf
            if not np.isfinite(gains.min()):
                break
            sets.append(self.descend(_toggled(sets[-1], int(np.argmin(gains))), 0.0, toggling=False))
            values.append(self.near(sets[-1]).value)
            best = min(best, values[-1] + lam * self.costs[list(sets[-1])].sum()) if cheapest > 0 else np.inf
        return sets, np.array(values)

    def _moves(self, members: Members, lam: float) -> tuple[float, Array, Array]:
        """The neighbours' objectives, less this set's cost."""
        value, toggles, swaps = self.near(members)
        inside = list(members)
        change = lam * self.costs
        swaps = swaps + change - change[inside, None]
        change[inside] *= -1
        return value, toggles + change, swaps

    def escape(self, members: Members, lam: float) -> Members:
        """Leave a local optimum by the best moves that go neither back nor in circles (tabu search)."""

        def objective(members: Members) -> float:
            return self.near(members).value + lam * self.costs[list(members)].sum()

        best = members
        least = objective(members)
        idle = 0
        seen = {members}
        recent: deque[int] = deque(maxlen=min(_TABU, len(self.costs) // 3))
        while idle < _PATIENCE:
            _, toggles, swaps = self._moves(members, lam)
            toggles[list(recent)] = np.inf
            swaps[:, list(recent)] = np.inf
            swaps[np.isin(members, recent)] = np.inf
            moves = np.append(toggles, swaps)
            enough = min(len(seen) + 1, np.isfinite(moves).sum())  # one of these must lead somewhere new
            for move in np.argsort(moves)[:enough].tolist():
                row, j = divmod(move, len(toggles))
                changed = (members[row - 1], j) if row else (j,)
                if _toggled(members, *changed) not in seen:
                    break
            else:
                break
            members = _toggled(members, *changed)
            seen.add(members)
            recent.extend(changed)
            idle += 1
            if objective(members) < least - _IMPROVEMENT * abs(least):
                best = members
                least = objective(members)
                idle = 0
        return self.descend(best, lam)

    def descend(self, members: Members, lam: float, toggling: bool = True) -> Members:
        seen = {members}
        while True:
            value, toggles, swaps = self._moves(members, lam)
            if not toggling:
                toggles[:] = np.inf
            if min(toggles.min(), swaps.min(initial=np.inf)) >= value - _IMPROVEMENT * abs(value):
                return members
            if toggles.min() <= swaps.min(initial=np.inf):
                better = _toggled(members, int(np.argmin(toggles)))
            else:
                i, j = np.unravel_index(np.argmin(swaps), swaps.shape)
                better = _toggled(members, members[i], int(j))
            if better in seen:
                return members
            members = better
            seen.add(members)


def _toggled(members: Members, *candidates: int) -> Members:
    return tuple(sorted(set(members) ^ set(candidates)))
