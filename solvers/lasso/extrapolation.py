"""Where no regressor enters or leaves, the path is smooth, and the last few solutions give the next one outright.

That saves the Hessian and the corrector, which are over half of a step. It extrapolates η = l1·d, the norms of B's
rows. Symbols as in newton_kernel.py.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.compilation import inner
from ..numerics.maps import Array
from .newton_kernel import Point

_POINTS = 4


class Trail(NamedTuple):
    """The latest solutions, oldest first. It is updated in place."""

    lams: Array
    etas: Array  # _POINTS × k
    miss: Array  # one number: the relative error with which the latest was foreseen
    hessian_size: Array  # one number: `hessian_size` where the last Hessian was made


def empty_trail(k: int) -> Trail:
    return Trail(np.full(_POINTS, np.nan), np.zeros((_POINTS, k)), np.full(1, np.inf), np.ones(1))


@inner
def foreseen(trail: Trail, lam: float, unit: float) -> Array:
    """Predict η / unit at λ, by Lagrange's polynomial. Regressors that are zero now stay so."""
    eta = np.zeros(trail.etas.shape[1])
    for a in range(_POINTS):
        weight = 1 / unit
        for b in range(_POINTS):
            weight *= (lam - trail.lams[b]) / (trail.lams[a] - trail.lams[b]) if b != a else 1.0
        for j in range(len(eta)):
            eta[j] += weight * trail.etas[a, j]
    for j in range(len(eta)):
        eta[j] = eta[j] if eta[j] > 0 and trail.etas[-1, j] > 0 else 0.0
    return eta


@inner
def extend(trail: Trail, lam: float, l1: float, d: Array) -> None:
    expected = foreseen(trail, lam, l1)
    error = 0.0
    size = 0.0
    for j in range(len(d)):
        error += (d[j] - expected[j]) ** 2
        size += d[j] ** 2
        for a in range(_POINTS):
            trail.etas[a, j] = trail.etas[a + 1, j] if a + 1 < _POINTS else l1 * d[j]
    trail.miss[0] = np.sqrt(error / size)
    for a in range(_POINTS):
        trail.lams[a] = trail.lams[a + 1] if a + 1 < _POINTS else lam


@inner
def hessian_size(point: Point) -> float:
    """A mean of the Hessian's diagonal, by which an old one is rescaled. It uses Σ d_j X_j'K⁻¹X_j = tr(I − K⁻¹)."""
    trace = 0.0
    for t in range(len(point.U)):
        trace += 1 - 1 / point.U[t, t] ** 2  # roughly
    squares = 0.0
    scales = 0.0
    for j, d in enumerate(point.d):
        squares += d * point.C_norms[j] ** 2
        scales += d
    return trace * squares / scales**2
