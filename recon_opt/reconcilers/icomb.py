"""Information combination: regress the actuals on all the forecasts."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_table
from ..core.design import Design
from ..core.reconciler import Reconciler
from ..core.regression import Regression
from ..covariance.estimation import COVARIANCES
from ..data.history import History
from ..errors import OptionError, listing, require_choice
from ..fitting.preparation import STANDARDIZATIONS, Prepared
from ..options import is_word, require_flag, require_number
from ..solvers.numerics.maps import Array
from ..solvers.problems import LeastSquares, PathProblem, PenalizedRegression, SubsetRegression
from ..tuning.grids import GRIDS, shrinkage_lam, subset_grid
from ..tuning.validation import Validation, validation_periods
from .mint import MinT
from .single_level import BottomUp

PENALTIES = (None, "ridge", "lasso", "elastic_net", "subset")
ANCHORS = ("random_walk", "bottom_up", *COVARIANCES)


@dataclass(eq=False, repr=False)
class IComb(Regression):
    """Regress the actuals Y (T × m) on any forecasts X (T × k). On the centred and scaled data,

        min over B of  Σ_t r_t ‖Y_t − X_t B‖² / 2T + λ Σ_j w_j [ α ‖B_j‖₂ + (1 − α)/2 ‖B_j‖₂² ]

    where B_j is row j. The forecasts are coherent because the actuals are; nothing imposes it.

    Parameters
    ----------
    penalty : "ridge" (α = 0), "lasso" (α = 1), "elastic_net" (α = `l1_ratio`), None for least squares, or "subset",
        which charges λw_j for each row kept, and `ridge`/2 ‖B‖²_F.
    lam : λ on glmnet's scale; "cv" to choose it by rolling validation; or, for ridge, "shrink" to take it from the
        shrinkage intensity of X. Least squares ignores it.
    standardize : divide nothing ("none"), X ("x") or both X and Y ("xy") by their standard deviations.
    intercept : by default True with a penalty, and False without one, which is EMinTU.
    backend : "auto", or a name from `backends_for(problem)`.
    penalty_weights : w, by position or by name (others get 1). Zero leaves a regressor unpenalised.
    row_weights, decay : r_t is in proportion to row_weights[t] · decay ** age, and has mean 1.
    anchor : what a large λ shrinks towards, in place of zero or the mean: "random_walk" (with drift, if there is an
        intercept), "bottom_up", one of MinT's covariances, or any linear reconciler.
    grid : "relative" (follows the data's units), "paper", or the values of λ to try.
    rule : "min" takes the lowest validation error; "1se" the largest λ within one standard error of it.
    folds : how many final periods to validate on. By default a third of them, and at most 40.
    tol : the duality gap to reach, as a share of the objective. A miss gives a `ConvergenceWarning`.
    n_jobs : folds to run at once; -1 uses all cores.
    progress : called with (folds done, folds in all) during validation.

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> rng = np.random.default_rng(0)
    >>> actual = h.aggregate(rng.normal(10, 3, (60, 2)))
    >>> fitted = actual + rng.normal(0, 1, actual.shape)
    >>> forecasts = IComb(penalty="ridge", lam=0.5).fit(h, actual, fitted).reconcile([21, 9, 10])
    >>> h.incoherence(forecasts) < 1e-12
    True
    """

    penalty: str | None = "ridge"
    lam: float | str = "cv"
    standardize: str = "none"
    intercept: bool | None = None
    backend: str = "auto"
    _: KW_ONLY
    l1_ratio: float = 0.5
    ridge: float = 0.0
    penalty_weights: Any = None
    row_weights: Any = None
    decay: float = 1.0
    anchor: str | Reconciler | None = None

    @property
    def _penalised(self) -> bool:
        return self.penalty is not None

    def _design(self, history: History) -> Design:
        require_choice("penalty", self.penalty, PENALTIES)
        require_choice("standardize", self.standardize, STANDARDIZATIONS)
        if isinstance(self.grid, str):
            require_choice("grid", self.grid, GRIDS)
        intercept = self.penalty is not None if self.intercept is None else require_flag("intercept", self.intercept)
        decay = require_number("decay", self.decay, 1e-3, 1, "a number above 0 and at most 1, such as 0.97")
        anchor, rows = self._anchor_model(), history.rows("IComb")
        design = Design(history, rows, self.standardize, intercept, self._row_weights(history), decay, anchor)
        return design.in_changes() if is_word(self.anchor, "random_walk") else design

    def _problem(self, design: Design, data: Prepared) -> LeastSquares:
        weights = self._penalty_weights(design.rows.inputs)
        weights = None if weights is None else weights[data.columns]
        if self.penalty == "subset":
            ridge = require_number("ridge", self.ridge, 0, 1e300, "a finite number that is not negative")
            if ridge and weights is not None and not weights.all():
                raise OptionError("Subset selection takes a ridge term or penalty weights of zero, but not both.")
            return SubsetRegression(data.X, data.Y, 0.0, ridge, penalty_weights=weights, row_weights=data.weights)
        alpha = float(self.penalty == "lasso")
        if self.penalty == "elastic_net":
            alpha = require_number("l1_ratio", self.l1_ratio, 0, 1, "a number from 0 to 1")
        if is_word(self.lam, "shrink"):
            weights = data.mean_squares() * (1.0 if weights is None else weights)
        return PenalizedRegression(data.X, data.Y, 0.0, alpha, penalty_weights=weights, row_weights=data.weights)

    def _named_grid(self, name: str, problem: Any) -> Array:
        if self.penalty == "subset":
            require_choice('grid for penalty="subset"', name, ("relative",))
            return subset_grid(problem)
        return GRIDS[name](problem)

    def _choose_lam(self, design: Design, problem: PathProblem) -> tuple[float, Validation | None]:
        if not (self._penalised and is_word(self.lam, "shrink")):
            return super()._choose_lam(design, problem)
        if self.penalty != "ridge":
            raise OptionError(f'lam="shrink" is a rule for ridge. With penalty={self.penalty!r}, use "cv" or a number.')
        return shrinkage_lam(problem), None

    def _validate(self, design: Design, problem: PathProblem, lams: Array) -> Validation:
        """On a large hierarchy the folds run on rotated data, which has the same errors and far fewer columns."""
        plain_ridge = self.penalty == "ridge" and self.standardize == "none" and self.penalty_weights is None
        first = validation_periods(len(design.rows.Y), self.folds, design.history.lead)[0]
        small = design.rotated(plain_ridge, design.rows_before(first))
        validation = super()._validate(small, problem, lams)
        return replace(validation, errors=validation.errors * (small.rows.Y.shape[1] / design.rows.Y.shape[1]))

    def _anchor_model(self) -> Reconciler | None:
        if self.anchor is None or isinstance(self.anchor, Reconciler):
            return self.anchor
        require_choice("anchor", self.anchor, ANCHORS)
        return {"random_walk": None, "bottom_up": BottomUp()}.get(self.anchor, MinT(self.anchor))

    def _row_weights(self, history: History) -> Array | None:
        weights, actuals = self.row_weights, history.actuals
        if weights is None:
            return None
        if isinstance(weights, pd.Series) and actuals.index is not None:
            weights = weights.reindex(actuals.index)
        return _checked_weights("row_weights", np.asarray(weights), history.cut_from or len(actuals.values), "period")

    def _penalty_weights(self, inputs: list[str]) -> Array | None:
        weights = self.penalty_weights
        if isinstance(weights, Mapping | pd.Series):
            given = {str(name): weight for name, weight in weights.items()}
            if unknown := given.keys() - set(inputs):
                raise OptionError(
                    f"penalty_weights names {listing(map(repr, sorted(unknown)))}, which the fitted values lack."
                )
            weights = [given.get(name, 1.0) for name in inputs]
        return None if weights is None else _checked_weights("penalty_weights", weights, len(inputs), "regressor")


def _checked_weights(option: str, weights: Any, count: int, each: str) -> Array:
    values = as_table(weights, option, None).values
    if values.shape != (1, count) or (values < 0).any():
        raise OptionError(f"{option} must be {count} numbers, one for each {each}, and none of them negative.")
    return values[0]
