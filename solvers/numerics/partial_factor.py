"""Cholesky's factor of a symmetric matrix on a set of its rows, kept up to date as rows join and leave.

The matrix is H + diag(diagonal). Only H's upper triangle is read.
"""

from typing import NamedTuple

import numpy as np

from .blas import dot, substitute_forwards
from .compilation import compiled, inner
from .dense import cholesky
from .maps import Array, Indices, Mask

_LEAST_DAMPING = 1e-13  # collinear regressors make H singular
_ROWS_PER_UPDATE = 12  # a new factor costs about as much as one update for every so many rows


class PartialFactor(NamedTuple):
    """U[:n, :n] is the factor on the rows order[:n], where n = size[0]."""

    U: Array
    order: Indices
    size: Indices
    diagonal: Array  # that it was made with
    damping: Array  # one number: the share by which the matrix's diagonal is raised


@compiled
def empty_factor(capacity: int) -> PartialFactor:
    U = np.empty((capacity, capacity))
    damping = np.full(1, _LEAST_DAMPING)
    return PartialFactor(U, np.empty(capacity, np.intp), np.zeros(1, np.intp), np.zeros(capacity), damping)


@compiled
def fit_to_rows(factor: PartialFactor, H: Array, diagonal: Array, wanted: Mask) -> bool:
    """Bring the factor to the wanted rows. If they are not positive definite, raise the damping and return False."""
    is_in = np.zeros(len(wanted), np.bool_)
    for a in range(factor.size[0]):
        is_in[factor.order[a]] = True
    changes = 0
    for i in range(len(wanted)):
        changes += wanted[i] != is_in[i]
        if diagonal[i] != factor.diagonal[i]:
            changes += len(wanted)
            factor.diagonal[i] = diagonal[i]
    if changes * _ROWS_PER_UPDATE <= factor.size[0]:
        for a in range(factor.size[0] - 1, -1, -1):
            if not wanted[factor.order[a]]:
                _remove(factor.U, factor.order, a, factor.size[0])
                factor.size[0] -= 1
        is_definite = True
        for i in range(len(wanted)):
            if is_definite and wanted[i] and not is_in[i]:
                is_definite = _append(factor, H, i)
        if is_definite:
            return True
    return _factor_afresh(factor, H, wanted)


@inner
def _factor_afresh(factor: PartialFactor, H: Array, wanted: Mask) -> bool:
    U, order, size, diagonal, damping = factor
    n = 0
    for i in range(len(wanted)):
        if wanted[i]:
            order[n] = i
            n += 1
    for a in range(n):
        source = H[order[a]]
        target = U[a, a:n]
        for b, column in enumerate(order[a:n]):
            target[b] = source[np.uintp(column)]
        U[a, a] = (U[a, a] + diagonal[order[a]]) * (1 + damping[0])
    is_definite = cholesky(U, n)
    size[0] = n if is_definite else 0
    if not is_definite:
        damping[0] *= 100
    return is_definite


@inner
def _remove(U: Array, order: Indices, place: int, n: int) -> None:
    """Remove a column from the factor. That leaves U one diagonal too many, which Givens rotations clear."""
    for a in range(place + 1):
        row = U[a, place:n]
        for b in range(len(row) - 1):
            row[b] = row[b + 1]
    for a in range(place, n - 1):
        order[a] = order[a + 1]
        upper = U[a, a : n - 1]
        lower = U[a + 1, a + 1 : n]
        length = np.hypot(upper[0], lower[0])
        cosine = upper[0] / length
        sine = lower[0] / length
        upper[0] = length
        for b in range(1, len(upper)):
            above = upper[b]
            below = lower[b]
            upper[b] = cosine * above + sine * below
            lower[b - 1] = cosine * below - sine * above


@inner
def _append(factor: PartialFactor, H: Array, i: int) -> bool:
    U, order, size, diagonal, damping = factor
    n = size[0]
    column = np.empty(n)
    for a in range(n):
        column[a] = H[min(order[a], i), max(order[a], i)]
    substitute_forwards(U, column)
    square = (H[i, i] + diagonal[i]) * (1 + damping[0]) - dot(column, column)
    if not square > 0:
        return False
    for a in range(n):
        U[a, n] = column[a]
    U[n, n] = np.sqrt(square)
    order[n] = i
    size[0] += 1
    return True
