"""Products and triangular solves for compiled kernels: by tiles while the matrices fit in a core's cache, else by BLAS.

Matrices are C-ordered.
"""

import numpy as np

from . import blas
from .compilation import IS_INTERPRETED, compiled, inner
from .maps import Array, Indices
from .tile import HEIGHT, IS_FAST, WIDTH, reduce_tile, set_tile, solve_tile

_MOST_ENTRIES = 130_000 if IS_FAST and not IS_INTERPRETED else -1  # in an operand
_ROWS_IN_CACHE = 16 * HEIGHT


@compiled
def scaled_rows(A: Array, rows: Indices, scale: Array, width: int) -> Array:
    """Copy out the block (diag(scale) A)[rows, :width]."""
    out = np.empty((len(rows), width))
    for i, j in enumerate(rows):
        factor = scale[j]
        for t in range(width):
            out[i, t] = factor * A[j, t]
    return out


@compiled
def as_columns(A: Array, rows: Indices) -> Array:
    """Copy out the chosen rows of A, transposed."""
    out = np.empty((A.shape[1], len(rows)))
    for t in range(len(out)):
        for i, j in enumerate(rows):
            out[t, i] = A[j, t]
    return out


@compiled
def multiply_rows(out: Array, A: Array, B: Array, rows: Indices, lengths: Indices) -> None:
    """Set out[rows] to A[rows] B. Row j of A is zero past lengths[j], which must not decrease along `rows`."""
    if B.size > _MOST_ENTRIES:
        products = blas.product(scaled_rows(A, rows, np.ones(len(A)), len(B)), B)
        for i, j in enumerate(rows):
            for c in range(B.shape[1]):
                out[j, c] = products[i, c]
        return
    for first in range(0, len(rows), _ROWS_IN_CACHE):
        for left in range(0, out.shape[1], WIDTH):
            for top in range(first, min(first + _ROWS_IN_CACHE, len(rows)), HEIGHT):
                depth = lengths[rows[min(top + HEIGHT, len(rows)) - 1]]
                set_tile(out, A, B, top, left, depth, rows)


@compiled
def subtract_column_products(out: Array, A: Array, B: Array) -> None:
    """Take A'B from the first rows of out."""
    rows = out[: A.shape[1]]
    if not A.size:
        return
    if max(A.size, B.size) > _MOST_ENTRIES:
        blas.subtract_column_products(rows, A, B, B.shape[1])
        return
    At = A.T
    for top in range(0, len(rows), HEIGHT):
        for left in range(0, rows.shape[1], WIDTH):
            reduce_tile(rows, At, B, top, left, len(B), None)


@compiled
def column_gram(A: Array) -> Array:
    """The upper triangle of A'A. The rest is undefined."""
    if A.size > _MOST_ENTRIES:
        return blas.column_gram(A)
    n = A.shape[1]
    out = np.empty((n, n))
    At = A.T
    for top in range(0, n, HEIGHT):
        for left in range(top, n, WIDTH):
            set_tile(out, At, A, top, left, len(A), None)
    return out


@compiled
def cholesky(A: Array, n: int) -> bool:
    """Factor A in place, as `blas.cholesky` does, but spoil its lower triangle."""
    if n * n > 2 * _MOST_ENTRIES:
        return blas.cholesky(A, n)
    At = A.T
    block = A[:n, :n]
    for top in range(0, n, HEIGHT):
        bottom = min(top + HEIGHT, n)
        reduce_tile(A[:n, :bottom], At, A, top, top, top, None)
        if not _factor_block(A, top, bottom):
            return False
        for left in range(bottom, n, WIDTH):
            solve_tile(block, At, A, top, left, top, None)
    return True


@inner
def _factor_block(A: Array, top: int, bottom: int) -> bool:
    for i in range(top, bottom):
        if not A[i, i] > 0:
            return False
        A[i, i] = np.sqrt(A[i, i])
        for j in range(i + 1, bottom):
            A[i, j] /= A[i, i]
        for later in range(i + 1, bottom):
            for j in range(later, bottom):
                A[later, j] -= A[i, later] * A[i, j]
    return True


@compiled
def solve_triangle(U: Array, B: Array, transposed: bool) -> None:
    """Multiply the first len(U) rows of B, on the left, by U⁻¹ or by its transpose."""
    if max(U.size, B.size) > _MOST_ENTRIES:
        blas.divide_columns(B, U, transposed)
        return
    # With its rows and columns reversed, an upper triangle is a lower one.
    L = U.T[::1, ::1] if transposed else U[::-1, ::-1]
    rows = B[: len(U)][:: 1 if transposed else -1]
    for left in range(0, B.shape[1], WIDTH):
        for top in range(0, len(U), HEIGHT):
            solve_tile(rows, L, rows, top, left, top, None)
