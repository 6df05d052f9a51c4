"""What the estimators share: variances, the shrinkage intensity, outliers' weights, and block-diagonal forms."""

import numpy as np

from ..arrays import Array, Indices
from ..solvers.problems.covariance import BlockCovariance, Covariance

_BLOCK = 2048  # columns that stay in the cache
_LEAST_INTENSITY = 1e-6
Blocks = list[tuple[Indices, Array]]  # each has places, sums × series; and residuals, periods × series


def mean_squares(residuals: Array) -> Array:
    """The variances about zero."""
    return np.einsum("ti,ti->i", residuals, residuals) / len(residuals)


def shrinkage_intensity(residuals: Array, variances: Array) -> float:
    """Schäfer and Strimmer's estimate of how far to shrink the correlations r towards zero:

        Σ var(r_ij) / Σ r_ij²  over i ≠ j,  where  var(r_ij) = (Σ_t (x_ti x_tj)² − T r_ij²) / T(T − 1)

    x holds the scaled residuals. Both sums come from the smaller of its two Gram matrices, so no m × m array is needed.
    """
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


def outlier_weights(residuals: Array) -> Array:
    """Each period's weight: 1 for an ordinary one, and 1/z for one whose squared residuals are z times the usual.

    Each series counts alike, in units of its own mean square. A gap must be given as zero.
    """
    variances = mean_squares(residuals)
    precisions = np.divide(1.0, variances, out=np.zeros(len(variances)), where=variances > np.finfo(float).tiny)
    sizes = np.einsum("ti,ti,i->t", residuals, residuals, precisions)
    if not sizes.any():
        return np.ones(len(sizes))
    return 1 / np.maximum(sizes / sizes.mean(), 1.0)


def shrunk_blocks(blocks: Blocks, m: int) -> Covariance:
    """Block diagonal. Each row of a block's `places` is a set of columns that gets its residuals' covariance."""
    diagonal = np.empty(m)
    roots = []
    weight = 0.0
    for places, residuals in blocks:
        variances = mean_squares(residuals)
        intensity = max(shrinkage_intensity(residuals, variances), _LEAST_INTENSITY)
        diagonal[places] = intensity * variances
        weight = max(weight, intensity)
        share = (1 - intensity) / len(residuals)
        roots.append(np.sqrt(share) * short_root(residuals) if share else residuals[:0])
    return BlockCovariance(diagonal / weight, weight, [places for places, _ in blocks], roots)


def short_root(residuals: Array) -> Array:
    """R with R'R = E'E, and no more rows than columns."""
    T, m = residuals.shape
    return np.asarray(np.linalg.qr(residuals, mode="r")) if m < T else residuals


def diagonal_blocks(blocks: Blocks, m: int) -> Covariance:
    """The diagonal covariance that has the variances of `shrunk_blocks`."""
    variances = np.empty(m)
    for places, residuals in blocks:
        variances[places] = mean_squares(residuals)
    return Covariance.diagonal(variances)
