"""Minimum-trace reconciliation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Indices
from ..covariance.by_model import repeated_history
from ..covariance.estimation import CovarianceOption, estimate_covariance, is_given, needs_residuals
from ..data.history import History
from ..data.screening import screened
from ..errors import require_choice
from ..fitting.fitted_map import FittedMap
from ..fitting.optimal_combination import optimal_combination
from ..options import require_decay, require_flag, require_tolerance
from ..solvers import Covariance, MinTrace, solve
from ..solvers.problems.min_trace import FORMS
from ..solvers.solution import DEFAULT_TOLERANCE
from .base.extension import Extendable, history_data
from .base.parts import Pool, covered_series, determining_part
from .base.reconciler import Reconciler


@dataclass(eq=False, repr=False)
class MinT(Extendable):
    """Project the base forecasts onto the coherent subspace, with the least total error variance.

        min over G of  tr(SGWG'S')  subject to  GS = I

    Given several models by name, it is their optimal coherent combination: W then covers every model's errors.

    Parameters
    ----------
    covariance : str, callable, scikit-learn estimator or array
        W, or how to estimate it from the T × m residuals.

        - A name in `recon_opt.covariance.COVARIANCES`, such as "ols", "wls_struct", "wls_var", "sample" or "shrink".
        - An m × m positive semidefinite matrix, m variances, or a `Covariance`.
        - A function from the residuals to any of those three. It also gets `hierarchy`, if it names that.
        - An object whose `fit(residuals)` sets `covariance_`. A copy is fitted.
    form : {"constraint", "structural"}
        Solve with the constraint matrix S⊥ or the summing matrix S. The result is the same.
    center : bool
        Subtract each series' mean residual first, as hierarchicalforecast does.
    backend : {"auto", "closed_form", "splitting", "osqp", "ecos", "clarabel", "scs"}
        The solver. "auto" is the closed form.
    tol : float
        The relative KKT residual above which a `ConvergenceWarning` is given.
    decay : float
        Weight each period's residuals by decay ** age.
    robust : bool
        Set aside wild fitted values and lone spikes, which `set_aside_` lists. Then give less weight to outlying
        periods: 1/z, if their squared residuals are z > 1 times the usual.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019), "Optimal forecast reconciliation for hierarchical and grouped
    time series through trace minimization". Girolimetto and Di Fonzo (2024), arXiv 2412.03429, for several models.

    Examples
    --------
    >>> MinT(covariance="ols").fit(hierarchy).reconcile([12, 4, 5])
    array([11.,  5.,  6.])
    >>> robust = MinT(covariance=lambda residuals: np.median(residuals**2, axis=0))
    >>> robust.fit(hierarchy, actual, fitted).report_.status
    'optimal'
    """

    covariance: CovarianceOption = "shrink"
    form: str = "constraint"
    center: bool = False
    backend: str = "auto"
    tol: float = DEFAULT_TOLERANCE
    _: KW_ONLY
    decay: float = 1.0
    robust: bool = False

    @property
    def learns(self) -> bool:
        return needs_residuals(self.covariance)

    def learn(self, history: History) -> FittedMap:
        problem, periods_used = self._problem_and_periods(history)
        solution = solve(problem, self.backend, require_tolerance(self.tol))
        names = history.hierarchy.names
        metric = problem.W if isinstance(problem, MinTrace) else None
        return FittedMap(
            solution.map, names, solution.report, periods_used=periods_used, metric=metric, solution=solution
        )

    @property
    def _takes_shortcuts(self) -> bool:  # type: ignore[override]
        return not self.additions and self.backend in ("auto", "closed_form")

    @property
    def _is_robust(self) -> bool:
        return bool(self.robust)

    def _pooling(self, history: History) -> tuple[Pool, Reconciler] | None:
        """Generalised least squares makes one forecast of each series, and gives the covariance of their errors."""
        columns = history.by_model
        assert columns is not None
        hierarchy = history.hierarchy
        if hierarchy.time is not None or (is_given(self.covariance) and _size(self.covariance) == hierarchy.n_series):
            return super()._pooling(history)  # such a W is for one forecast of each series
        covered, series = covered_series(columns)
        part = determining_part(hierarchy, np.isin(np.arange(hierarchy.n_series), covered), history)
        W, periods_used = self._covariance(repeated_history(self._seen(history), part.hierarchy, series))
        linear, V = optimal_combination(W, series, len(covered))
        return Pool(linear, Pool.mean(columns).of_past, periods_used), self.clone(covariance=V, robust=False)

    def _seen(self, history: History) -> History:
        return screened(history) if self.learns and require_flag("robust", self.robust) else history

    def _covariance(self, history: History) -> tuple[Covariance, Indices | None]:
        center = require_flag("center", self.center)
        robust = require_flag("robust", self.robust)
        return estimate_covariance(self.covariance, history, center, require_decay(self.decay), robust)

    def _problem_for(self, history: History) -> Any:
        return self._problem_and_periods(history)[0]

    def _problem_and_periods(self, history: History) -> tuple[Any, Indices | None]:
        require_choice("form", self.form, FORMS)
        W, periods_used = self._covariance(self._seen(history))
        hierarchy = history.hierarchy
        problem = MinTrace(hierarchy.S, hierarchy.bottom, W, self.form, kronecker=hierarchy.kronecker)
        return self._extended(problem, history_data(history, W.dense)), periods_used


def _size(W: Any) -> int:
    return len(W.variances) if isinstance(W, Covariance) else (*np.shape(W), 0)[0]
