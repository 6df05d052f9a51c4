"""How far to shrink a correlation matrix towards the identity."""

import numpy as np

from ..solvers.numerics.maps import Array

_BLOCK = 2048


def shrinkage_intensity(residuals: Array, variances: Array) -> float:
    """Schäfer and Strimmer's estimate, from the smaller of the two Gram matrices."""
    (T, width), m = residuals.shape, np.count_nonzero(variances)
    unit = 1 / np.sqrt(np.where(variances > 0, variances, 1.0))
    gram, sums, fourths = np.zeros((min(T, width),) * 2), np.zeros(T), 0.0
    for start in range(0, width, _BLOCK if width > T else width):  # blocks that stay in the cache
        columns = slice(start, start + _BLOCK if width > T else width)
        x = residuals[:, columns] * unit[columns]
        gram = gram + (x @ x.T if width > T else x.T @ x)
        x *= x
        sums, fourths = sums + x.sum(axis=1), fourths + float(np.einsum("ti,ti->", x, x))
    correlations = np.vdot(gram, gram) / T**2 - m  # Σ r_ij² over i ≠ j
    products = sums @ sums - fourths  # Σ_t (x_ti x_tj)² over i ≠ j
    if correlations <= 1e-12 * m:
        return 1.0
    return float(np.clip((products - T * correlations) / (T * (T - 1)) / correlations, 0.0, 1.0))
