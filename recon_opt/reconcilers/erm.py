"""Empirical risk minimisation."""

from dataclasses import dataclass
from typing import cast

from ..arrays import Array
from ..data.history import History
from ..errors import ShortHistoryError, require_choice
from ..options import require_count
from ..solvers.problems import EntrywiseLasso, PathProblem, PenalizedRegression
from ..tuning.grids import entrywise_grid
from ..tuning.validation import Params
from .base.design import Design, Window
from .base.regression import ProblemRegression


@dataclass(eq=False, repr=False)
class ERM(ProblemRegression):
    """Fit ỹ = SGŷ to the T × k forecasts Ŷ of a holdout, with no constraint and no intercept.

        min over G of  ‖Y − ŶG'S'‖²_F / 2T + λ Σ_ij |G_ij|

    Give forecasts that were made out of sample as `fitted`; on in-sample values, ERM without a penalty is EMinTU.

    Parameters
    ----------
    penalty : {None, "lasso"}
        None takes the least-squares solution of least norm, by a thin SVD.
    lam : float or "cv"
        "cv" fits one path on the early part of the holdout, and scores it on the last `folds` periods.
    holdout : int, optional
        How many final periods of the history to use. By default, all that have forecasts.
    backend, grid, rule, folds, window, tol, n_jobs, progress
        As in `IComb`.

    References
    ----------
    Ben Taieb and Koo (2019), "Regularized regression for hierarchical forecasting without unbiasedness conditions".

    Examples
    --------
    >>> ERM("lasso", lam=1.0, holdout=24).fit(hierarchy, actual, fitted).G_.shape
    (2, 3)
    """

    penalty: str | None = None
    lam: float | str = "cv"
    holdout: int | None = None
    backend: str = "auto"

    _refits = 1

    @property
    def _has_lam(self) -> bool:
        return self.penalty is not None and self.lam != 0

    def _named_grid(self, name: str, design: Design) -> Array:
        require_choice("grid", name, ("relative",))
        return entrywise_grid(cast(EntrywiseLasso, self._problem(design, design.whole, {})))

    def _design(self, history: History) -> Design:
        require_choice("penalty", self.penalty, (None, "lasso"))
        rows = history.rows("ERM")
        if self.holdout is not None:
            if require_count("holdout", self.holdout, 2) > len(rows.X):
                raise ShortHistoryError(
                    f"The holdout is {self.holdout} periods, but only {len(rows.X)} have forecasts."
                )
            rows = rows.last(self.holdout)
        return Design(history, rows)

    def _problem(self, design: Design, window: Window, params: Params) -> PathProblem:
        data = window.prepared
        if not self._has_lam:
            return PenalizedRegression(data.X, data.Y)
        hierarchy = design.history.hierarchy
        return EntrywiseLasso(data.X, data.Y, hierarchy.S, hierarchy.bottom)
