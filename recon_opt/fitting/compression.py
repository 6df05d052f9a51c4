"""Standardise a wide X as each validation fold does, and rotate it to no more columns than rows.

Both steps go by blocks of columns, so that they need no copy of X.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from ..solvers.numerics.linalg import gram_factor
from ..solvers.numerics.maps import Array
from .preparation import moments

_BLOCK = 256  # columns that stay in the cache
_CANCELLED = 1e-3  # a variance this small beside its terms has lost digits


class Moments(NamedTuple):
    means: Array
    spreads: Array  # 0 for a constant


def moments_by_fold(X: Array, folds: list[tuple[slice, Array | None]]) -> list[Moments]:
    """For each fold's rows and their weights, what `moments` gives. One pass over X serves them all."""
    shares = np.zeros((len(folds), len(X)))
    for own, (rows, weights) in zip(shares, folds, strict=True):
        own[rows] = (1.0 if weights is None else weights) / len(own[rows])
    means, spreads = np.empty((2, len(folds), X.shape[1]))
    for start in range(0, X.shape[1], _BLOCK):
        columns = slice(start, start + _BLOCK)
        centre = X[:, columns].mean(axis=0)
        centred = X[:, columns] - centre
        shifts = shares @ centred
        squares = shares @ centred**2
        variances = squares - shifts**2
        means[:, columns] = centre + shifts
        spreads[:, columns] = np.sqrt(np.where(variances > _CANCELLED * squares, variances, 0.0))
    for mean, spread, (rows, weights) in zip(means, spreads, folds, strict=True):
        doubtful = np.flatnonzero(spread <= 1e-9 * np.abs(mean))
        mean[doubtful], _, spread[doubtful] = moments(X[rows, doubtful], weights)
    return list(map(Moments, means, spreads))


def scaled_row_factor(X: Array, fold: Moments, is_centred: bool) -> Array:
    """L with LL' = ZZ', where Z is X standardised, without its constant columns."""
    units = 1 / np.where(fold.spreads > 0, fold.spreads, np.inf)
    centres = fold.means if is_centred else np.zeros(len(units))
    gram = np.zeros((len(X), len(X)), order="F")
    for start in range(0, X.shape[1], _BLOCK):
        columns = slice(start, start + _BLOCK)
        block = X[:, columns] - centres[columns]
        block *= units[columns]
        gram = dsyrk(1.0, block.T, beta=1.0, c=gram, trans=True, lower=True, overwrite_c=True)
    return gram_factor(gram)
