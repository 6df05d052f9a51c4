"""Hierarchies of only some of the series, or with some of them more than once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.linalg import inv

from ..arrays import Array, Indices, Mask
from ..solvers.numerics.memory import require_memory
from .hierarchy import Hierarchy

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class _Rebased(Hierarchy):
    """Some of its bottom series are aggregates of the whole, so it remembers each series' true size."""

    true_sizes: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def sizes(self) -> Array:
        return self.true_sizes


@dataclass(frozen=True, eq=False, repr=False)
class Repeated(_Rebased):
    """It has a series for each of several models' forecasts, so its summing matrix repeats rows of another's."""

    series: Indices = field(default_factory=lambda: np.zeros(0, np.intp))  # in that other hierarchy
    models: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    @classmethod
    def of(cls, hierarchy: Hierarchy, names: list[str], series: Indices, models: Indices) -> "Repeated":
        """Every series of the hierarchy is among the `series`."""
        bottom = np.unique(series, return_index=True)[1][hierarchy.bottom]
        return cls(hierarchy.S[series], names, bottom, None, None, None, hierarchy.sizes[series], series, models)


class Part(NamedTuple):
    hierarchy: Hierarchy
    to_whole: sparse.csr_array  # its coherent values, times this, are all m series


def without_bottom(hierarchy: Hierarchy, is_removed: Mask) -> Hierarchy:
    """Nor the aggregates that this leaves empty."""
    S = hierarchy.S[:, ~is_removed]
    is_kept = np.diff(S.indptr) > 0
    positions = np.cumsum(is_kept) - 1
    names = [name for name, kept in zip(hierarchy.names, is_kept, strict=True) if kept]
    keys = None if hierarchy.keys is None else hierarchy.keys[is_kept].reset_index(drop=True)
    return Hierarchy(S[is_kept], names, positions[hierarchy.bottom[~is_removed]], keys, _levels_of(hierarchy, is_kept))


def determining_rows(hierarchy: Hierarchy, is_given: Mask) -> Indices:
    """The row that determines each bottom series: its own, or a given aggregate that gives it away, or else −1."""
    rows = np.where(is_given[hierarchy.bottom], hierarchy.bottom, -1)
    aggregates = np.setdiff1d(np.flatnonzero(is_given), hierarchy.bottom)
    aggregates = aggregates[np.argsort(np.diff(hierarchy.S.indptr)[aggregates], kind="stable")]
    while True:  # an aggregate with one unknown part gives that part
        unknown = np.flatnonzero(rows < 0)
        links = hierarchy.S[aggregates][:, unknown]
        single = np.flatnonzero(np.diff(links.indptr) == 1)
        if not len(single):
            break
        found, first = np.unique(links.indices[links.indptr[single]], return_index=True)
        rows[unknown[found]] = aggregates[single[first]]
    useful = np.flatnonzero(np.diff(links.indptr))
    if 0 < len(unknown) <= len(useful):  # crossed groups may give several parts only together
        require_memory(24.0 * len(unknown) * len(useful), "Solving for the series without forecasts", "Give theirs.")
        R, order = qr(links[useful].toarray().T, mode="r", pivoting=True)
        if np.abs(np.diag(R)).min() > _ROUNDING * abs(R[0, 0]):
            rows[unknown] = aggregates[useful[order[: len(unknown)]]]
    return rows


def part_of(hierarchy: Hierarchy, is_given: Mask, determining: Indices) -> Part:
    """The given series, with the `determining` ones at the bottom."""
    is_direct = determining == hierarchy.bottom
    S = hierarchy.S
    if not is_direct.all():
        identity = sparse.eye_array(hierarchy.n_bottom, format="csr")
        equations = S[determining[~is_direct]]
        known = identity[~is_direct] - equations[:, is_direct] @ identity[is_direct]
        inverse = sparse.csr_array(inv(sparse.csc_array(equations[:, ~is_direct])).reshape(len(known.indptr) - 1, -1))
        S = S[:, is_direct] @ identity[is_direct] + S[:, ~is_direct] @ (inverse @ known)
        S = sparse.csr_array(S * (abs(S) > _ROUNDING))
        S.eliminate_zeros()
    bottom = (np.cumsum(is_given) - 1)[determining]
    names = [name for name, given in zip(hierarchy.names, is_given, strict=True) if given]
    part = _Rebased(S[is_given], names, bottom, None, _levels_of(hierarchy, is_given), None, hierarchy.sizes[is_given])
    selection = sparse.eye_array(len(names), format="csr")[:, bottom]
    return Part(part, sparse.csr_array(selection @ S.T))


def _levels_of(hierarchy: Hierarchy, is_kept: Mask) -> dict[str, Indices]:
    positions = np.cumsum(is_kept) - 1
    levels = {name: positions[members[is_kept[members]]] for name, members in hierarchy.levels.items()}
    return {name: members for name, members in levels.items() if len(members)}


def bottom_names(hierarchy: Hierarchy, which: Mask | slice = slice(None)) -> list[str]:
    return [hierarchy.names[i] for i in hierarchy.bottom[which]]
