"""The value of a set after one more pivot (symbols as in series.py)."""

import numpy as np

from ..numerics.compilation import compiled
from ..numerics.maps import Array


@compiled
def pivoted_value(
    e: Array, rho: float, trace: float, p: float, t: float, g: Array, q: Array, ridge: float, no_residual: float
) -> float:
    """The value less min L, after a pivot p with residual t and direction g. A negative ridge means parsimonious."""
    step = t / p
    rho = rho - t * t / p
    if ridge == 0 and rho > no_residual:
        return 0.0
    give = rho / (2 * ridge) if ridge > 0 and rho > no_residual else 0.0
    misfit = length = 0.0
    for c in range(len(e)):
        misfit += q[c] * (e[c] + step * g[c]) ** 2 / (1 + give * q[c])
        length += g[c] * g[c]
    return 0.5 * misfit + max(ridge, 0.0) * (trace + length / p)


@compiled
def pivoted_values(
    e: Array,
    rho: float,
    trace: float,
    p: Array,
    t: Array,
    g: Array,
    share: Array,
    freed: Array,
    q: Array,
    ridge: float,
    no_residual: float,
) -> Array:
    """The value for each candidate j, with the direction g_j + share_j · freed. It is infinite where p_j is NaN."""
    values = np.full(len(p), np.inf)
    direction = np.empty(len(e))
    for j in range(len(p)):
        if not np.isnan(p[j]):
            for c in range(len(e)):
                direction[c] = g[j, c] + share[j] * freed[c]
            values[j] = pivoted_value(e, rho, trace, p[j], t[j], direction, q, ridge, no_residual)
    return values
