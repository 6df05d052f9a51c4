"""The duality gap of the reduced group-lasso problem, shared by the Newton and descent kernels.

Symbols as in reduction.py. Θ is any matrix shaped like Y, and C = X'Θ. There are two
bounds on the objective's excess:

- Treat the ridge term as further rows of a lasso. Then sΘ is dual feasible if s‖C_j − ridge_j B_j‖ ≤ l1.
- With a ridge term, Θ itself is feasible. This gap survives where l1 is lost in the rounding of C.

The second is quadratic in B's error, so its geometric mean with the objective is used. That is still a
bound, and either gap then means the same accuracy in B.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.blas import dot, row_norm
from ..numerics.compilation import compiled
from ..numerics.maps import Array, Indices

_EPS = float(np.finfo(float).eps)


class Certificate(NamedTuple):
    objective: float  # without the offset
    gap: float
    s: float
    gap_at_s: float


@compiled
def duality_gap(rows: Indices, B: Array, Rt: Array, Theta_t: Array, C: Array, l1: float, ridge: Array) -> Certificate:
    """B holds the non-zero `rows`; Rt is the residual Y − XB transposed, and Theta_t is Θ transposed.

    The gaps are summed from non-negative terms: primal minus dual would cancel.
    """
    pulls = np.empty(len(C))
    breaches = np.empty(len(C))
    for j in range(len(C)):
        pulls[j] = row_norm(C, j)
        breaches[j] = max(pulls[j] - l1, 0.0) ** 2
    norms = ridge_term = alignment = 0.0
    for i, j in enumerate(rows):
        norm = row_norm(B, i)
        square = 0.0
        breach = 0.0
        per_unit = l1 / norm if norm > 0 else 0.0
        for c in range(B.shape[1]):
            pull = C[j, c] - ridge[j] * B[i, c]
            square += pull * pull
            breach += (pull - per_unit * B[i, c]) ** 2
            alignment += pull * B[i, c]
        pulls[j] = np.sqrt(square)
        breaches[j] = breach
        norms += norm
        ridge_term += 0.5 * ridge[j] * norm * norm
    s = 1.0
    smooth_gap = 0.0
    for j in range(len(C)):
        s = min(s, l1 / pulls[j])
        smooth_gap += 0.5 * breaches[j] / ridge[j] if ridge[j] > 0 else np.inf

    residual = Rt.ravel()
    dual = Theta_t.ravel()
    mismatch = scaled_mismatch = 0.0
    for i in range(len(residual)):
        mismatch += (residual[i] - dual[i]) ** 2
        scaled_mismatch += (residual[i] - s * dual[i]) ** 2
    objective = 0.5 * dot(residual, residual) + l1 * norms + ridge_term
    # This difference is known only to its rounding, which may happen to be zero.
    slackness = max(l1 * norms - s * alignment, _EPS * l1 * norms)
    gap_at_s = 0.5 * scaled_mismatch + (1 - s) ** 2 * ridge_term + slackness
    other = np.sqrt((smooth_gap + 0.5 * mismatch) * objective)
    return Certificate(objective, other if other < gap_at_s else gap_at_s, s, gap_at_s)
