"""The sparse-G lasso for fixed scales, compiled (symbols as in scaled_lassos.py). S and e are in Q's eigenvectors."""

import numpy as np

from ..maps import Array, Indices
from .blas import cholesky, column_gram, compiled, divide_rows, dot, row_gram

_SINGULAR = 1e-7  # a pivot of the Cholesky factor, relative to its column


@compiled
def closed_form(S: Array, y: Array, q: Array, d: Array) -> tuple[float, float, Array, Array, Array, Array]:
    """tr M + e'θ, which is infinite if S'DS is singular; ½θ'Q⁻¹θ; C; Z with ZZ' = SMS'; u; and 1/(1/q + ρ)."""
    m, n = S.shape
    Z, u, gain, e = np.empty((m, n)), np.empty(m), np.empty(n), np.zeros(n)
    for j in range(m):
        root = np.sqrt(d[j])
        for c in range(n):
            Z[j, c] = root * S[j, c]
    U, least = column_gram(Z), np.empty(n)
    for c in range(n):
        least[c] = _SINGULAR * np.sqrt(U[c, c])
    regular = cholesky(U)
    for c in range(n):
        regular = regular and U[c, c] > least[c]
    if not regular:
        return np.inf, np.inf, Z, Z, u, gain
    Z = S.copy()
    divide_rows(Z, U, False)
    C = Z.copy()
    divide_rows(C, U, True)
    aligned = rho = loss = 0.0
    for j in range(m):
        aligned += d[j] * dot(C[j], C[j])
        for c in range(n):
            e[c] -= d[j] * y[j] * C[j, c]
    for j in range(m):
        u[j] = y[j] + dot(S[j], e)
        rho += d[j] * u[j] ** 2
    for c in range(n):
        gain[c] = 1 / (1 / q[c] + rho)
        aligned += gain[c] * e[c] ** 2
        e[c] *= gain[c]  # now θ
        loss += 0.5 * e[c] ** 2 / q[c]
    for j in range(m):
        for c in range(n):
            C[j, c] += u[j] * e[c]
    return aligned, loss, C, Z, u, gain


@compiled
def hessian(C: Array, Z: Array, u: Array, gain: Array, members: Indices) -> Array:
    """(SMS') ∘ CC' + (uu') ∘ C diag(gain) C'."""
    size, n, root = len(members), C.shape[1], np.sqrt(gain)
    spans, pulls, bent = np.empty((size, n)), np.empty((size, n)), np.empty((size, n))
    for a, j in enumerate(members):
        for c in range(n):
            spans[a, c], pulls[a, c], bent[a, c] = Z[j, c], C[j, c], C[j, c] * u[j] * root[c]
    H, G, rest = row_gram(spans), row_gram(pulls), row_gram(bent)
    for a in range(size):
        for b in range(a, size):
            H[a, b] = H[b, a] = H[a, b] * G[a, b] + rest[a, b]
    return H
