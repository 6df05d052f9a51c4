"""Combine several forecasts of each series by generalised least squares.

z holds the k forecasts, K (k × m) has a 1 at the series of each, and W = wD + U'U is their error covariance. Then

    (z − Ky)'W⁻¹(z − Ky) = (ŷ − y)'V⁻¹(ŷ − y) + a constant,  where  V = (K'W⁻¹K)⁻¹  and  ŷ = VK'W⁻¹z

So MinT on ŷ with the covariance V is the optimal coherent combination. Let a bar be each series' mean weighted by D⁻¹,
and R = U − ŪK' the factor's departures from those means. By Woodbury's identity, with M = (wI + RD⁻¹R')⁻¹,

    ŷ = z̄ − Ū'MRD⁻¹z  and  V = w(K'D⁻¹K)⁻¹ + wŪ'MŪ

Neither inverts W or forms a k × k array, and both have a limit at w = 0.
"""

import numpy as np
from scipy import sparse

from ..arrays import Indices
from ..data.forecasts import membership
from ..solvers import Covariance
from ..solvers.numerics.maps import Factored, LinearMap, Sparse, Sum

_NOISE = 1e-8  # a departure this small, in standard deviations, is rounding
_LEAST_VARIANCE = 1e-12  # of the series' largest, which a forecast that was never wrong gets


def optimal_combination(W: Covariance, series: Indices, m: int) -> tuple[LinearMap, Covariance]:
    """The map from z to ŷ, and V. Each of the m series needs a forecast."""
    K = membership(series, m)
    largest = np.zeros(m)
    np.maximum.at(largest, series, W.variances)
    is_exact = largest == 0
    D = np.where(is_exact[series], 1.0, np.maximum(W.variances, _LEAST_VARIANCE * largest[series]))
    precisions = (1 / D) @ K
    means = sparse.csr_array(K * (1 / D / precisions[series])[:, None])
    variances = np.where(is_exact, 0.0, 1 / precisions)
    if not len(W.U):
        return Sparse(means), Covariance(variances, W.weight, np.zeros((0, m)))

    U_mean = W.U @ means
    left, s, right = np.linalg.svd((W.U - U_mean[:, series]) / np.sqrt(D), full_matrices=False)
    seen = s > _NOISE
    left = left[:, seen]
    s = s[seen]
    turned = left.T @ U_mean
    correction = Factored(len(D), np.arange(len(D)), (right[seen] / np.sqrt(D)).T, s / (s**2 + W.weight), turned)
    removed = 1 - np.sqrt(W.weight / (s**2 + W.weight))
    V = Covariance(variances, W.weight, U_mean - (left * removed) @ turned)
    return Sum((Sparse(means), correction), np.array([1.0, -1.0])), V
