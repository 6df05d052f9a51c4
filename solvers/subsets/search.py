"""Search over subsets, for problems that have a closed form once the subset is fixed.

The objective of a set is `value(set) + λ · Σ costs[set]`. Every search starts from the empty set.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from math import comb
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array, Indices, LinearMap
from ..problems import Problem
from ..solution import LOCAL, Report, Solution

Members = tuple[int, ...]

_MOST_SETS = 2**20
_TABU = 8  # candidates moved lately
_PATIENCE = 60  # moves without a better set
_IMPROVEMENT = 1e-10  # relative; anything less may be rounding, and could cycle


class Neighbours(NamedTuple):
    """Values, which are infinite for a set that is not allowed."""

    value: float
    toggles: Array  # with candidate j put in or taken out
    swaps: Array = np.zeros(0)  # if asked for: with the i-th member replaced by candidate j


class Subsets(ABC):
    """One problem's closed form."""

    costs: Array
    largest: int  # the most members that a set can have
    least_value: float  # of any set

    @abstractmethod
    def neighbours(self, members: Indices, swaps: bool) -> Neighbours: ...

    @abstractmethod
    def solution(self, members: Indices, lam: float) -> tuple[LinearMap, float]:
        """The map, and the problem's own objective at it."""

    def count(self) -> int:
        """The number of sets, or any number past the most that can be listed."""
        return sum(comb(len(self.costs), size) for size in range(min(self.largest, 21) + 1))


def every_set(subsets: Subsets) -> tuple[list[Members], Array]:
    """All the allowed sets, with their values."""
    k = len(subsets.costs)
    sets: list[Members] = [()]
    values = [subsets.neighbours(np.zeros(0, np.intp), False).value]
    for members in sets:  # it grows as it is read
        first = members[-1] + 1 if members else 0
        if first < k and len(members) < subsets.largest:
            toggles = subsets.neighbours(np.array(members, np.intp), False).toggles
            allowed = first + np.flatnonzero(np.isfinite(toggles[first:]))
            sets += [(*members, j) for j in allowed.tolist()]
            values += toggles[allowed].tolist()
    return sets, np.array(values)


class _Descent:
    """Best-improvement descent by additions, removals and swaps."""

    def __init__(self, subsets: Subsets) -> None:
        self.subsets, self.costs = subsets, subsets.costs
        self.near = lru_cache(4)(lambda members: subsets.neighbours(np.array(members, np.intp), True))

    def chain(self, lam: float) -> tuple[list[Members], Array]:
        """A good set of each size that might win at this λ or a larger one: grow by the best member, then swap."""
        sets: list[Members] = [()]
        values = [self.near(()).value]
        best, cheapest = values[0], lam * self.costs.min()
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
        (value, toggles, swaps), inside, change = self.near(members), list(members), lam * self.costs
        swaps = swaps + change - change[inside, None]
        change[inside] *= -1
        return value, toggles + change, swaps

    def escape(self, members: Members, lam: float) -> Members:
        """Leave a local optimum by the best moves that go neither back nor in circles (tabu search)."""

        def objective(members: Members) -> float:
            return self.near(members).value + lam * self.costs[list(members)].sum()

        best, least, idle, seen = members, objective(members), 0, {members}
        recent: deque[int] = deque(maxlen=min(_TABU, len(self.costs) // 3))
        while idle < _PATIENCE:
            _, toggles, swaps = self._moves(members, lam)
            toggles[list(recent)] = swaps[:, list(recent)] = swaps[np.isin(members, recent)] = np.inf
            moves = np.append(toggles, swaps)
            for move in np.argsort(moves)[: min(len(seen) + 1, np.isfinite(moves).sum())].tolist():
                row, j = divmod(move, len(toggles))
                changed = (members[row - 1], j) if row else (j,)
                if _toggled(members, *changed) not in seen:
                    break
            else:
                break
            seen.add(members := _toggled(members, *changed))
            recent.extend(changed)
            idle += 1
            if objective(members) < least - _IMPROVEMENT * abs(least):
                best, least, idle = members, objective(members), 0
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
            seen.add(members := better)


def _toggled(members: Members, *candidates: int) -> Members:
    return tuple(sorted(set(members) ^ set(candidates)))


class SubsetSearch(PathBackend):
    """ "enumeration" is exact, "local_search" is not, and "auto" enumerates up to `cheap` sets."""

    def __init__(self, name: str, problems: tuple[type, ...], subsets: Any, cheap: int) -> None:
        self.name, self._problems, self._subsets, self._cheap = name, problems, subsets, cheap

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, self._problems)

    def path(self, problem: Any, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start, subsets = perf_counter(), self._subsets(problem)
        exact = self.name == "enumeration" or (self.name == "auto" and subsets.count() <= self._cheap)
        if exact and subsets.count() > _MOST_SETS:
            raise BackendError(
                f"Enumerating {problem.description} over {len(subsets.costs):,} series takes more than "
                f'{_MOST_SETS:,} subsets. Use backend="local_search".'
            )
        descent = _Descent(subsets)
        sets, values = every_set(subsets) if exact else descent.chain(lams.min())
        costs = np.array([subsets.costs[list(members)].sum() for members in sets])
        for lam in lams.tolist():
            members = sets[np.argmin(values + lam * costs)]
            if not exact:
                members = descent.descend(members, lam)
                if len(lams) == 1:  # too slow for every λ of every fold
                    members = descent.escape(members, lam)
            linear, objective = subsets.solution(np.array(members, np.intp), lam)
            seconds = perf_counter() - start
            if exact:
                report = Report.judge("enumeration", objective, 0.0, tol, len(sets), seconds)
            else:
                gap = _excess_bound(subsets, members, descent.near(members).value, lam)
                gap /= max(objective, problem.smallest_objective())
                report = Report("local_search", LOCAL, objective, gap, descent.near.cache_info().misses, seconds)
            yield Solution(linear, report)
            start = perf_counter()


def _excess_bound(subsets: Subsets, members: Members, value: float, lam: float) -> float:
    """No set has less than the least value and the least cost. This is valid, and seldom tight."""
    least_cost = min(subsets.costs.min() * subsets.largest, 0.0)
    return max(value - subsets.least_value + lam * (subsets.costs[list(members)].sum() - least_cost), 0.0)
