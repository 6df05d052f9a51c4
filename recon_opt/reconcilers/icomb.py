"""Information combination: regress the actuals on all the forecasts. Each penalty states its problem and its grids."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..arrays import Array, Values, as_table
from ..covariance import COVARIANCES
from ..data.history import History
from ..errors import OptionError, listing, require_choice
from ..fitting.preparation import Prepared
from ..options import is_word, require_number
from ..solvers.problems import LeastSquares, PenalizedRegression, SubsetRegression
from ..tuning.grids import paper_grid, relative_grid, shrinkage_lam, subset_grid
from ..tuning.validation import Folds, Params
from .base.design import Design, Window
from .base.reconciler import Reconciler
from .base.regression import ProblemRegression
from .mint import MinT
from .single_level import BottomUp


class PenaltyOptions(Protocol):
    """The options of IComb that a penalty may read."""

    l1_ratio: float
    ridge: float


class Penalty(ABC):
    is_ridge = False  # then `lam="shrink"` applies, and a rotation of X changes nothing

    @abstractmethod
    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        """Make the problem at λ = 0, with a penalty weight for each regressor."""

    @property
    @abstractmethod
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        """The grids of values to tune, by name, each as a function of the problem."""


@dataclass(frozen=True)
class ElasticNet(Penalty):
    l1_ratio: float | None = None  # if it is not left to the model
    is_ridge: bool = False

    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        alpha = self.l1_ratio
        if alpha is None:
            alpha = require_number("l1_ratio", options.l1_ratio, 0, 1, "a number from 0 to 1")
        return PenalizedRegression(data.X, data.Y, 0.0, alpha, penalty_weights=weights, row_weights=data.weights)

    @property
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        return {"relative": relative_grid, "paper": paper_grid}


class Subset(Penalty):
    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        ridge = require_number("ridge", options.ridge, 0, 1e300, "a finite number that is not negative")
        if ridge and weights is not None and not weights.all():
            raise OptionError("Subset selection takes a ridge term or penalty weights of zero, but not both.")
        return SubsetRegression(data.X, data.Y, 0.0, ridge, penalty_weights=weights, row_weights=data.weights)

    @property
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        return {"relative": subset_grid}


PENALTIES: dict[str | None, Penalty] = {
    None: ElasticNet(0.0),  # which IComb solves at λ = 0
    "ridge": ElasticNet(0.0, is_ridge=True),
    "lasso": ElasticNet(1.0),
    "elastic_net": ElasticNet(),
    "subset": Subset(),
}


@dataclass(eq=False, repr=False)
class IComb(ProblemRegression):
    """Regress the actuals Y (T × m) on any forecasts X (T × k).

    On the centred and scaled data, with B_j row j of B, it solves

        min over B of  Σ_t r_t ‖Y_t − X_t B‖² / 2T + λ Σ_j w_j [ α ‖B_j‖₂ + (1 − α)/2 ‖B_j‖₂² ]

    The forecasts are coherent because the actuals are; nothing imposes it.

    Parameters
    ----------
    penalty : {"ridge", "lasso", "elastic_net", "subset", None}
        α is 0, 1 or `l1_ratio`. "subset" charges λw_j for each row kept, and `ridge`/2 ‖B‖²_F. None is least squares.
    lam : float, "cv" or "shrink"
        λ on glmnet's scale; "cv" to choose it by rolling validation; or, for ridge, "shrink" to take it from the
        shrinkage intensity of X. Least squares ignores it.
    standardize : {"none", "x", "xy"}
        What is divided by its standard deviations: nothing, X, or both X and Y.
    intercept : bool, optional
        By default True with a penalty, and False without one, which is EMinTU.
    backend : str
        "auto", or a name from `backends_for(problem)`.
    l1_ratio : float
        α for the elastic net: the lasso's share of the penalty.
    ridge : float
        The weight of the ridge term in subset selection.
    penalty_weights : array of shape (k,) or dict, optional
        w, by position or by name (others get 1). Zero leaves a regressor unpenalised.
    row_weights : array of shape (T,), optional
        A weight for each period.
    decay : float
        Below 1, older periods count less: r_t is in proportion to row_weights[t] · decay ** age, and has mean 1.
    anchor : str or Reconciler, optional
        What a large λ shrinks towards, in place of zero or the mean: "random_walk" (with drift, if there is an
        intercept), "bottom_up", one of MinT's covariances, or any linear reconciler.
    grid : {"relative", "paper"} or array_like
        The values of λ to try. "relative" follows the data's units.
    rule : {"min", "1se"}
        Take the lowest validation error, or the largest λ within one standard error of it.
    folds : int, optional
        How many final periods to validate on. By default a third of them, and at most 40.
    window : int, optional
        Fit on only this many latest periods, in each fold and at the end. By default the window expands.
    tol : float
        The duality gap to reach, as a share of the objective. A miss gives a `ConvergenceWarning`.
    n_jobs : int
        Folds to run at once. -1 uses all cores.
    progress : callable, optional
        Called with (folds done, folds in all) during validation.

    References
    ----------
    Nguyen, Vahid and Wickramasuriya (2025), "Hierarchical forecasting: The role of information".

    Examples
    --------
    >>> forecasts = IComb(penalty="ridge", lam=0.5).fit(hierarchy, actual, fitted).reconcile(base)
    >>> hierarchy.incoherence(forecasts) < 1e-9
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
    penalty_weights: Values | Mapping[str, float] | None = None
    row_weights: Values | None = None
    decay: float = 1.0
    anchor: str | Reconciler | None = None

    @property
    def _penalty(self) -> Penalty:
        require_choice("penalty", self.penalty, PENALTIES)
        return PENALTIES[self.penalty]

    @property
    def _has_lam(self) -> bool:
        return self.penalty is not None

    def _named_grid(self, name: str, design: Design) -> Array:
        return self._penalty.grids[name](self._problem(design, design.whole, {}))

    def _design(self, history: History) -> Design:
        grids = self._penalty.grids
        if isinstance(self.grid, str):
            require_choice("grid", self.grid, grids)
        intercept = self._has_lam if self.intercept is None else self.intercept
        rows = history.rows("IComb")
        design = Design.of(history, rows, self.standardize, intercept, self.decay)
        return anchored(replace(design, row_weights=self._row_weights(history)), self.anchor)

    def _problem(self, design: Design, window: Window, params: Params) -> LeastSquares:
        data = window.prepared
        weights = self._penalty_weights(design.rows.inputs)
        if weights is not None:
            weights = weights[data.columns]
        if is_word(self.lam, "shrink"):
            weights = data.mean_squares() * (1.0 if weights is None else weights)
        return self._penalty.problem(data, weights, self)

    def _given_lam(self, design: Design) -> float | None:
        if not is_word(self.lam, "shrink"):
            return super()._given_lam(design)
        if not self._penalty.is_ridge:
            raise OptionError(f'lam="shrink" is a rule for ridge. With penalty={self.penalty!r}, use "cv" or a number.')
        return shrinkage_lam(self._problem(design, design.whole, {}))

    def _folds(self, design: Design, first: Params) -> Folds:
        """On a large hierarchy the folds run on rotated data, which has the same errors and far fewer columns."""
        if not self.additions:
            design = design.rotated(self._penalty.is_ridge, self.penalty_weights is None, self._splits(design))
        return super()._folds(design, first)

    def _row_weights(self, history: History) -> Array | None:
        weights = self.row_weights
        if weights is None:
            return None
        actuals = (history.whole or history).actuals
        if isinstance(weights, pd.Series) and actuals.index is not None:
            weights = weights.reindex(actuals.index)
        return _checked_weights("row_weights", np.asarray(weights), len(actuals.values), "period")[history.start :]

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


def anchored(design: Design, anchor: str | Reconciler | None) -> Design:
    """The design that the option `anchor` asks for."""
    if anchor is None or isinstance(anchor, Reconciler):
        return replace(design, anchor=anchor)
    named = {"random_walk": None, "bottom_up": BottomUp()} | {name: MinT(name) for name in COVARIANCES}
    require_choice("anchor", anchor, named)
    return design.in_changes() if anchor == "random_walk" else replace(design, anchor=named[anchor])


def _checked_weights(option: str, weights: Values, count: int, each: str) -> Array:
    values = as_table(weights, option, None).values
    if values.shape != (1, count) or (values < 0).any():
        raise OptionError(f"{option} must be {count} numbers, one for each {each}, and none of them negative.")
    return values[0]
