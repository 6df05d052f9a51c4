"""Top-down conditioning: draw the upper series among themselves, and share each group's total among its items.

A sum of thousands of independent items is far too narrow, and in plain conditioning it overrules the upper forecasts.
Here the items' distributions decide only how a given total is shared.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..errors import ConflictError, HierarchyError
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Level, largest_forest, series_of_level
from .convolution import Node, share_out, sum_of
from .draws import require_at_bottom
from .marginals import Marginals
from .tilting import Windows

_LEAST_MASS = 1e-7  # of a total, beside the likeliest one's. A total with less waits for a tilt that is nearer to it


class Groups(NamedTuple):
    """Series that cover each bottom one once. They are the bottom of the `upper` hierarchy, which has their sums."""

    upper: Hierarchy
    series: Indices  # the upper hierarchy's, in the whole
    of_items: Indices  # each bottom series' group

    @classmethod
    def of(cls, hierarchy: Hierarchy, level: Level | None, candidates: Indices) -> "Groups":
        """By default the groups are the lowest aggregates among the `candidates`. An item under none is its own."""
        groups = _lowest(hierarchy, candidates) if level is None else series_of_level(hierarchy, level)
        members = hierarchy.S[groups]
        if (members.data != 1).any() or (members.sum(axis=0) != 1).any():
            raise HierarchyError(
                f"The series of level {level!r} must be plain sums that cover each bottom series once."
            )
        S = hierarchy.S[:, members.indices[members.indptr[:-1]]]  # by each group's first item
        is_sum_of_groups = abs(S @ members - hierarchy.S).sum(axis=1) == 0
        is_sum_of_groups[np.setdiff1d(hierarchy.bottom, groups)] = False
        series = np.union1d(np.intersect1d(np.flatnonzero(is_sum_of_groups), candidates), groups)
        upper = Hierarchy(S[series], [hierarchy.names[i] for i in series], np.searchsorted(series, groups))
        return cls(upper, series, members.tocsc().indices)


def _lowest(hierarchy: Hierarchy, candidates: Indices) -> Indices:
    rows = np.union1d(candidates, hierarchy.bottom)
    series, parent, _ = largest_forest(hierarchy.S[rows], np.searchsorted(rows, hierarchy.bottom))
    is_item = np.isin(rows[series], hierarchy.bottom)
    is_lowest = ~is_item & ~np.isin(np.arange(len(series)), parent[~is_item])
    is_lone_item = is_item & ~(is_lowest[parent] & (parent >= 0))
    return np.sort(rows[series[is_lowest | is_lone_item]])


def shared_among_items(
    groups: Groups, totals: Array | Indices, items: Marginals, random: np.random.Generator
) -> Indices:
    """The items' counts, paths × n, given the groups' totals in each path. Those are first rounded, and cut at zero."""
    require_at_bottom(items)
    sums = np.rint(totals).clip(min=0).astype(np.intp)
    n = len(groups.of_items)
    C = sparse.csc_array((np.ones(n), (np.arange(n), groups.of_items)))
    members = np.split(C.indices, C.indptr[1:-1])
    is_single = np.diff(C.indptr) == 1
    drawn = (sums * is_single)[:, groups.of_items].T.copy()
    is_pending = (sums > 0) & ~is_single
    caps = sums.max(axis=0)[groups.of_items]
    windows = Windows(items.with_floor(Windows(items).moments()[0]))
    while len(unfinished := np.flatnonzero(is_pending.any(axis=0))):
        medians = np.array([np.quantile(sums[is_pending[:, g], g], 0.5, method="lower") for g in unfinished])
        windows.centre(C[:, unfinished], medians, lambda _: caps)
        for group, median in zip(unfinished, medians, strict=True):
            root = sum_of(Node(windows.masses(item), item) for item in members[group].tolist())
            masses = root.masses.at(sums[:, group])
            is_covered = (masses > _LEAST_MASS) | ((sums[:, group] == median) & (masses > 0))
            paths = np.flatnonzero(is_pending[:, group] & is_covered)
            if not len(paths):
                name = groups.upper.names[groups.upper.bottom[group]]
                raise ConflictError(
                    f"The forecasts of the parts of {name!r} cannot sum to {median}. Check their units."
                )
            for item, counts in share_out(root, sums[paths, group], random):
                drawn[item, paths] = counts
            is_pending[paths, group] = False
    return drawn.T
