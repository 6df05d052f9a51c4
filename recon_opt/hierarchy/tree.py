"""Read parents and depths off a summing matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..solvers.numerics.maps import Indices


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


def levels_by_depth(S: sparse.csr_array, bottom: Indices) -> dict[str, Indices]:
    """Levels for a hierarchy without keys: by depth in a tree, and otherwise only aggregates and bottom."""
    everything = np.arange(S.shape[0])
    forest = as_forest(S, bottom, everything)
    if forest is None:
        return {"aggregates": np.setdiff1d(everything, bottom), "bottom": np.sort(bottom)}
    return {f"level {d}": np.sort(forest.series[forest.depth == d]) for d in range(forest.depth.max() + 1)}
