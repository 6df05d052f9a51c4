"""Minimum-trace reconciliation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ZeroVarianceWarning, listing, require_choice
from ..hierarchy import Hierarchy
from ..solvers import Covariance, MinTrace, solve
from ..solvers.problems.min_trace import FORMS
from ..solvers.solution import DEFAULT_TOLERANCE
from .base import FittedMap, Reconciler, require_flag, require_hierarchy, require_tolerance
from .covariance import from_residuals, from_user
from .history import checked_history

COVARIANCES = ("ols", "wls_struct", "wls_var", "sample", "shrink")


@dataclass(eq=False, repr=False)
class MinT(Reconciler):
    """Project the base forecasts onto the coherent subspace, with the least total error variance.

        min over G of  tr(S G W G' S')   subject to  GS = I

    Parameters
    ----------
    covariance : W. "ols" is the identity, and "wls_struct" counts each series' bottom series; neither needs
        history. From the residuals E, "sample" is E'E/T, "wls_var" its diagonal, and "shrink" the first shrunk
        towards the second. Or give an m × m positive semidefinite matrix, or m variances.
    form : "constraint" works on S⊥ and "structural" on S. They have the same solution.
    center : subtract each series' mean residual first, as hierarchicalforecast does.
    backend : "auto", "closed_form", "osqp", "ecos" or "clarabel".
    tol : the relative KKT residual above which a `ConvergenceWarning` is given.

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> MinT(covariance="ols").fit(h).reconcile([12, 4, 5])
    array([11.,  5.,  6.])
    """

    covariance: Any = "shrink"
    form: str = "constraint"
    center: bool = False
    backend: str = "auto"
    tol: float = DEFAULT_TOLERANCE

    def problem(self, hierarchy: Hierarchy, actual: Any = None, fitted: Any = None) -> MinTrace:
        """The problem that `fit` solves. Its `to_cvxpy()` gives the statement."""
        require_choice("form", self.form, FORMS)
        W = self._covariance(require_hierarchy(hierarchy), actual, fitted)
        return MinTrace(hierarchy.S, hierarchy.bottom, W, self.form)

    def _fit(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> FittedMap:
        solution = solve(self.problem(hierarchy, actual, fitted), self.backend, require_tolerance(self.tol))
        return FittedMap(solution.map, hierarchy.names, solution.report)

    def _covariance(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> Covariance:
        kind, center = self.covariance, require_flag("center", self.center)
        if not (kind is None or np.isscalar(kind)):
            return from_user(kind, hierarchy.names)
        require_choice("covariance", kind, COVARIANCES)
        if kind == "ols":
            return Covariance.diagonal(np.ones(hierarchy.n_series))
        if kind == "wls_struct":
            return Covariance.diagonal(hierarchy.S.power(2).sum(axis=1))

        actuals, forecasts = checked_history(
            hierarchy,
            actual,
            fitted,
            f"MinT with the {kind!r} covariance",
            any_regressors=False,
            alternative='; or give W itself as the covariance; or use "ols" or "wls_struct", which need no history',
        )
        residuals = actuals.values - forecasts.values
        if center:
            residuals -= residuals.mean(axis=0)
        W = from_residuals(str(kind), residuals, hierarchy)
        if perfect := [repr(hierarchy.names[i]) for i in np.flatnonzero(W.variances == 0)]:
            warnings.warn(
                f"The residuals of {listing(perfect)} are all zero. MinT keeps such a series at its base forecast "
                "wherever the others can absorb the difference.",
                ZeroVarianceWarning,
                stacklevel=5,
            )
        return W
