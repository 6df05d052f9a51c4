"""Minimum-trace reconciliation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..arrays import Indices
from ..covariance.estimation import CovarianceOption, estimate_covariance, needs_residuals
from ..data.history import History
from ..errors import require_choice
from ..fitting.fitted_map import FittedMap
from ..options import require_decay, require_flag, require_tolerance
from ..solvers import MinTrace, solve
from ..solvers.problems.min_trace import FORMS
from ..solvers.solution import DEFAULT_TOLERANCE
from .base.extension import Extendable, history_data


@dataclass(eq=False, repr=False)
class MinT(Extendable):
    """Project the base forecasts onto the coherent subspace, with the least total error variance.

        min over G of  tr(SGWG'S')  subject to  GS = I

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
        Give less weight to outlying periods: 1/z, if their squared residuals are z > 1 times the usual.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019), "Optimal forecast reconciliation for hierarchical and grouped
    time series through trace minimization".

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

    def _problem_for(self, history: History) -> Any:
        return self._problem_and_periods(history)[0]

    def _problem_and_periods(self, history: History) -> tuple[Any, Indices | None]:
        require_choice("form", self.form, FORMS)
        center = require_flag("center", self.center)
        robust = require_flag("robust", self.robust)
        W, periods_used = estimate_covariance(self.covariance, history, center, require_decay(self.decay), robust)
        problem = MinTrace(history.hierarchy.S, history.hierarchy.bottom, W, self.form)
        return self._extended(problem, history_data(history, W.dense)), periods_used
