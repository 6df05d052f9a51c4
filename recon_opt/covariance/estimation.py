"""MinT's covariance W, estimated or given, as a diagonal plus a factor."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import as_table
from ..data.history import History
from ..errors import DataError, ZeroVarianceWarning, listing, require_choice, warn
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.memory import require_memory
from ..solvers.problems import Covariance
from .intensity import shrinkage_intensity
from .temporal import TEMPORAL_COVARIANCES, pooled_over_time

COVARIANCES = ("ols", "wls_struct", "wls_var", "sample", "shrink", *TEMPORAL_COVARIANCES)
_ROUNDING = 1e-8  # in a correlation


def estimate_covariance(kind: Any, history: History, center: bool = False) -> tuple[Covariance, Indices | None]:
    """W, and the number of periods behind each variance."""
    hierarchy = history.hierarchy
    if not (kind is None or np.isscalar(kind)):
        return from_user(kind, hierarchy.names), None
    require_choice("covariance", kind, COVARIANCES)
    if kind == "ols":
        return Covariance.diagonal(np.ones(hierarchy.n_series)), None
    if kind == "wls_struct":
        return Covariance.diagonal(hierarchy.S.power(2).sum(axis=1)), None

    residuals = history.errors(
        f"MinT with the {kind!r} covariance",
        '; or give the residuals, or W itself as the covariance; or use "ols" or "wls_struct", which need no history',
    )
    gaps = np.isnan(residuals)
    counts = len(gaps) - gaps.sum(axis=0) if gaps.any() else np.full(hierarchy.n_series, len(gaps))
    if center:
        residuals -= np.nanmean(residuals, axis=0)
    if gaps.any():
        # Each series keeps its own variance, and W stays a product E'E, so it is positive semidefinite.
        residuals[gaps] = 0.0
        residuals *= np.sqrt(len(gaps) / counts)
    estimate = pooled_over_time if kind in TEMPORAL_COVARIANCES else from_residuals
    W = estimate(str(kind), residuals, hierarchy)
    if perfect := [repr(hierarchy.names[i]) for i in np.flatnonzero(W.variances == 0)]:
        warn(
            f"The residuals of {listing(perfect)} are all zero. MinT keeps such a series at its base forecast "
            "wherever the others can absorb the difference.",
            ZeroVarianceWarning,
        )
    return W, counts


def from_residuals(kind: str, residuals: Array, hierarchy: Hierarchy) -> Covariance:
    """W₁ = E'E/T itself ("sample"), its diagonal ("wls_var"), or the one shrunk to the other ("shrink").

    The residuals are overwritten.
    """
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
    factor *= np.sqrt((1 - weight) / T)
    return Covariance(variances, weight, factor)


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
