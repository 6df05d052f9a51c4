"""Find the series of a level."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import OptionError, listing, require_choice
from ..solvers.numerics.maps import Indices
from .aggregation import Aggregation

Level = str | int | Sequence[str]  # its name, its position from the top, or its series' names


def series_of_level(hierarchy: Aggregation, level: Level) -> Indices:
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


def disjoint_groups(hierarchy: Aggregation, series: Indices) -> list[Indices]:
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
