"""Estimators that break one assumption each. If the checker could not catch these, it would prove nothing."""

import numpy as np

from ..arrays import Array
from ..solvers import PenalizedRegression, solve
from .case import Case
from .coherence import coherence_residual


def _fit(X: Array, Y: Array, backend: str, lam: float, l1_ratio: float = 0.0) -> Array:
    return solve(PenalizedRegression(X, Y, lam, l1_ratio), backend).map.dense()


def _residual(case: Case, columns: list[Array]) -> float:
    """Entries that are only rounding are cleared, so that they cannot pass for a counterexample."""
    return coherence_residual(case.hierarchy, np.hstack(columns).round(9))


def different_nu(case: Case, backend: str) -> float:
    return _residual(case, [_fit(case.X, y[:, None], backend, 1.0 + i) for i, y in enumerate(case.Y.T)])


def elementwise_lasso(case: Case, backend: str) -> float:
    return _residual(case, [_fit(case.X, y[:, None], backend, 0.25, 1.0) for y in case.Y.T])


def different_regressors(case: Case, backend: str) -> float:
    """Each series is regressed on its own forecast alone."""
    own = np.eye(case.X.shape[1])
    return _residual(case, [_fit(case.X * own[i], y[:, None], backend, 1.0) for i, y in enumerate(case.Y.T)])


def incoherent_actuals(case: Case, backend: str) -> float:
    Y = case.Y.copy()
    Y[0, 0] += 1
    return _residual(case, [_fit(case.X, Y, backend, 1.0)])
