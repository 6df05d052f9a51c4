"""A reconciler from a user's own cvxpy statement."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.design import Design
from ..core.regression import Regression
from ..data.history import History
from ..errors import IncoherenceWarning, require_choice, warn
from ..fitting.fitted_map import FittedMap
from ..fitting.preparation import STANDARDIZATIONS, Prepared
from ..options import require_flag
from ..solvers.numerics.maps import Array
from ..solvers.problems import StatedRegression
from ..solvers.problems.stated import arguments_of
from ..tuning.grids import wide_grid

_COHERENT = 1e-5  # relative; a general solver is no more precise


@dataclass(eq=False, repr=False)
class Prototype(Regression):
    """Your own convex problem in the coefficients B, with everything else that `IComb` has.

    Parameters
    ----------
    statement : a function that returns a cvxpy objective to minimise, or that and a list of constraints. It takes,
        by name, any of: `B` (the k × m variable), `X` and `Y` (the prepared forecasts and actuals), `lam` (a
        non-negative parameter), `S` and `S_perp` (sparse, and rescaled like Y). It may make variables of its own.
    backend : "auto" is Clarabel; "ecos" and "osqp" serve where they can.
    lam, standardize, intercept, grid, rule, folds, tol, n_jobs, progress : as in `IComb`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> def ridge(B, X, Y, lam):
    ...     return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> actual = h.aggregate(np.random.default_rng(0).normal(10, 3, (60, 2)))
    >>> Prototype(ridge, lam=0.5).fit(h, actual, actual.round()).report_.status
    'optimal'
    """

    statement: Callable[..., Any]
    lam: float | str = "cv"
    standardize: str = "none"
    intercept: bool = True
    backend: str = "auto"

    @property
    def _penalised(self) -> bool:
        return "lam" in arguments_of(self.statement)

    def _design(self, history: History) -> Design:
        require_choice("standardize", self.standardize, STANDARDIZATIONS)
        arguments_of(self.statement)
        return Design(history, history.rows("A prototype"), self.standardize, require_flag("intercept", self.intercept))

    def _problem(self, design: Design, data: Prepared) -> StatedRegression:
        hierarchy, unit, per_unit = design.history.hierarchy, data.y_scale, 1 / data.y_scale
        S = sparse.csr_array(sparse.diags_array(per_unit) @ hierarchy.S @ sparse.diags_array(unit[hierarchy.bottom]))
        S_perp = sparse.diags_array(unit) @ hierarchy.S_perp * np.delete(per_unit, hierarchy.bottom)
        return StatedRegression(data.X, data.Y, function=self.statement, S=S, S_perp=sparse.csc_array(S_perp))

    def _named_grid(self, name: str, problem: Any) -> Array:
        require_choice("grid", name, ("relative",))
        problem.to_cvxpy()  # a faulty statement fails here, not in a worker
        return wide_grid(problem)

    def _fit(self, history: History) -> FittedMap:
        fitted, S_perp = super()._fit(history), history.hierarchy.S_perp
        past = history.forecasts("A prototype", any_regressors=True).values
        forecasts = fitted.apply(past[~np.isnan(past).any(axis=1)])
        gap = np.abs(forecasts @ S_perp).max(initial=0.0)
        if gap > _COHERENT * np.abs(forecasts).max(initial=0.0):
            warn(
                f"The forecasts of {self!r} do not add up: on the history they miss by up to {gap:.3g}. "
                "Add the constraint B @ S_perp == 0.",
                IncoherenceWarning,
            )
        return fitted
