"""The bookkeeping of scale_newton.py, compiled: in NumPy it costs as much as the factorisations of a small problem."""

import numpy as np

from ..numerics.blas import compiled, dot
from ..numerics.maps import Array, Indices

_SPARE_ENTRANTS = 10


@compiled
def row_norms(C: Array) -> Array:
    norms = np.empty(len(C))
    for j in range(len(C)):
        norms[j] = np.sqrt(dot(C[j], C[j]))
    return norms


@compiled
def penalties(d: Array, norms: Array, t: Array) -> tuple[float, float, float]:
    """Σ t_j‖G_j‖; ½ Σ t_j² d_j; and the scaling of C that makes it feasible in the dual."""
    true, smooth, excess = 0.0, 0.0, 1.0
    for j in range(len(d)):
        true += t[j] * d[j] * norms[j]
        smooth += 0.5 * t[j] ** 2 * d[j]
        excess = max(excess, norms[j] / t[j])
    return true, smooth, 1 / excess


@compiled
def working_set(d: Array, norms: Array, t: Array) -> Indices:
    """The positive scales, then the zeros that most want to grow. At most about as many enter as are there."""
    members, pull, size = np.empty(len(d), np.intp), np.zeros(len(d)), 0
    for j in range(len(d)):
        if d[j] > 0:
            members[size] = j
            size += 1
        else:
            pull[j] = norms[j] / t[j]
    for _ in range(_SPARE_ENTRANTS + size):
        strongest = 0
        for j in range(len(d)):
            if pull[j] > pull[strongest]:
                strongest = j
        if not pull[strongest] > 1:
            break
        members[size], pull[strongest] = strongest, 0.0
        size += 1
    return members[:size]


@compiled
def local_model(H: Array, members: Indices, d: Array, norms: Array, t: Array) -> tuple[Array, Array, Array, Array]:
    """On the members: curvature for the scales that f is linear in; the right side that solves 1/‖C_j‖ = 1/t_j;
    Newton's own right side; and d."""
    size = len(members)
    flat, secular, descent, scales = np.zeros(size), np.empty(size), np.empty(size), np.empty(size)
    for a, j in enumerate(members):
        if H[a, a] <= 0:
            flat[a] = t[j] ** 2 / (d[j] if d[j] > 0 else 1.0)
        secular[a] = norms[j] ** 2 * (norms[j] / t[j] - 1)
        descent[a] = 0.5 * (norms[j] ** 2 - t[j] ** 2)
        scales[a] = d[j]
    return flat, secular, descent, scales


@compiled
def moved(d: Array, members: Indices, step: Array) -> Array:
    result = d.copy()
    for a, j in enumerate(members):
        result[j] = max(d[j] + step[a], 0.0)
    return result
