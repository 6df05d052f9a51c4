"""Check a covariance in any form that it may come in, and turn it into a diagonal plus a factor."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Values, as_table
from ..errors import DataError
from ..solvers import Covariance
from ..solvers.numerics.memory import require_memory
from ..solvers.problems.covariance import BlockCovariance, diagonal_of

GivenCovariance: TypeAlias = Values | sparse.sparray | Covariance

_ROUNDING = 1e-8  # in a correlation


def as_covariance(given: GivenCovariance, names: list[str], what: str) -> Covariance:
    """Read W from a `Covariance`, m variances, or a dense, sparse or labelled matrix. `what` names it in messages."""
    m = len(names)
    if isinstance(given, BlockCovariance) and len(given.variances) == m and np.isfinite(diagonal_of(given)).all():
        return given
    if isinstance(given, Covariance):
        return _checked_parts(given, m, what)
    if given is None or np.isscalar(given):
        raise DataError(f"The {what} is {given!r}. It must be {m} × {m}, or {m} variances.")
    if sparse.issparse(given):
        matrix = sparse.coo_array(given)
        if matrix.shape == (m, m) and matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()):
            given = matrix.diagonal()
        else:
            require_room_for_matrix(m)
            given = matrix.toarray()
    if isinstance(given, np.ndarray) and given.shape not in ((m,), (m, m)):
        raise DataError(f"The {what} must be {m} × {m}, or {m} variances, for {m} series. Its shape is {given.shape}.")
    W = as_table(given, f"entries of the {what}", names, gaps=True).values
    if (undefined := np.isnan(W).any(axis=0)).any():
        raise DataError(
            f"The {what} has a missing value (NaN) for series {names[np.argmax(undefined)]!r}. Correct it: a "
            "correlation, for one, is undefined where the residuals are constant."
        )
    is_vector = np.ndim(given) == 1
    if not is_vector and len(W) != m:
        raise DataError(f"The {what} must be {m} × {m}, or {m} variances, but its shape is {W.shape}.")
    if isinstance(given, pd.DataFrame):
        W = as_table(pd.DataFrame(W.T, columns=given.index), f"rows of the {what}", names).values.T
    variances = (W[0] if is_vector else np.diag(W)).copy()
    if (variances < 0).any():
        raise DataError(
            f"The {what} gives {names[np.argmin(variances)]!r} a negative variance, so it is not positive "
            "semidefinite. Correct it."
        )
    if is_vector or np.count_nonzero(W) == np.count_nonzero(variances):
        return Covariance.diagonal(variances)
    return _factored(W, names, what)


def require_room_for_matrix(m: int) -> None:
    require_memory(48.0 * m * m, f"A full {m:,} × {m:,} covariance", 'covariance="shrink" never forms one.')


def _factored(W: Array, names: list[str], what: str) -> Covariance:
    """The least eigenvalue of the correlations goes on the diagonal, and the rest into the factor."""
    require_room_for_matrix(len(W))
    variances = np.diag(W).copy()
    spread = Covariance.diagonal(variances).units()
    correlations = W / np.outer(spread, spread)
    skew = np.abs(correlations - correlations.T)
    if skew.max() > 100 * _ROUNDING:
        i, j = np.unravel_index(np.argmax(skew), skew.shape)
        raise DataError(f"The {what} is not symmetric: its two entries for {names[i]!r} and {names[j]!r} differ.")
    values, vectors = np.linalg.eigh((correlations + correlations.T) / 2)
    if values[0] < -_ROUNDING * values[-1]:
        raise DataError(
            f"The {what} is not positive semidefinite: its correlation matrix has the eigenvalue "
            f'{values[0]:.3g}. Correct it, or estimate one with covariance="shrink".'
        )
    noise = 16 * len(W) * np.finfo(float).eps * values[-1]
    weight = float(values[0]) if values[0] > noise else 0.0
    rest = values - weight > noise
    factor = (vectors[:, rest] * np.sqrt(values[rest] - weight)).T
    return Covariance(variances, weight, factor * np.sqrt(variances))


def _checked_parts(given: Covariance, m: int, what: str) -> Covariance:
    variances = np.asarray(given.variances, dtype=float)
    U = np.asarray(given.U, dtype=float)
    if variances.shape != (m,) or U.shape[1:] != (m,):
        raise DataError(
            f"The {what} needs {m} variances and a factor with {m} columns, but their shapes are "
            f"{variances.shape} and {U.shape}."
        )
    if not np.isfinite(variances.sum() + given.weight + U.sum()):
        raise DataError(f"The {what} has values that are NaN or infinite. Correct it.")
    if given.weight < 0 or (variances < 0).any():
        raise DataError(f"The {what} has a negative diagonal part, so it may not be positive semidefinite. Correct it.")
    return Covariance(variances, float(given.weight), U)
