"""The levels of a hierarchy, and its trees: parents and depths, read off the summing matrix."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Indices
from ..errors import HierarchyError, OptionError, listing, require_choice

if TYPE_CHECKING:
    from .hierarchy import Hierarchy

Level = str | int | Sequence[str]  # its name, its position from the top, or its series' names


def aggregates_of(hierarchy: "Hierarchy") -> Indices:
    return np.setdiff1d(np.arange(hierarchy.n_series), hierarchy.bottom)


def series_of_level(hierarchy: "Hierarchy", level: Level) -> Indices:
    if isinstance(level, list | tuple | np.ndarray | pd.Index):
        positions = pd.Index(hierarchy.names).get_indexer(pd.Index([str(name) for name in level]))
        if (positions < 0).any():
            unknown = [repr(name) for name, i in zip(level, positions, strict=True) if i < 0]
            raise OptionError(f"level lists series that the hierarchy lacks: {listing(unknown)}.")
        return positions
    levels = hierarchy.levels
    if isinstance(level, int | np.integer) and 0 <= level < len(levels):
        level = list(levels)[level]
    require_choice("level", level, levels)
    series = levels[str(level)]
    # In an unbalanced tree, a branch that ends above the level stands for itself.
    uncovered = abs(hierarchy.S[series]).sum(axis=0) == 0
    return np.concatenate([series, hierarchy.bottom[uncovered]])


def disjoint_groups(hierarchy: "Hierarchy", series: Indices) -> list[Indices]:
    """The series in groups that share no bottom series, each in the first group that has room for it.

    A level of a tree, or of crossed keys, is one group. The "aggregates" of a crossed summing matrix are several.
    """
    rows = hierarchy.S[series]
    if np.bincount(rows.indices).max(initial=0) <= 1:
        return [series]
    groups: list[tuple[list[int], set[int]]] = []
    for one, parts in zip(series.tolist(), np.split(rows.indices, rows.indptr[1:-1]), strict=True):
        group = next((group for group in groups if group[1].isdisjoint(parts)), None)
        if group is None:
            group = [], set()
            groups.append(group)
        members, covered = group
        members.append(one)
        covered.update(parts)
    return [np.array(members) for members, _ in groups]


class Forest(NamedTuple):
    """Series, each with its parent's position in `series` (−1 for a root) and its depth."""

    series: Indices
    parent: Indices
    depth: Indices


def as_forest(S: sparse.csr_array, bottom: Indices, series: Indices) -> Forest | None:
    """The given series as trees, or None if they cross or are not plain sums.

    Of several series with the same parts, the one listed first is the parent, and a bottom series the child.
    """
    series = series[np.lexsort((np.isin(series, bottom), -np.diff(S.indptr)[series]))]
    chains = S[series].tocsc()  # each column lists one bottom series' ancestors, from the largest down
    chains.sort_indices()
    if (chains.data != 1).any():
        return None
    place = np.arange(chains.nnz) - np.repeat(chains.indptr[:-1], np.diff(chains.indptr))
    above = np.where(place > 0, np.roll(chains.indices, 1), -1)
    parent = np.full(len(series), -1)
    depth = np.zeros(len(series), np.intp)
    parent[chains.indices] = above
    depth[chains.indices] = place
    return Forest(series, parent, depth) if np.array_equal(parent[chains.indices], above) else None


def largest_forest(S: sparse.csr_array, bottom: Indices) -> Forest:
    """As many of the series as make trees. They are taken from the smallest up, except any that crosses them."""
    if forest := as_forest(S, bottom, np.arange(S.shape[0])):
        return forest
    sizes = np.diff(S.indptr)
    roots = bottom.copy()  # for each bottom series, the largest one so far that it is a part of
    taken = bottom.tolist()
    aggregates = np.setdiff1d(np.flatnonzero(sizes), bottom)
    for series in aggregates[np.argsort(sizes[aggregates], kind="stable")].tolist():
        entries = slice(S.indptr[series], S.indptr[series + 1])
        parts = S.indices[entries]
        if (S.data[entries] == 1).all() and sizes[np.unique(roots[parts])].sum() == len(parts):
            roots[parts] = series
            taken.append(series)
    forest = as_forest(S, bottom, np.sort(taken))
    assert forest is not None
    return forest


def require_whole_weights(hierarchy: "Hierarchy", advice: str) -> None:
    S = hierarchy.S
    if len(fractions := np.flatnonzero(S.data != np.rint(S.data))):
        name = hierarchy.names[np.searchsorted(S.indptr, fractions[0], side="right") - 1]
        raise HierarchyError(
            f"{name!r} takes a part with the weight {S.data[fractions[0]]:.6g}, so whole numbers do not add up to it. "
            f"{advice}, or leave that series out."
        )


def levels_by_depth(S: sparse.csr_array, bottom: Indices) -> dict[str, Indices]:
    """Levels for a hierarchy without keys: by depth in a tree, and otherwise only aggregates and bottom."""
    everything = np.arange(S.shape[0])
    forest = as_forest(S, bottom, everything)
    if forest is None:
        return {"aggregates": np.setdiff1d(everything, bottom), "bottom": np.sort(bottom)}
    return {f"level {d}": np.sort(forest.series[forest.depth == d]) for d in range(forest.depth.max() + 1)}
