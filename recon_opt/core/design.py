"""Arrange the history as a regression, on all its periods or on the first ones only."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.history import History, Rows
from ..errors import DataError, OptionError
from ..fitting.fitted_map import FittedMap, combined
from ..fitting.preparation import Prepared, prepare
from ..solvers.numerics.linalg import is_large_and_wide, row_factor
from ..solvers.numerics.maps import Array, Indices, LinearMap, Product
from ..solvers.solution import Solution
from .reconciler import Reconciler

_MANY_SERIES = 1000


@dataclass(frozen=True, eq=False)
class Window:
    """The regression on some periods: of the actuals less the anchor's forecasts, on the regressors."""

    prepared: Prepared
    anchor: FittedMap | None


@dataclass(frozen=True, eq=False)
class Design:
    history: History
    rows: Rows
    standardize: str = "none"
    intercept: bool = False
    row_weights: Array | None = None  # for each period of the history
    decay: float = 1.0
    anchor: Reconciler | None = None
    regressors: LinearMap | None = None  # of the inputs, if not the inputs themselves
    last_actual: Array | None = None  # if `rows` hold changes since the period of the forecast's origin

    def in_changes(self) -> "Design":
        """Anchor on a random walk: take the origin's actuals from each row, and from the forecasts of those series."""
        rows, actual, lead = self.rows, self.history.actuals.values, self.history.lead
        known = ~np.isnan(actual.sum(axis=1))
        usable = (rows.periods >= lead) & known[rows.periods - lead]
        if usable.sum() < 2 or not known[-1]:
            raise DataError("A random walk needs the last period's actuals, and at least 2 earlier changes.")
        origins = actual[rows.periods[usable] - lead]
        X, Y = rows.X[usable] - self._as_inputs(origins), rows.Y[usable] - origins
        changes = Rows(X, Y, rows.inputs, rows.periods[usable], np.minimum(rows.periods_used, len(X)))
        return replace(self, rows=changes, last_actual=actual[-1])

    def rotated(self, regressors_too: bool, first_window: int) -> "Design":
        """For validation only. Squared errors and row norms ignore a rotation of Y, and plain ridge one of X too."""
        X, Y, anchor = self.rows.X, self.rows.Y, self.anchor
        large = is_large_and_wide(Y)
        worthwhile = large or Y.shape[1] >= max(_MANY_SERIES, 2 * len(Y))  # a fold predicts every series at every λ
        if not worthwhile or self.standardize == "xy" or (anchor is not None and anchor._learns):
            return self
        Y = Y if self.whole.anchor is None else Y - self.whole.anchor.apply(X)
        Y = row_factor(Y - Y.mean(axis=0) if self.intercept else Y)
        X = self._rotated_regressors(first_window) if regressors_too and large else X
        return replace(self, rows=replace(self.rows, X=X, Y=Y), anchor=None)

    def as_weights(self, first_window: int) -> tuple["Design", Array]:
        """A small design whose errors, times the matrix, are this one's. For plain ridge with a fixed anchor only."""
        X, Y = self.rows.X, self.rows.Y
        if self.whole.anchor is not None:
            Y = Y - self.whole.anchor.apply(X)
        X = self._rotated_regressors(first_window) if is_large_and_wide(X) else X
        return replace(self, rows=replace(self.rows, X=X, Y=np.eye(len(Y))), anchor=None), Y

    def rows_before(self, row: int) -> int:
        """How many rows had their actuals when this row's forecast was made."""
        return int(np.searchsorted(self.rows.periods, self.rows.periods[row] - self.history.lead, side="right"))

    @cached_property
    def whole(self) -> Window:
        return self.window(len(self.rows.X))

    def window(self, stop: int) -> Window:
        X, Y, anchor = self.rows.X[:stop], self.rows.Y[:stop], self._anchor(stop)
        if anchor is not None:
            Y = Y - anchor.apply(X)
        return Window(prepare(self._regressors(X), Y, self.standardize, self.intercept, self._weights(stop)), anchor)

    def inputs(self, window: Window, rows: int | slice | Indices) -> Array:
        """Those rows, as the window's problem sees them."""
        return window.prepared.regressors(self._regressors(self.rows.X[rows]))

    def errors(self, window: Window, rows: int | slice | Indices, predictions: Array) -> Array:
        """Actuals less forecasts, on the data's scale."""
        errors = self.rows.Y[rows] - window.prepared.forecasts(predictions)
        return errors if window.anchor is None else errors - window.anchor.apply(self.rows.X[rows])

    def fitted_map(self, solution: Solution, lam: float) -> FittedMap:
        data, anchor, rows = self.whole.prepared, self.whole.anchor, self.rows
        linear, centre = data.restore(solution.map), data.x_centre
        if self.regressors is not None:
            linear, centre = Product(self.regressors, linear), np.zeros(len(rows.inputs))
        result = FittedMap(
            linear, rows.inputs, solution.report, centre, data.y_centre, lam=lam, periods_used=rows.periods_used
        )
        if self.last_actual is not None:
            origin = self._as_inputs(self.last_actual)
            # Only the series' own forecasts move with the horizon.
            drift = data.y_centre - linear.apply(centre * (self._series >= 0))
            return replace(
                result, input_centre=centre + origin, output_centre=data.y_centre + self.last_actual, drift=drift
            )
        return result if anchor is None else combined([result, anchor], [1.0, 1.0])

    def _rotated_regressors(self, first_window: int) -> Array:
        X, start = self.rows.X, self.rows.X[:first_window]
        if self.intercept:
            return row_factor(X - X.mean(axis=0))
        # A fold must still see which regressors are constant in it, and drop them.
        flat = (start.min(axis=0) == start.max(axis=0)) & (start[0] != 0)
        return np.hstack([row_factor(X[:, ~flat]), X[:, flat]]) if flat.any() else row_factor(X)

    def _regressors(self, X: Array) -> Array:
        return X if self.regressors is None else self.regressors.apply(X)

    def _weights(self, stop: int) -> Array | None:
        if self.row_weights is None and self.decay == 1:
            return None
        periods = self.rows.periods[:stop]
        weights = self.decay ** (periods[-1] - periods) * (
            1.0 if self.row_weights is None else self.row_weights[periods]
        )
        if not weights.any():
            raise OptionError(f"row_weights are all zero in the first {stop} periods. Use fewer folds, or give lam.")
        return weights / weights.mean()

    @cached_property
    def _series(self) -> Indices:
        return self.history.series_among(self.rows.inputs)

    def _as_inputs(self, values: Array) -> Array:
        return np.where(self._series >= 0, values[..., self._series], 0.0)

    def _anchor(self, stop: int) -> FittedMap | None:
        if self.anchor is None:
            return None
        return self._fit_anchor(self.anchor, stop) if self.anchor._learns else self._fixed_anchor

    @cached_property
    def _fixed_anchor(self) -> FittedMap | None:
        return None if self.anchor is None else self._fit_anchor(self.anchor, len(self.rows.X))

    def _fit_anchor(self, anchor: Reconciler, stop: int) -> FittedMap:
        hierarchy, columns = self.history.hierarchy, self.history.columns_of_series(self.rows.inputs, "The anchor")
        past = History(hierarchy, self.rows.Y[:stop], self.rows.X[:stop, columns], lead=self.history.lead)
        fitted = anchor._fit(past)
        if not fitted.linear.is_linear or fitted.drift is not None:
            raise OptionError(f"{anchor!r} is not one linear map of the forecasts, so it cannot be an anchor.")
        return fitted.reading(self.rows.inputs, columns)
