"""Keep a planned change in a fixed series from being read as news about the others.

A regression that sees a product's forecast drop to 0 lowers every other series too. So where a bottom series is fixed,
and its base forecast has left its past range, the map sees the value that it would have expected there. The difference
comes off the result again. A map that keeps coherent forecasts, as MinT's does, gives what it would have given anyway.
"""

import numpy as np

from ..arrays import Array, Mask
from ..data.forecasts import median_by_series
from ..fitting.fitted_map import Fit

_ROUNDS = 20


def apply_around_plans(fit: Fit, base: Array, is_fixed: Mask) -> Array:
    """The fit's unbounded forecasts from `base`, horizon × k. `is_fixed` is horizon × m."""
    hierarchy = fit.hierarchy
    bottom = hierarchy.bottom
    precedent = fit.known_precedent() if is_fixed[:, bottom].any() else None
    if precedent is None:
        return fit.apply(base)
    series = precedent.series
    own = median_by_series(base, series, hierarchy.n_series)
    low, high = median_by_series(np.array([precedent.low, precedent.high]), series, hierarchy.n_series)[:, bottom]
    planned = own[:, bottom]
    margin = np.sqrt(precedent.variances[bottom])
    is_planned = is_fixed[:, bottom] & ((planned < low - margin) | (planned > high + margin))
    if not is_planned.any():
        return fit.apply(base)

    # Aggregates whose own forecasts do not have the change need no shielding from it.
    gaps = np.nan_to_num(own - planned @ hierarchy.S.T)
    unforeseen = gaps @ hierarchy.S / np.maximum(hierarchy.S.power(2).sum(axis=0) - 1, 1)
    shift = np.zeros(own.shape)
    for _ in range(_ROUNDS):
        expected = fit.apply(base + shift[:, series] * (series >= 0))[:, bottom].clip(low, high)
        changes = np.where(is_planned, expected - planned, 0.0)
        changes[unforeseen * changes > changes**2 / 2] = 0.0
        previous, shift = shift, changes @ hierarchy.S.T
        if np.array_equal(shift, previous):
            break
    return fit.apply(base + shift[:, series] * (series >= 0)) - shift
