"""Solve with S⊥' diag(weights) S⊥ + diag(damping), for one S⊥ and many weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from ..numerics.linalg import factor_in_order
from ..numerics.maps import Array, Indices

Solve = Callable[[Array], Array]  # for a vector, or for columns
Factorise = Callable[[Array, Array], Solve]  # from the weights and the damping. It may spoil its last result.

_FEW_CONSTRAINTS = 200
_MOST_PAIRS = 1e7


def factoriser(S_perp: Array | sparse.csc_array) -> Factorise:
    """The quickest way for an S⊥ of this size."""
    if isinstance(S_perp, np.ndarray):
        return lambda weights, damping: _solve_dense((S_perp.T * weights) @ S_perp, damping)
    by_series = sparse.csr_array(S_perp).sorted_indices()
    if np.sum(np.diff(by_series.indptr) ** 2.0) / 2 > _MOST_PAIRS:
        return partial(_solve_afresh, S_perp)
    pairs = _Pairs(by_series)
    return pairs.solve_dense if S_perp.shape[1] <= _FEW_CONSTRAINTS else pairs.solve_sparse


def _solve_dense(normal: Array, damping: Array) -> Solve:
    factors = lu_factor(normal + np.diag(damping), overwrite_a=True, check_finite=False)
    return lambda b: lu_solve(factors, b, check_finite=False)


def _solve_afresh(S_perp: sparse.csc_array, weights: Array, damping: Array) -> Solve:
    return factor_in_order(S_perp.T @ sparse.diags_array(weights) @ S_perp + sparse.diags_array(damping)).solve


class _Pairs:
    """Each series adds its weight to one entry for every pair of its constraints. Those places never change."""

    def __init__(self, by_series: sparse.csr_array) -> None:
        size = by_series.shape[1]
        first, second, starts = _pairs_within_rows(by_series.indptr)
        places = by_series.indices[second].astype(np.intp) * size + by_series.indices[first]
        places, entries = np.unique(places, return_inverse=True)
        products = by_series.data[first] * by_series.data[second]
        self._to_entries = sparse.csc_array((products, entries, starts), (len(places), by_series.shape[0]))
        self._columns, self._rows = np.divmod(places, size)
        column_starts = np.searchsorted(self._columns, np.arange(size + 1))
        self._upper = sparse.csc_matrix((np.zeros(len(places)), self._rows, column_starts), (size, size))
        self._diagonal = column_starts[1:] - 1
        self._factor: Any = None

    def solve_dense(self, weights: Array, damping: Array) -> Solve:
        normal = np.zeros(self._upper.shape)
        normal[self._rows, self._columns] = normal[self._columns, self._rows] = self._to_entries @ weights
        return _solve_dense(normal, damping)

    def solve_sparse(self, weights: Array, damping: Array) -> Solve:
        """QDLDL keeps its ordering and the pattern of its factor from one call to the next."""
        import qdldl

        self._upper.data = self._to_entries @ weights
        self._upper.data[self._diagonal] += damping
        if self._factor is None:
            self._factor = qdldl.Solver(self._upper, upper=True)
        else:
            self._factor.update(self._upper, upper=True)
        return partial(np.apply_along_axis, self._factor.solve, 0)


def _pairs_within_rows(row_starts: Indices) -> tuple[Indices, Indices, Indices]:
    """Every pair of stored entries first ≤ second that share a row, and where each row's pairs start."""
    counts = np.diff(row_starts)
    entries = np.arange(row_starts[-1])
    partners = np.repeat(row_starts[1:], counts) - entries
    pair_starts = np.concatenate([[0], np.cumsum(partners)])
    first = np.repeat(entries, partners)
    second = first + np.arange(len(first)) - pair_starts[first]
    return first, second, pair_starts[row_starts]
