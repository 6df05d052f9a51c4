"""Rank-revealing factorisations that stay accurate when columns differ greatly in size."""

import numpy as np
from scipy.linalg import LinAlgError, lapack, qr, svd

from .maps import Array, Factored, LinearMap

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
    """Then the small matrix AA' is many times cheaper than a factorisation of A."""
    return A.size >= _LARGE and A.shape[1] >= 2 * len(A)


def row_basis(A: Array) -> tuple[Array, LinearMap | None]:
    """L with LL' = AA' and no more columns than rows, and the rotation that takes L back to A, if it is not A."""
    if A.shape[1] <= len(A):
        return A, None
    if not is_large_and_wide(A):
        Q, L, Vt = rank_factors(A)
        return (Q @ L, Factored(len(L), np.arange(len(L)), Vt)) if len(L) else _nothing(A)
    squares, U = np.linalg.eigh(A @ A.T)
    if not (kept := squares > 16 * _EPS * max(squares[-1], 0.0)).any():
        return _nothing(A)
    U, s = U[:, kept], np.sqrt(squares[kept])
    return U * s, Factored(len(s), np.arange(len(s)), (U / s).T, right=A)


def _nothing(zeros: Array) -> tuple[Array, LinearMap]:
    return zeros[:, :1], Factored(1, np.zeros(1, np.intp), zeros[:1])


def row_factor(A: Array) -> Array:
    """L with LL' = AA' and no more columns than rows: A, rotated."""
    if is_large_and_wide(A):
        return row_basis(A)[0]
    return A if A.shape[1] <= len(A) else np.transpose(np.linalg.qr(A.T, mode="r"))
