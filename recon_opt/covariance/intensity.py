"""How far to shrink a correlation matrix towards the identity."""

import numpy as np

from ..solvers.numerics.maps import Array

_BLOCK = 2048  # columns that stay in the cache


def mean_squares(residuals: Array) -> Array:
    """The variances about zero."""
    return np.einsum("ti,ti->i", residuals, residuals) / len(residuals)


def shrinkage_intensity(residuals: Array, variances: Array) -> float:
    """Schäfer and Strimmer's estimate, from the smaller of the two Gram matrices of x, the scaled residuals."""
    T, width = residuals.shape
    m = np.count_nonzero(variances)
    unit = 1 / np.sqrt(np.where(variances > 0, variances, 1.0))
    block = _BLOCK if width > T else width
    gram = np.zeros((min(T, width), min(T, width)))
    row_squares = np.zeros(T)
    fourth_powers = 0.0
    for start in range(0, width, block):
        x = residuals[:, start : start + block] * unit[start : start + block]
        gram += x @ x.T if width > T else x.T @ x
        x *= x
        row_squares += x.sum(axis=1)
        fourth_powers += float(np.einsum("ti,ti->", x, x))
    correlations = np.vdot(gram, gram) / T**2 - m  # Σ r_ij² over i ≠ j
    products = row_squares @ row_squares - fourth_powers  # Σ_t (x_ti x_tj)² over i ≠ j
    if correlations <= 1e-12 * m:
        return 1.0
    return float(np.clip((products - T * correlations) / (T * (T - 1)) / correlations, 0.0, 1.0))
