"""How far to shrink a correlation matrix towards the identity."""

import numpy as np

from ..solvers.maps import Array


def shrinkage_intensity(residuals: Array, variances: Array) -> float:
    """Schäfer and Strimmer's estimate, from the smaller of the two Gram matrices."""
    x = residuals / np.sqrt(np.where(variances > 0, variances, 1.0))
    T, m = len(x), np.count_nonzero(variances)
    gram = x @ x.T if x.shape[1] >= T else x.T @ x
    correlations = np.vdot(gram, gram) / T**2 - m  # Σ r_ij² over i ≠ j
    x *= x
    products = np.sum(x.sum(axis=1) ** 2) - np.einsum("ti,ti->", x, x)  # Σ_t (x_ti x_tj)² over i ≠ j
    if correlations <= 1e-12 * m:
        return 1.0
    return float(np.clip((products - T * correlations) / (T * (T - 1)) / correlations, 0.0, 1.0))
