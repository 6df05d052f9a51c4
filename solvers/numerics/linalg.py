"""Factorisations: dense ones that stay accurate when columns differ greatly in size, and sparse ones of S⊥."""

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, lapack, qr, svd
from scipy.sparse.linalg import SuperLU, splu

from .maps import Array, Factored, Indices, LinearMap

_EPS = float(np.finfo(float).eps)
# Past this ratio of column norms an ordinary SVD loses the small columns in the rounding of the large.
_GRADED = 1e6
_LARGE = 1e6  # entries


def rank_factors(A: Array) -> tuple[Array, Array, Array]:
    """Q, L, Vt with A = Q L Vt, Q'Q = Vt Vt' = I, and L triangular of A's rank.

    The rank is judged on unit columns and the second factorisation is sorted and pivoted, so that every
    column keeps its own relative accuracy.
    """
    norms = np.linalg.norm(A, axis=0)
    if not norms.any():
        return np.zeros((len(A), 0)), np.zeros((0, 0)), np.zeros((0, A.shape[1]))
    Q, R, _ = qr(A / np.where(norms > 0, norms, 1.0), mode="economic", pivoting=True, check_finite=False)
    Q = Q[:, np.abs(np.diag(R)) > _EPS * max(*A.shape, 16)]
    order = np.argsort(-norms, kind="stable")
    V, R, pivots = qr(A[:, order].T @ Q, mode="economic", pivoting=True, check_finite=False)
    return Q[:, pivots], R.T, np.ascontiguousarray(V[np.argsort(order)].T)


def thin_svd(A: Array, negligible: float = 0.0) -> tuple[Array, Array, Array]:
    """U, s, Vt of A, without the singular values that are only rounding.

    Columns with a norm under `negligible` need no relative accuracy.
    """
    norms = np.linalg.norm(A, axis=0)
    if not norms.any():
        return np.zeros((len(A), 0)), np.zeros(0), np.zeros((0, A.shape[1]))
    if norms.max() > _GRADED * max(norms[norms > 0].min(), negligible):
        Q, L, Vt = rank_factors(A)
        s, U, V, work, _, _ = lapack.dgejsv(L, joba=0, jobr=0, jobp=0)  # Jacobi: small values stay accurate
        return Q @ U, s * (work[0] / work[1]), V.T @ Vt
    try:
        U, s, Vt = np.linalg.svd(A, full_matrices=False)
    except LinAlgError:
        U, s, Vt = svd(A, full_matrices=False, lapack_driver="gesvd")
    rank = np.count_nonzero(s > _EPS * max(*A.shape, 16) * s[0])
    return U[:, :rank], s[:rank], Vt[:rank]


def is_large_and_wide(A: Array) -> bool:
    """Whether A is so large and wide that AA' is many times cheaper to factor than A."""
    return A.size >= _LARGE and A.shape[1] >= 2 * len(A)


def row_basis(A: Array) -> tuple[Array, LinearMap | None]:
    """L with LL' = AA' and no more columns than rows, and the rotation that takes L back to A, if it is not A."""
    if A.shape[1] <= len(A):
        return A, None
    if not A.any():
        return A[:, :1], Factored(1, np.zeros(1, np.intp), A[:1])
    if not is_large_and_wide(A):
        Q, L, Vt = rank_factors(A)
        return Q @ L, Factored(len(L), np.arange(len(L)), Vt)
    squares, U = np.linalg.eigh(A @ A.T)
    kept = squares > 16 * _EPS * squares[-1]
    U = U[:, kept]
    s = np.sqrt(squares[kept])
    return U * s, Factored(len(s), np.arange(len(s)), (U / s).T, right=A)


def row_factor(A: Array) -> Array:
    """L with LL' = AA' and no more columns than rows: A, rotated."""
    if is_large_and_wide(A):
        return row_basis(A)[0]
    return A if A.shape[1] <= len(A) else np.transpose(np.linalg.qr(A.T, mode="r"))


def gram_factor(gram: Array) -> Array:
    """L with LL' = the positive semidefinite matrix whose lower triangle is given. Each row keeps its own accuracy."""
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1.0
    triangle, pivots, rank, _ = lapack.dpstrf(gram / np.outer(lengths, lengths), tol=16 * _EPS, lower=True)
    if not rank:
        return np.zeros((len(gram), 1))
    return np.tril(triangle)[np.argsort(pivots), :rank] * lengths[:, None]


def orthogonal_complement(S: sparse.csr_array, bottom: Indices) -> sparse.csc_array:
    """S⊥, with one column for each series outside `bottom`: that series minus the sum that defines it."""
    identity = sparse.eye_array(S.shape[0], format="csc")
    aggregates = np.delete(np.arange(S.shape[0]), bottom)
    return sparse.csc_array(identity[:, aggregates] - identity[:, bottom] @ S[aggregates].T)


def elimination_order(S_perp: sparse.csc_array) -> Indices:
    """Aggregates that overlap the fewest others first.

    On trees and crossed groups this fills in as little as SuperLU's minimum degree, which is slow on the
    total's dense row.
    """
    pattern = abs(S_perp)
    overlaps = np.diff((pattern.T @ pattern).indptr)
    return np.argsort(overlaps, kind="stable")


def factor_in_order(matrix: sparse.sparray) -> SuperLU:
    """LU without pivoting or reordering."""
    return splu(sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def totals(groups: Indices, values: Array, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    return np.asarray(np.bincount(groups.ravel(), values.ravel(), count), dtype=float)
