"""Which series each column of past forecasts is a forecast of."""

import numpy as np

from ..solvers.numerics.maps import Array, Indices

_BLOCK = 256  # columns to match at once
_COMPARED_PERIODS = 60
_FARTHEST = 4  # a forecast's mean squared error, in variances of its series. The naive one's is at most that
_LEAST_VARIANCE = 1e-6  # beside the series' mean variance, so that a constant series can have forecasts too


def targets_of(X: Array, Y: Array, named: Indices) -> Indices:
    """For each column of X, its series' column in Y; or −1 for a regressor that forecasts none, such as a price.

    `named` has the columns that are known by name. Another, such as a second model's, goes with the nearest series.
    """
    targets = named.copy()
    unnamed = np.flatnonzero(named < 0)
    complete = np.flatnonzero(~np.isnan(X.sum(axis=1) + Y.sum(axis=1)))[-_COMPARED_PERIODS:]
    if not len(unnamed) or not len(complete):
        return targets
    actual = Y[complete]
    variances = actual.var(axis=0)
    variances = np.maximum(variances, _LEAST_VARIANCE * variances.mean())
    for start in range(0, len(unnamed), _BLOCK):
        columns = unnamed[start : start + _BLOCK]
        forecasts = X[np.ix_(complete, columns)]
        nearest = np.argmin(np.sum(actual**2, axis=0) - 2 * forecasts.T @ actual, axis=1)
        errors = np.mean((actual[:, nearest] - forecasts) ** 2, axis=0)
        targets[columns] = np.where(errors <= _FARTHEST * variances[nearest], nearest, -1)
    return targets


def errors_of(X: Array, Y: Array, targets: Indices) -> Array:
    """Each column's errors as a forecast of its series, or zero if it has none."""
    errors = Y[:, targets]
    errors -= X
    errors[:, targets < 0] = 0.0
    return errors
