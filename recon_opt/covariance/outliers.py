"""Weights that keep a few wild periods from deciding a fit."""

import numpy as np

from ..solvers.numerics.maps import Array
from .intensity import mean_squares


def outlier_weights(residuals: Array) -> Array:
    """1 for an ordinary period, and 1/z for one whose squared residuals are z times the usual.

    Each series counts alike, in units of its own mean square. A gap must be given as zero.
    """
    variances = mean_squares(residuals)
    precisions = np.divide(1.0, variances, out=np.zeros(len(variances)), where=variances > 0)
    sizes = np.einsum("ti,ti,i->t", residuals, residuals, precisions)
    if not sizes.any():
        return np.ones(len(sizes))
    return 1 / np.maximum(sizes / sizes.mean(), 1.0)
