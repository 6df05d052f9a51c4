"""Pivots for the entrywise lasso.

Entry a = (i, j) of G has the index ik + j, and the Hessian is H_ab = Q_ii' Γ_jj' with Γ = X'X/T. The Cholesky factor
L of its active part is updated as entries come and go.
"""

import numpy as np

from ..numerics.blas import dot
from ..numerics.compilation import compiled
from ..numerics.maps import Array, Indices

_DAMPING = 1e-12  # so that a dependent entry gives a long step along the null space, which another entry's exit ends


@compiled
def _forward(L: Array, b: Array, count: int) -> None:
    for a in range(count):
        b[a] = (b[a] - dot(L[a, :a], b[:a])) / L[a, a]


@compiled
def _backward(L: Array, b: Array, count: int) -> None:
    for a in range(count - 1, -1, -1):
        value = b[a] = b[a] / L[a, a]
        row = L[a]
        for c in range(a):
            b[c] -= value * row[c]


@compiled
def _remove(L: Array, place: int, count: int) -> None:
    """Delete a row, and restore the triangle by Givens rotations, one row at a time."""
    cosines = np.empty(count)
    sines = np.empty(count)
    for a in range(place, count - 1):
        source = L[a + 1]
        row = L[a]
        row[:place] = source[:place]
        carry = source[place]
        for c in range(place, a):
            row[c] = cosines[c] * carry + sines[c] * source[c + 1]
            carry = cosines[c] * source[c + 1] - sines[c] * carry
        row[a] = np.hypot(carry, source[a + 1])
        cosines[a] = carry / row[a]
        sines[a] = source[a + 1] / row[a]


@compiled
def improve(
    Q: Array, gram: Array, G: Array, pull: Array, lam: float, entrants: Indices, members: Indices, L: Array, count: int
) -> tuple[int, int]:
    """Admit the entrants, then go to the best point with the members' signs, dropping those that reach zero.

    Returns the number of members and of pivots. G, `members` and L change in place.
    """
    k = G.shape[1]
    values = G.ravel()
    pulls = pull.ravel()
    for entry in entrants:
        i = entry // k
        j = entry % k
        row = L[count]
        for a in range(count):
            row[a] = Q[i, members[a] // k] * gram[j, members[a] % k]
        _forward(L, row, count)
        diagonal = Q[i, i] * gram[j, j]
        row[count] = np.sqrt(max(diagonal - dot(row[:count], row[:count]), 0.0) + _DAMPING * diagonal)
        members[count] = entry
        count += 1
    signs = np.empty(count)
    residual = np.empty(count)
    pivots = len(entrants)
    for a in range(count):
        signs[a] = np.sign(values[members[a]] if values[members[a]] != 0 else pulls[members[a]])
        residual[a] = pulls[members[a]] - lam * signs[a]
    while count:
        step = residual[:count].copy()
        _forward(L, step, count)
        _backward(L, step, count)
        length = 1.0
        for a in range(count):
            if step[a] * signs[a] < 0:
                length = min(length, -values[members[a]] / step[a])
        for a in range(count - 1, -1, -1):
            leaves = step[a] * signs[a] < 0 and -values[members[a]] / step[a] <= length
            values[members[a]] = 0.0 if leaves else values[members[a]] + length * step[a]
            residual[a] *= 1 - length
            if leaves:
                _remove(L, a, count)
                count = count - 1
                pivots = pivots + 1
                for c in range(a, count):
                    members[c] = members[c + 1]
                    signs[c] = signs[c + 1]
                    residual[c] = residual[c + 1]
        if length == 1:
            break
    return count, pivots
