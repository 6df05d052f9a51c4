"""The backends for subset problems: enumeration, which is exact, and local search."""

from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array
from ..problems import PathProblem
from ..solution import LOCAL, Report, Solution
from .base import Members, Subsets
from .local_search import LocalSearch

_MOST_SETS = 2**20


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


class SubsetSearch(PathBackend[PathProblem]):
    """Enumerates where `is_exact` says so of the problem's subsets, and otherwise searches locally."""

    def __init__(self, name: str, subsets: type[Subsets], is_exact: Callable[[Subsets], bool]) -> None:
        self.name = name
        self.compiles = subsets.compiles
        self._subsets = subsets
        self._is_exact = is_exact

    def path(self, problem: PathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start = perf_counter()
        subsets = self._subsets(problem)
        exact = self._is_exact(subsets)
        if exact and subsets.count() > _MOST_SETS:
            raise BackendError(
                f"Enumerating {problem.description} over {len(subsets.costs):,} series takes more than "
                f'{_MOST_SETS:,} subsets. Use backend="local_search".'
            )
        descent = LocalSearch(subsets)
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


def searches(subsets: type[Subsets]) -> list[SubsetSearch]:
    return [
        SubsetSearch("auto", subsets, lambda sets: sets.count() <= sets.cheap_count),
        SubsetSearch("enumeration", subsets, lambda _: True),
        SubsetSearch("local_search", subsets, lambda _: False),
    ]


def _excess_bound(subsets: Subsets, members: Members, value: float, lam: float) -> float:
    """Bound the excess by the least value and the least cost of any set. This is valid, and seldom tight."""
    least_cost = min(subsets.costs.min() * subsets.largest, 0.0)
    return max(value - subsets.least_value + lam * (subsets.costs[list(members)].sum() - least_cost), 0.0)
