"""The bookkeeping of newton.py, compiled: in NumPy it costs as much as the factorisations of a small problem."""

from ..numerics.compilation import compiled
from ..numerics.maps import Array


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
