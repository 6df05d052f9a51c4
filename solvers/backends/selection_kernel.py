"""The sparse-G lasso for fixed scales, compiled (symbols as in scaled_lassos.py). S comes as its three CSR arrays."""

import numpy as np

from ..maps import Array, Indices
from .blas import cholesky, cholesky_inverse, cholesky_solve, compiled, divide_rows, dot, row_gram

Rows = tuple[Indices, Indices, Array]

_SINGULAR = 1e-7  # a pivot of the Cholesky factor, relative to its column


@compiled
def closed_form(S: Rows, y: Array, Q_inverse: Array, d: Array) -> tuple[float, float, Array, Array, Array, Array]:
    """tr M + e'θ, which is infinite if S'DS is singular; ½θ'Q⁻¹θ; C; SM; u; and Cholesky's factor of Q⁻¹ + ρI."""
    (starts, columns, values), m, n = S, len(y), len(Q_inverse)
    M, SM, u, e, least = np.zeros((n, n)), np.zeros((m, n)), y.copy(), np.zeros(n), np.empty(n)
    for j in range(m):
        for a in range(starts[j], starts[j + 1] if d[j] > 0 else 0):
            row, weight = M[columns[a]], d[j] * values[a]
            for b in range(a, starts[j + 1]):
                row[columns[b]] += weight * values[b]
    for c in range(n):
        least[c] = _SINGULAR * np.sqrt(M[c, c])
    regular = cholesky(M)
    for c in range(n):
        regular = regular and M[c, c] > least[c]
    if not regular:
        return np.inf, np.inf, SM, SM, u, M
    cholesky_inverse(M)
    for j in range(m):
        row = SM[j]
        for a in range(starts[j], starts[j + 1]):
            source, weight = M[columns[a]], values[a]
            for c in range(n):
                row[c] += weight * source[c]
        for c in range(n):
            e[c] -= d[j] * y[j] * row[c]
    aligned = rho = loss = 0.0
    for j in range(m):
        for a in range(starts[j], starts[j + 1]):
            u[j] += values[a] * e[columns[a]]
        rho += d[j] * u[j] ** 2
    factor, theta, C = Q_inverse.copy(), e.copy(), np.empty((m, n))
    for c in range(n):
        factor[c, c] += rho
        aligned += M[c, c]
    if not cholesky(factor):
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
    """(SMS') ∘ CC' + (uu') ∘ C (Q⁻¹ + ρI)⁻¹ C'."""
    (starts, columns, values), size, n = S, len(members), C.shape[1]
    pulls, bent = np.empty((size, n)), np.empty((size, n))
    for a, j in enumerate(members):
        for c in range(n):
            pulls[a, c], bent[a, c] = C[j, c], C[j, c] * u[j]
    divide_rows(bent, factor, False)
    H, rest = row_gram(pulls), row_gram(bent)
    for a in range(size):
        for b in range(a, size):
            span, row = 0.0, SM[members[a]]
            for entry in range(starts[members[b]], starts[members[b] + 1]):
                span += values[entry] * row[columns[entry]]
            H[a, b] = H[b, a] = span * H[a, b] + rest[a, b]
    return H
