"""The duality gap of the reduced group-lasso problem, shared by the Newton and descent kernels.

Symbols as in reduction.py. Θ is any matrix shaped like Y, C = X'Θ, and ridge_j = l2/copies_j. The ridge term
is treated as further rows of a lasso, so that sΘ is dual feasible once s‖C_j − ridge_j B_j‖ ≤ l1 for all j.
"""

import numpy as np

from ..maps import Array, Indices
from .blas import compiled, dot


@compiled
def duality_gap(
    rows: Indices, B: Array, Rt: Array, Theta_t: Array, C: Array, l1: float, ridge: Array
) -> tuple[float, float, float]:
    """The objective without its offset, a bound on its excess over the optimum, and s.

    B holds the non-zero `rows`; Rt is the residual Y − XB transposed, and Theta_t is Θ transposed.
    The gap is summed from non-negative terms: primal minus dual would cancel.
    """
    squares = np.empty(len(C))
    for j in range(len(C)):
        squares[j] = dot(C[j], C[j])
    norms = ridge_term = alignment = 0.0
    for i, j in enumerate(rows):
        square = 0.0
        for c in range(B.shape[1]):
            pull = C[j, c] - ridge[j] * B[i, c]
            square += pull * pull
            alignment += pull * B[i, c]
        squares[j] = square
        size = dot(B[i], B[i])
        norms += np.sqrt(size)
        ridge_term += 0.5 * ridge[j] * size
    s = 1.0
    for square in squares:
        s = min(s, l1 / np.sqrt(square))

    residual, dual = Rt.ravel(), Theta_t.ravel()
    mismatch = 0.0
    for i in range(len(residual)):
        mismatch += (residual[i] - s * dual[i]) ** 2
    objective = 0.5 * dot(residual, residual) + l1 * norms + ridge_term
    gap = 0.5 * mismatch + (1 - s) ** 2 * ridge_term + max(l1 * norms - s * alignment, 0.0)
    return objective, gap, s
