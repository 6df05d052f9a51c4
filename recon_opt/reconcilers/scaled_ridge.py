"""Ridge IComb whose penalty comes from the forecasts' own errors, so that it needs no tuning."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from ..covariance.moments import mean_squares, outlier_weights
from ..data.forecasts import base_errors
from ..data.history import History
from ..data.screening import screened
from ..errors import OptionError, require_choice
from ..fitting.preparation import Standardization
from ..options import is_word, require_decay, require_flag, require_number
from ..solvers.problems import PenalizedRegression
from ..tuning.validation import Params
from .base.design import Design, Window
from .base.reconciler import Reconciler
from .base.regression import ProblemRegression
from .icomb import anchored

_GRID = np.geomspace(1e3, 1e-3, 25)
_LEAST_ERROR = 1e-6  # beside a forecast's own size. A perfect one would go unpenalised, and cost the others digits
_LEAST_SHARE = 0.01  # of the mean error. Else a dormant series gets huge coefficients, which tell when it wakes


@dataclass(eq=False, repr=False)
class ScaledRidge(ProblemRegression):
    """Regress the actuals Y (T × m) on any forecasts X (T × k), and penalise each forecast by its own past errors.

        min over B of  Σ_t r_t ‖Y_t − X_t B‖² / 2T + λ k/T Σ_j s_j² ‖B_j‖₂² / 2

    s_j is forecast j's root mean squared error, and at least 1% of their mean. The factor k/T shrinks more where there
    are many forecasts or few periods, so one λ suits most hierarchies, in any units. There is no intercept, and
    constant forecasts are kept.

    Parameters
    ----------
    lam : float or "cv"
        λ, or "cv" to choose it by validation.
    power : float
        From 0 to 2. In place of s_j², use s_j ** power times the mean of s ** (2 − power). Below 2, the large series
        lead the small ones.
    decay, anchor
        As in `IComb`, except for "random_walk".
    robust : bool
        Set outliers aside, and give less weight to outlying periods, as in `MinT`.
    backend, grid, rule, folds, window, tol, n_jobs, progress
        As in `IComb`.

    Examples
    --------
    >>> forecasts = ScaledRidge().fit(hierarchy, actual, fitted).reconcile(base)
    >>> hierarchy.incoherence(forecasts) < 1e-9
    True
    """

    lam: float | str = 5.0
    _: KW_ONLY
    power: float = 2.0
    decay: float = 1.0
    robust: bool = True
    anchor: str | Reconciler | None = None
    backend: str = "auto"

    _takes_shortcuts = True

    @property
    def _is_robust(self) -> bool:
        return bool(self.robust)

    def _named_grid(self, name: str, design: Design) -> Array:
        require_choice("grid", name, ("relative",))
        return _GRID

    def _design(self, history: History) -> Design:
        if is_word(self.anchor, "random_walk"):
            raise OptionError('ScaledRidge cannot shrink to a random walk. Use IComb(anchor="random_walk").')
        is_robust = require_flag("robust", self.robust)
        history = screened(history) if is_robust else history
        rows = history.rows("ScaledRidge")
        design = Design(history, rows, Standardization(constants=True), decay=require_decay(self.decay))
        if is_robust:
            weights = np.ones(len(history.actuals.values))
            weights[rows.periods] = outlier_weights(_errors(design, slice(None))[0])
            design = replace(design, row_weights=weights)
        return anchored(design, self.anchor)

    def _problem(self, design: Design, window: Window, params: Params) -> PenalizedRegression:
        power = require_number("power", self.power, 0, 2, "a number from 0 to 2")
        data = window.prepared
        T, k = data.X.shape
        weights = k / T * _penalty_weights(design, window.rows, power)
        return PenalizedRegression(data.X, data.Y, penalty_weights=weights, row_weights=data.weights)

    def _error_periods(self, T: int) -> int:
        return super()._error_periods(T) if is_word(self.lam, "cv") else T // 2


def _errors(design: Design, rows: slice) -> tuple[Array, Mask]:
    return base_errors(design.rows.X[rows], design.rows.Y[rows], design.history.forecasts("ScaledRidge").series)


def _penalty_weights(design: Design, rows: slice, power: float) -> Array:
    """A regressor that forecasts no series has no errors, and units of its own. Its variance stands in."""
    X = design.rows.X[rows]
    errors, are_forecasts = _errors(design, rows)
    squares = mean_squares(errors)
    squares[~are_forecasts] = X[:, ~are_forecasts].var(axis=0)
    weights = np.maximum(squares, _LEAST_ERROR**2 * mean_squares(X))
    if are_forecasts.any():
        sizes = np.sqrt(weights[are_forecasts])
        sizes = np.maximum(sizes, _LEAST_SHARE * sizes.mean())
        weights[are_forecasts] = sizes**power * np.mean(sizes ** (2 - power))
    return np.where(weights > 0, weights, 1.0)  # such a column is zero throughout, so any weight serves
