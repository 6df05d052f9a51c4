"""Block coordinate descent on a working set of the reduced problem (symbols as in reduction.py).

Only G = X'X and XtY = X'Y of the working set are read.
"""

import numpy as np

from ..numerics.blas import cholesky, cholesky_solve, dot, row_gram, row_products
from ..numerics.compilation import compiled
from ..numerics.maps import Array

_ANDERSON_DEPTH = 5


@compiled
def _sweep(G: Array, XtY: Array, B: Array, l1: float, ridge: Array) -> float:
    """Minimise exactly over each row in turn. Returns the worst relative breach of optimality met."""
    n, q = B.shape
    z = np.empty(q)
    active = np.empty(n, np.bool_)
    worst = 0.0
    for j in range(n):
        active[j] = dot(B[j], B[j]) > 0
    for j in range(n):
        for c in range(q):
            z[c] = XtY[j, c]
        for i in range(n):
            if active[i] and i != j:
                weight = G[j, i]
                row = B[i]
                for c in range(q):
                    z[c] -= weight * row[c]
        norm = np.sqrt(dot(z, z))
        curvature = G[j, j] + ridge[j]
        active[j] = norm > l1
        shrink = (1 - l1 / norm) / curvature if active[j] else 0.0
        change = 0.0
        for c in range(q):
            change += (shrink * z[c] - B[j, c]) ** 2
            B[j, c] = shrink * z[c]
        worst = max(worst, curvature * np.sqrt(change) / (l1 + ridge[j] * shrink * norm))
    return worst


@compiled
def _extrapolate(G: Array, XtY: Array, B: Array, moves: Array, l1: float, ridge: Array) -> None:
    """Anderson's extrapolation from the last sweeps' moves, kept only if it lowers the objective."""
    n, q = B.shape
    U = row_gram(moves)
    weights = np.ones(len(moves))
    for i in range(len(U)):
        U[i, i] *= 1 + 1e-12
    if not cholesky(U, len(U)):
        return
    cholesky_solve(U, weights)
    jump = np.zeros(n * q)
    total = weights.sum()
    passed = 0.0
    for i in range(1, len(moves)):
        passed += weights[i - 1] / total
        for e in range(n * q):
            jump[e] -= passed * moves[i, e]
    E = jump.reshape(n, q)
    midway = np.empty((q, n))
    for j in range(n):
        zero = dot(B[j], B[j]) == 0
        for c in range(q):
            E[j, c] = 0.0 if zero else E[j, c]
            midway[c, j] = B[j, c] + 0.5 * E[j, c]
    # The change is formed directly: the difference of two objectives would be lost in rounding.
    pull = row_products(G, midway)
    change = 0.0
    for j in range(n):
        square = dot(B[j], B[j])
        growth = 2 * dot(B[j], E[j]) + dot(E[j], E[j])
        if square > 0:
            change += dot(E[j], pull[j]) - dot(E[j], XtY[j]) + 0.5 * ridge[j] * growth
            change += l1 * growth / (np.sqrt(square) + np.sqrt(max(square + growth, 0.0)))
    if change < 0:
        flat = B.ravel()
        for e in range(n * q):
            flat[e] += jump[e]


@compiled
def descend(G: Array, XtY: Array, B: Array, l1: float, ridge: Array, breach: float, max_sweeps: int) -> int:
    """Sweep B in place until no row breaches optimality by more than `breach`. Returns the sweeps made."""
    flat = B.ravel()
    moves = np.empty((_ANDERSON_DEPTH, len(flat)))
    for sweep in range(max_sweeps):
        if sweep and sweep % _ANDERSON_DEPTH == 0:
            _extrapolate(G, XtY, B, moves, l1, ridge)
        move = moves[sweep % _ANDERSON_DEPTH]
        for e in range(len(flat)):
            move[e] = -flat[e]
        if _sweep(G, XtY, B, l1, ridge) <= breach:
            return sweep + 1
        for e in range(len(flat)):
            move[e] += flat[e]
    return max_sweeps
