"""Check a user's matrix, and find the bottom series of a summing matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..errors import HierarchyError, listing


def as_sparse(matrix: Any, what: str) -> sparse.csr_array:
    """A float64 copy with no stored zeros."""
    try:
        if hasattr(matrix, "sparse"):  # a data frame of sparse columns
            matrix = matrix.sparse.to_coo()
        if not sparse.issparse(matrix):
            matrix = np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise HierarchyError(f"The {what} must hold numbers only, in rows of equal length ({error}).") from None
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise HierarchyError(f"The {what} must have rows and columns, but its shape is {matrix.shape}.")
    result = sparse.csr_array(matrix, dtype=float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    if not np.isfinite(result.data).all():
        entries = result.tocoo()
        at = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise HierarchyError(
            f"The {what} has {entries.data[at]} in row {entries.row[at]}, column {entries.col[at]}. "
            "Every entry must be finite."
        )
    return result


def bottom_rows(S: sparse.csr_array, names: list[str], named: Indices | None) -> Indices:
    """For each column of S, the row that is that bottom series itself.

    A parent with one child has the same row as the child. Then the bottom series are those `named` by a data
    frame's columns, or else a block at either end, or else the later rows.
    """
    m, n = S.shape
    counts = np.diff(S.indptr)
    if empty := [names[i] for i in np.flatnonzero(counts == 0)]:
        raise HierarchyError(f"The summing matrix has a row of zeros for {listing(empty)}. Remove such series.")
    rows = np.flatnonzero((counts == 1) & (S.data[S.indptr[:-1]] == 1))
    column = np.full(m, -1)
    column[rows] = S.indices[S.indptr[rows]]
    if named is not None and (named >= 0).all() and np.array_equal(column[named], np.arange(n)):
        return named
    if m >= n:
        for block in (np.arange(m - n, m), np.arange(n)):
            if np.array_equal(np.sort(column[block]), np.arange(n)):
                return block[np.argsort(column[block])]
    bottom = np.full(n, -1, dtype=np.intp)
    np.maximum.at(bottom, column[rows], rows)
    if (bottom < 0).any():
        raise HierarchyError(
            f"The {m} × {n} summing matrix has no row for the bottom series in column "
            f"{listing(np.flatnonzero(bottom < 0))}. It must be series × bottom series, and each column needs "
            "a row that is 1 there and 0 elsewhere."
        )
    return bottom
