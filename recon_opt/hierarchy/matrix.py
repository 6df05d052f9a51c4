"""Build a hierarchy from a user's matrix: a summing matrix, or constraints Ay = 0."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular
from scipy.sparse.csgraph import connected_components

from ..arrays import Indices
from ..errors import HierarchyError, listing
from ..solvers.numerics.memory import require_memory

_LEAST_PIVOT = 1e-6  # relative to its row
_REDUNDANT = 1e-11  # what is left of an entry, relative to the terms that cancelled in it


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
    """Find, for each column of S, the row that is that bottom series itself.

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


def solve_constraints(A: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """S, whose columns span the solutions, and the rows of S that form the identity."""
    S, free = _substitute(A, *_definitions(A))
    rest = _product_without_noise(A, S)
    rest = rest[np.diff(rest.indptr) > 0]
    if rest.shape[0]:
        inner, still_free = _eliminate(rest)
        S = _product_without_noise(S, inner)
        free = free[still_free]
    if not len(free):
        raise HierarchyError(
            "Only zero satisfies these constraints: they are as many as the series. "
            "Check that A has one column for each series, and look for rows that contradict each other."
        )
    return S, free


def _product_without_noise(A: sparse.csr_array, B: sparse.csr_array) -> sparse.csr_array:
    product = A @ B
    product = sparse.csr_array(product * (abs(product) > _REDUNDANT * (abs(A) @ abs(B))))
    product.eliminate_zeros()
    return product


def _definitions(A: sparse.csr_array) -> tuple[Indices, Indices]:
    """Rows that each define a different series as a positive combination of others, and those series."""
    entries = A.tocoo()
    row = entries.row
    column = entries.col
    positive = entries.data > 0
    counts = np.diff(A.indptr)
    positives = np.bincount(row, positive, A.shape[0])
    largest = np.zeros(A.shape[0])
    np.maximum.at(largest, row, np.abs(entries.data))
    alone = np.where(positive, positives[row], (counts - positives)[row]) == 1
    usable = alone & (np.abs(entries.data) >= _LEAST_PIVOT * largest[row])
    # In parent − child = 0 both signs are alone. Follow the convention of the longer rows.
    usual_sign = np.sign(entries.data[usable & (counts[row] > 2)]).sum() >= 0
    candidates = np.flatnonzero(usable)
    candidates = candidates[np.lexsort((positive[candidates] != usual_sign, counts[row[candidates]] <= 2))]

    defined_by: dict[int, int] = {}
    used: set[int] = set()
    for r, series in zip(row[candidates].tolist(), column[candidates].tolist(), strict=True):
        if r not in used and series not in defined_by:
            defined_by[series] = r
            used.add(r)
    defined = np.array(list(defined_by), np.intp)
    rows = np.array(list(defined_by.values()), np.intp)
    if not len(rows):
        return rows, defined
    _, component = connected_components(A[rows][:, defined], connection="strong")
    acyclic = np.bincount(component)[component] == 1
    return rows[acyclic], defined[acyclic]


def _substitute(A: sparse.csr_array, rows: Indices, defined: Indices) -> tuple[sparse.csr_array, Indices]:
    """Expand the definitions down to the series that none defines."""
    identity = sparse.eye_array(A.shape[1], format="csr")
    free = np.setdiff1d(np.arange(A.shape[1]), defined)
    S = term = identity[:, free]
    if len(rows):
        pivots = A[rows][:, defined].diagonal()
        parts = sparse.diags_array(-1 / pivots) @ (A[rows] - sparse.diags_array(pivots) @ identity[defined])
        one_level_up = identity[:, defined] @ parts
        while (term := one_level_up @ term).nnz:
            S = S + term
    return sparse.csr_array(S), free


def _eliminate(A: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """The general case, by a pivoted QR of each independent block of constraints."""
    count, m = A.shape
    _, block = connected_components(sparse.block_array([[None, A], [A.T, None]]), directed=False)
    rows = []
    columns = []
    values = []
    solved = []
    by_block = np.argsort(block[:count], kind="stable")
    for members in np.split(by_block, np.flatnonzero(np.diff(block[by_block])) + 1):
        part = A[members]
        series = np.unique(part.indices)
        require_memory(
            24.0 * len(members) * len(series),
            f"Solving {len(members):,} linked constraints that are not plain sums",
            "Use Hierarchy.from_summing_matrix or Hierarchy.from_keys.",
        )
        dense = part[:, series].toarray()
        unit = np.ones(len(series))
        for _ in range(4):  # so that the rank does not depend on the series' or the constraints' units
            dense /= np.abs(dense).max(axis=1, keepdims=True)
            size = np.sqrt(np.abs(dense).max(axis=0))
            dense = dense / size
            unit = unit * size
        R, order = qr(dense, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(R)) > _REDUNDANT * abs(R[0, 0]))
        weights = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
        i, j = np.nonzero(np.abs(weights) > 1e-14)
        rows.append(series[order[i]])
        columns.append(series[order[rank + j]])
        values.append(weights[i, j] * unit[order[rank + j]] / unit[order[i]])
        solved.append(series[order[:rank]])
    free = np.setdiff1d(np.arange(m), np.concatenate(solved))
    weights = sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (m, m))
    return sparse.csr_array((weights + sparse.eye_array(m))[:, free]), free
