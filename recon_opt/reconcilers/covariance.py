"""MinT's covariance W, estimated or given, as a diagonal plus a factor."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import as_table
from ..errors import DataError
from ..hierarchy import Hierarchy
from ..solvers.maps import Array
from ..solvers.memory import require_memory
from ..solvers.problems import Covariance

_ROUNDING = 1e-8  # in a correlation


def from_residuals(kind: str, residuals: Array, hierarchy: Hierarchy) -> Covariance:
    """W₁ = E'E/T itself ("sample"), its diagonal ("wls_var"), or the one shrunk to the other ("shrink")."""
    T = len(residuals)
    variances = np.einsum("ti,ti->i", residuals, residuals) / T
    if kind == "wls_var":
        return Covariance.diagonal(variances)
    if kind == "sample":
        _require_enough_periods(residuals, hierarchy)
    weight = shrinkage_intensity(residuals, variances) if kind == "shrink" else 0.0
    if weight == 1:
        return Covariance.diagonal(variances)
    factor = np.linalg.qr(residuals, mode="r") if hierarchy.n_series < T else residuals
    return Covariance(variances, weight, factor * np.sqrt((1 - weight) / T))


def shrinkage_intensity(residuals: Array, variances: Array) -> float:
    """Schäfer and Strimmer's estimate, from the smaller of the two Gram matrices."""
    x = residuals[:, variances > 0]
    x /= np.sqrt(variances[variances > 0])
    T, m = x.shape
    gram = x @ x.T if m >= T else x.T @ x
    correlations = np.vdot(gram, gram) / T**2 - m  # Σ r_ij² over i ≠ j
    x *= x
    products = np.sum(x.sum(axis=1) ** 2) - np.einsum("ti,ti->", x, x)  # Σ_t (x_ti x_tj)² over i ≠ j
    if correlations <= 1e-12 * m:
        return 1.0
    return float(np.clip((products - T * correlations) / (T * (T - 1)) / correlations, 0.0, 1.0))


def _require_enough_periods(residuals: Array, hierarchy: Hierarchy) -> None:
    # A constraint that the fitted values never break, as between a parent and its only child, needs no data.
    broken = np.abs(residuals @ hierarchy.S_perp) > _ROUNDING * (np.abs(residuals) @ abs(hierarchy.S_perp))
    if (needed := int(broken.any(axis=0).sum())) > len(residuals):
        raise DataError(
            f"The history is too short for the sample covariance: it has fewer periods ({len(residuals)}) than "
            f'constraints ({needed:,}), so the covariance is singular. Use shrinkage: covariance="shrink".'
        )


def from_user(matrix: Any, names: list[str]) -> Covariance:
    """From an m × m matrix, dense, sparse or labelled, or from m variances."""
    m, what = len(names), "entries of the covariance"
    if sparse.issparse(matrix):
        if matrix.shape == (m, m) and matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()):
            matrix = matrix.diagonal()
        else:
            _require_factor_memory(m)
            matrix = matrix.toarray()
    W = as_table(matrix, what, names).values
    is_vector = np.ndim(matrix) == 1
    if not is_vector and len(W) != m:
        raise DataError(f"The covariance must be {m} × {m}, or {m} variances, but its shape is {W.shape}.")
    if isinstance(matrix, pd.DataFrame):
        W = as_table(pd.DataFrame(W.T, columns=matrix.index), "rows of the covariance", names).values.T
    variances = (W[0] if is_vector else np.diag(W)).copy()
    if (variances < 0).any():
        raise DataError(f"The covariance gives {names[np.argmin(variances)]!r} a negative variance. Correct it.")
    diagonal = Covariance.diagonal(variances)
    if is_vector or np.count_nonzero(W) == np.count_nonzero(variances):
        return diagonal

    _require_factor_memory(m)
    correlations = W / np.outer(diagonal.units(), diagonal.units())
    skew = np.abs(correlations - correlations.T)
    if skew.max() > 100 * _ROUNDING:
        i, j = np.unravel_index(np.argmax(skew), skew.shape)
        raise DataError(f"The covariance is not symmetric: its two entries for {names[i]!r} and {names[j]!r} differ.")
    values, vectors = np.linalg.eigh((correlations + correlations.T) / 2)
    if values[0] < -_ROUNDING * values[-1]:
        raise DataError(
            f"The covariance is not positive semidefinite: its correlation matrix has the eigenvalue "
            f'{values[0]:.3g}. Correct it, or estimate one with covariance="shrink".'
        )
    noise = 16 * m * np.finfo(float).eps * values[-1]
    weight = float(values[0]) if values[0] > noise else 0.0
    rest = values - weight > noise
    return Covariance(variances, weight, (vectors[:, rest] * np.sqrt(values[rest] - weight)).T * np.sqrt(variances))


def _require_factor_memory(m: int) -> None:
    require_memory(48.0 * m * m, f"A full {m:,} × {m:,} covariance", 'covariance="shrink" never forms one.')
