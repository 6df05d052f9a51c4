"""Sparse-G's methods. Each states its problem from the history, and says where its grid of λ starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import as_table
from ..covariance.estimation import CovarianceOption, estimate_covariance
from ..data.history import History, Rows
from ..errors import DataError, listing
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Indices
from ..solvers.numerics.memory import require_memory
from ..solvers.problems import Benchmark, EmpiricalLasso, Parsimonious, SelectionLasso, SelectionSubset
from ..solvers.problems.benchmark import Selection
from ..solvers.problems.selection_lasso import adaptive_weights

_LEAST_EIGENVALUE = 1e-10  # of the correlation matrix


@dataclass(frozen=True)
class SelectionMethod:
    unbiased_problem: type[Selection] | None  # None for the regression, which has no constraint
    largest_lam: Callable[[Any], float]  # of its problem
    has_ridge: bool = False


SELECTION_METHODS = {
    "empirical_lasso": SelectionMethod(None, EmpiricalLasso.largest_lam),
    "subset": SelectionMethod(SelectionSubset, lambda problem: problem.benchmark.least_loss, has_ridge=True),
    "lasso": SelectionMethod(SelectionLasso, SelectionLasso.largest_lam),
    "parsimonious": SelectionMethod(Parsimonious, lambda problem: problem.benchmark.least_loss),
}


def empirical_lasso(hierarchy: Hierarchy, rows: Rows) -> EmpiricalLasso:
    _require_dense_memory(hierarchy)
    S = hierarchy.S
    ols = np.linalg.solve((S.T @ S).toarray(), S.T.toarray())
    return EmpiricalLasso(rows.X, rows.Y, S, hierarchy.bottom, w=adaptive_weights(ols))


def benchmark(history: History, covariance: CovarianceOption, method: str) -> tuple[Benchmark, Indices | None]:
    """MinT at the base forecasts for the history's horizon, and the periods behind each variance."""
    hierarchy = history.hierarchy
    if history.base is None:
        raise DataError(f"{method} depends on the forecasts. Call fit(..., base=base).")
    _require_dense_memory(hierarchy)
    base = as_table(history.base, "base forecasts", hierarchy.names)
    step = min(history.lead, len(base.values)) - 1
    y = base.values[base.time_order()[step]]
    estimate, periods_used = estimate_covariance(covariance, history)
    # A series without errors gets a tiny variance, as W must have an inverse.
    W = estimate.dense() + np.diag((estimate.variances == 0) * 1e-8 * estimate.units() ** 2)
    spread = np.sqrt(np.diag(W))
    values, vectors = np.linalg.eigh(W / np.outer(spread, spread))
    if values[0] < _LEAST_EIGENVALUE:
        involved = np.flatnonzero(np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max())
        raise DataError(
            f"SparseG needs W's inverse, but the errors of {listing(repr(hierarchy.names[i]) for i in involved)} "
            'are linearly dependent. Use covariance="shrink" or "wls_var".'
        )
    return Benchmark(hierarchy.S, W, y), periods_used


def _require_dense_memory(hierarchy: Hierarchy) -> None:
    m = hierarchy.n_series
    alternative = 'IComb(penalty="lasso") also selects series, in far less memory.'
    require_memory(100.0 * m * m, f"SparseG on {m:,} series", alternative)
