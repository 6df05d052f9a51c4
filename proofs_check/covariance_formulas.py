"""Each of MinT's covariances as its textbook formula, from the summing matrix S and the T × m errors E."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array

_Formula = Callable[[Array, Array], Array]
_LEAST_EIGENVALUE = 1e-6


def covariance(name: str, S: Array, errors: Array) -> Array:
    return (ACROSS_SERIES | ACROSS_TIME)[name](S, errors)


def _sample(E: Array) -> Array:
    return E.T @ E / len(E)


def _diagonal(W: Array) -> Array:
    return np.diag(np.diag(W))


def _structural(S: Array, E: Array) -> Array:
    return np.diag(np.sum(S**2, axis=1))


def _variances(S: Array, E: Array) -> Array:
    return _diagonal(_sample(E))


def _correlations(E: Array) -> tuple[Array, Array]:
    """Those off the diagonal, and the variance of each."""
    scaled = E / np.sqrt(np.mean(E**2, axis=0))
    products = np.einsum("ti,tj->tij", scaled, scaled) * (1 - np.eye(E.shape[1]))
    return products.mean(axis=0), products.var(axis=0, ddof=1) / len(E)


def _shrunk(E: Array) -> Array:
    """The intensity is the summed variances of the correlations, over their summed squares."""
    correlations, noise = _correlations(E)
    intensity = min(noise.sum() / np.sum(correlations**2), 1.0)
    return intensity * _diagonal(_sample(E)) + (1 - intensity) * _sample(E)


def _first_component_kept(S: Array, E: Array) -> Array:
    direction = np.linalg.eigh(_sample(E)).eigenvectors[:, -1:]
    common = E @ direction @ direction.T
    return _sample(common) + _shrunk(E - common)


def _novelist(S: Array, E: Array) -> Array:
    T, m = E.shape
    threshold = 2 * np.sqrt(np.log(m) / T)
    correlations, noise = _correlations(E)
    target = np.sign(correlations) * np.maximum(np.abs(correlations) - threshold, 0.0)
    intensity = min(noise[target == 0].sum() / np.sum((correlations - target) ** 2), 1.0)
    values, vectors = np.linalg.eigh(np.eye(m) + intensity * target + (1 - intensity) * correlations)
    spreads = np.sqrt(_variances(S, E))
    return spreads @ vectors @ np.diag(np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T @ spreads


def _oracle(to_diagonal: bool, S: Array, E: Array) -> Array:
    """The intensity is the summed variances of the entries that are shrunk, over their squared distance."""
    T, m = E.shape
    W = _sample(E)
    target = _diagonal(W) if to_diagonal else np.trace(W) / m * np.eye(m)
    noise = W**2 + np.outer(np.diag(W), np.diag(W))
    if to_diagonal:
        noise -= _diagonal(noise)
    intensity = min(noise.sum() / ((T + 1) * np.sum((W - target) ** 2)), 1.0)
    return intensity * target + (1 - intensity) * W


ACROSS_SERIES: dict[str, _Formula] = {
    "ols": lambda S, E: np.eye(len(S)),
    "wls_struct": _structural,
    "wls_var": _variances,
    "sample": lambda S, E: _sample(E),
    "shrink": lambda S, E: _shrunk(E),
    "shrink_pc": _first_component_kept,
    "novelist": _novelist,
    "oas": partial(_oracle, False),
    "oas_diagonal": partial(_oracle, True),
}

# These are for a cycle of two periods. Each series has three columns: the cycle's sum, and then its two halves.
_SUM = np.diag([1.0, 0.0, 0.0])
_HALVES = np.diag([0.0, 1.0, 1.0])


def _halves(E: Array) -> Array:
    """In the order of time, periods × series."""
    return np.stack([E[:, 1::3], E[:, 2::3]], axis=1).reshape(2 * len(E), -1)


def _by_order(estimate: Callable[[Array], Array], E: Array) -> Array:
    return np.kron(estimate(E[:, ::3]), _SUM) + np.kron(estimate(_halves(E)), _HALVES)


def _order_variances(S: Array, E: Array) -> Array:
    return _diagonal(_by_order(_sample, E))


def _autoregressive(variances: _Formula, S: Array, E: Array) -> Array:
    centred = _halves(E) - _halves(E).mean(axis=0)
    rhos = np.sum(centred[1:] * centred[:-1], axis=0) / np.sum(centred**2, axis=0)
    correlations = block_diag(*([[1, 0, 0], [0, 1, rho], [0, rho, 1]] for rho in rhos))
    spreads = np.sqrt(variances(S, E))
    return spreads @ correlations @ spreads


ACROSS_TIME: dict[str, _Formula] = {
    "wls_order": _order_variances,
    "shrink_order": lambda S, E: _by_order(_shrunk, E),
    "shrink_series": lambda S, E: block_diag(*map(_shrunk, np.hsplit(E, E.shape[1] // 3))),
    "ar1_struct": partial(_autoregressive, _structural),
    "ar1_order": partial(_autoregressive, _order_variances),
    "ar1_var": partial(_autoregressive, _variances),
}
