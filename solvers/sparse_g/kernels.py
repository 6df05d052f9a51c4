"""The compiled parts of the sparse-G lassos (symbols as in closed_forms.py). S comes as its three CSR arrays."""

import numpy as np
from numpy.typing import NDArray

from ..numerics.blas import (
    cholesky,
    cholesky_inverse,
    cholesky_solve,
    column_gram,
    divide_rows,
    dot,
    row_gram,
    subtract_column_products,
)
from ..numerics.compilation import compiled
from ..numerics.maps import Array, Indices

Rows = tuple[NDArray[np.uintp], NDArray[np.uintp], Array]

_SINGULAR = 1e-7  # a pivot of the Cholesky factor, relative to its column
_MOST_CANCELLATION = 1e3


@compiled
def invert_by_cholesky(S: Rows, d: Array, M: Array) -> bool:
    """Turn M from zero into (S'DS)⁻¹. False if there is none."""
    starts, columns, values = S
    n = len(M)
    for j in range(len(d)):
        for a in range(starts[j], starts[j + 1] if d[j] > 0 else starts[j]):
            row = M[columns[a]]
            weight = d[j] * values[a]
            for b in range(a, starts[j + 1]):
                row[columns[b]] += weight * values[b]
    least = np.empty(n)
    for c in range(n):
        least[c] = _SINGULAR * np.sqrt(M[c, c])
    regular = cholesky(M, len(M))
    for c in range(n):
        regular = regular and M[c, c] > least[c]
    if regular:
        cholesky_inverse(M)
    return regular


@compiled
def invert_by_woodbury(S: Rows, d: Array, M: Array) -> bool:
    """The same, as a diagonal from the rows with one entry and an update of low rank from the others.

    False, with M left alone, where that would be slower or less accurate.
    """
    starts, columns, values = S
    n = len(M)
    spread = np.zeros(n)
    sums = np.empty(len(d), np.intp)
    rank = 0
    for j in range(len(d)):
        if starts[j + 1] - starts[j] == 1:
            spread[columns[starts[j]]] += d[j] * values[starts[j]] ** 2
        elif d[j] > 0:
            sums[rank] = j
            rank += 1
    for c in range(n):
        if not spread[c] > 0 or 2 * rank > n:
            return False
        spread[c] = 1 / np.sqrt(spread[c])
    if rank:
        Z = np.zeros((n, rank))
        for i in range(rank):
            root = np.sqrt(d[sums[i]])
            for a in range(starts[sums[i]], starts[sums[i] + 1]):
                Z[columns[a], i] += root * values[a] * spread[columns[a]]
        K = column_gram(Z)
        for i in range(rank):
            K[i, i] += 1
            if not K[i, i] < _MOST_CANCELLATION:
                return False
        cholesky(K, len(K))
        divide_rows(Z, K, False)
        update = np.empty((rank, n))
        for i in range(rank):
            for c in range(n):
                update[i, c] = Z[c, i] * spread[c]
        subtract_column_products(M, update, update, n)
    for c in range(n):
        M[c, c] += spread[c] ** 2
    return True


@compiled
def closed_form(S: Rows, y: Array, Q_inverse: Array, d: Array) -> tuple[float, float, Array, Array, Array, Array]:
    """Return tr M + e'θ, infinite if S'DS is singular; ½θ'Q⁻¹θ; C; SM; u; and Cholesky's factor of Q⁻¹ + ρI."""
    starts, columns, values = S
    m = len(y)
    n = len(Q_inverse)
    M = np.zeros((n, n))
    SM = np.zeros((m, n))
    u = y.copy()
    e = np.zeros(n)
    if not (invert_by_woodbury(S, d, M) or invert_by_cholesky(S, d, M)):
        return np.inf, np.inf, SM, SM, u, M
    for j in range(m):
        row = SM[j]
        for a in range(starts[j], starts[j + 1]):
            source = M[columns[a]]
            weight = values[a]
            for c in range(n):
                row[c] += weight * source[c]
        for c in range(n):
            e[c] -= d[j] * y[j] * row[c]
    aligned = rho = loss = 0.0
    for j in range(m):
        for a in range(starts[j], starts[j + 1]):
            u[j] += values[a] * e[columns[a]]
        rho += d[j] * u[j] ** 2
    factor = Q_inverse.copy()
    theta = e.copy()
    C = np.empty((m, n))
    for c in range(n):
        factor[c, c] += rho
        aligned += M[c, c]
    if not cholesky(factor, len(factor)):
        return np.inf, np.inf, SM, SM, u, M
    cholesky_solve(factor, theta)
    for c in range(n):
        loss += 0.5 * theta[c] * dot(Q_inverse[c], theta)
    for j in range(m):
        for c in range(n):
            C[j, c] = SM[j, c] + u[j] * theta[c]
    return aligned + dot(e, theta), loss, C, SM, u, factor


@compiled
def hessian(S: Rows, C: Array, SM: Array, u: Array, factor: Array, members: Indices) -> Array:
    """The Hessian (SMS') ∘ CC' + (uu') ∘ C (Q⁻¹ + ρI)⁻¹ C'."""
    starts, columns, values = S
    size = len(members)
    n = C.shape[1]
    pulls = np.empty((size, n))
    bent = np.empty((size, n))
    for a, j in enumerate(members):
        for c in range(n):
            pulls[a, c] = C[j, c]
            bent[a, c] = C[j, c] * u[j]
    divide_rows(bent, factor, False)
    H = row_gram(pulls)
    rest = row_gram(bent)
    for b in range(size):
        first = starts[members[b]]
        last = starts[members[b] + 1]
        for a in range(b + 1):
            span = 0.0
            row = np.uintp(members[a])
            for entry in range(first, last):
                span += values[entry] * SM[row, columns[entry]]
            H[a, b] = H[b, a] = span * H[a, b] + rest[a, b]
    return H


@compiled
def penalties(d: Array, norms: Array, t: Array) -> tuple[float, float, float]:
    """Σ t_j‖G_j‖; ½ Σ t_j² d_j; and the factor on C that makes it feasible in the dual."""
    penalty = smooth_penalty = 0.0
    excess = 1.0
    for j in range(len(d)):
        penalty += t[j] * d[j] * norms[j]
        smooth_penalty += 0.5 * t[j] ** 2 * d[j]
        excess = max(excess, norms[j] / t[j])
    return penalty, smooth_penalty, 1 / excess
