"""Newton's step under non-negativity, by an active-set method."""

import numpy as np

from .blas import cholesky, cholesky_solve, compiled, dot
from .maps import Array

_MAX_FACTORISATIONS = 40
_LEAST_DAMPING = 1e-13  # collinear regressors make H singular


@compiled
def bounded_step(H: Array, diagonal: Array, g: Array, d: Array) -> Array:
    """The step Δ ≥ −d that minimises ½Δ'(H + diag(diagonal))Δ − g'Δ, for a full symmetric H.

    Every round lowers the model, so the step is useful even if the rounds run out.
    """
    n = len(d)
    step = np.zeros(n)
    free = np.empty(n, np.bool_)
    for i in range(n):
        free[i] = d[i] > 0
    index = np.empty(n, np.intp)
    damping = _LEAST_DAMPING
    for _ in range(_MAX_FACTORISATIONS):
        size = 0
        for i in range(n):
            if free[i]:
                index[size] = i
                size += 1
        U, move = np.empty((size, size)), np.empty(size)
        for a in range(size):
            i = index[a]
            for b in range(a, size):
                U[a, b] = H[i, index[b]]
            U[a, a] = (U[a, a] + diagonal[i]) * (1 + damping)
            move[a] = g[i] - dot(H[i], step) - diagonal[i] * step[i]
        if not cholesky(U):
            damping *= 100
            continue
        cholesky_solve(U, move)

        length = 1.0
        for a in range(size):
            if move[a] < 0:
                length = min(length, (d[index[a]] + step[index[a]]) / -move[a])
        for a in range(size):
            i = index[a]
            if move[a] < 0 and (d[i] + step[i]) / -move[a] <= length:
                step[i], free[i] = -d[i], False
            else:
                step[i] += length * move[a]
        if length < 1:
            continue

        released = False
        for i in range(n):
            if not free[i] and g[i] - dot(H[i], step) - diagonal[i] * step[i] > 1e-9 * abs(g[i]):
                free[i] = released = True
        if not released:
            break
    return step
