"""A quick guess at bounded_step.py's answer."""

import numpy as np

from .blas import cholesky, cholesky_solve, compiled, dot
from .maps import Array

_MAX_ROUNDS = 6
_DAMPING = 1e-13


@compiled
def hasty_step(H: Array, diagonal: Array, g: Array, d: Array) -> Array:
    """Each round stops all the entries that pass their bound, not just the first. The step may fail to descend."""
    step, index, size = np.zeros(len(d)), np.arange(len(d)), len(d)
    for _ in range(_MAX_ROUNDS):
        U, move = np.empty((size, size)), np.empty(size)
        for a in range(size):
            step[index[a]] = 0.0
        for a in range(size):
            row = H[index[a]]
            for b in range(a, size):
                U[a, b] = row[index[b]]
            U[a, a] = (U[a, a] + diagonal[index[a]]) * (1 + _DAMPING)
            move[a] = g[index[a]] - dot(row, step)
        if not cholesky(U):
            break
        cholesky_solve(U, move)
        left = 0
        for a in range(size):
            i = index[a]
            step[i] = max(move[a], -d[i])
            if move[a] > -d[i]:
                index[left] = i
                left += 1
        if left == size:
            break
        size = left
    return step
