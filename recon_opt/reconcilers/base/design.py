"""Arrange the history as a regression, on all its periods or on a window of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Table
from ...data.forecasts import Forecasts
from ...data.history import History, Rows
from ...errors import OptionError, ShortHistoryError, require_choice
from ...fitting.fitted_map import FittedMap, combined
from ...fitting.preparation import (
    STANDARDIZATIONS,
    Moments,
    Prepared,
    Standardization,
    moments_by_fold,
    prepare,
    scaled_row_factor,
)
from ...options import require_decay, require_flag
from ...solvers import Report
from ...solvers.numerics.linalg import is_large_and_wide, row_factor
from ...solvers.numerics.maps import LinearMap, Product, columns_of
from ...solvers.numerics.shortcuts import NO_OBJECTIVE
from ...tuning.splits import Split, window_start
from .composite import map_of_member
from .reconciler import Reconciler

_MANY_SERIES = 1000


@dataclass(frozen=True, eq=False)
class Window:
    """The regression on some rows: of the actuals less the anchor's forecasts, on the regressors."""

    rows: slice
    prepared: Prepared
    anchor: FittedMap | None


@dataclass(frozen=True, eq=False)
class Design:
    history: History
    rows: Rows
    standardize: Standardization = STANDARDIZATIONS["none"]
    intercept: bool = False
    row_weights: Array | None = None  # for each period of the history
    decay: float = 1.0
    anchor: Reconciler | None = None
    window_length: int | None = None  # the most periods that a fit sees
    keep_constants: bool = False
    regressors: LinearMap | None = None  # of the inputs, if not the inputs themselves
    last_actual: Array | None = None  # if `rows` hold changes since the period of the forecast's origin
    fold_moments: dict[tuple[int, int], Moments] | None = None  # by start and stop, if each fold is to rotate X

    @classmethod
    def of(cls, history: History, rows: Rows, standardize: str, intercept: bool, decay: float) -> "Design":
        """Make the design from a model's options, and check them."""
        require_choice("standardize", standardize, STANDARDIZATIONS)
        intercept = require_flag("intercept", intercept)
        return cls(history, rows, STANDARDIZATIONS[standardize], intercept, decay=require_decay(decay))

    @cached_property
    def whole(self) -> Window:
        """The window of the final fit."""
        stop = int(self.rows.periods[-1]) + 1
        return self.window(window_start(stop, self.window_length), stop)

    def window(self, start: int, stop: int) -> Window:
        """The prepared data of the periods from `start` up to `stop`."""
        rows = self._enough_rows_between(start, stop)
        X = self.rows.X[rows]
        Y = self.rows.Y[rows]
        anchor = self._anchor_on(rows)
        if anchor is not None:
            Y = Y - anchor.apply(X)
        weights = self._weights(rows)
        prepared = prepare(self._regressors(X), Y, self.standardize, self.intercept, weights, self.keep_constants)
        return Window(rows, prepared, anchor)

    def inputs(self, window: Window, periods: Indices) -> Array:
        """The regressors of these periods, as the window's problem sees them."""
        rows = np.searchsorted(self.rows.periods, periods)
        return window.prepared.regressors(self._regressors(self.rows.X[rows]))

    def errors(self, window: Window, periods: Indices, predictions: Array) -> Array:
        """Actuals less forecasts, on the data's scale. The last two axes are periods and series."""
        rows = np.searchsorted(self.rows.periods, periods)
        errors = self.rows.Y[rows] - window.prepared.forecasts(predictions)
        return errors if window.anchor is None else errors - window.anchor.apply(self.rows.X[rows])

    def fitted_map(self, B: LinearMap, report: Report, c: Array | float = 0.0, **fields: Any) -> FittedMap:
        """Take the solution x ↦ xB + c on the prepared data back to a map on the data's own scale."""
        data = self.whole.prepared
        linear = data.restore(B)
        centre = data.x_centre
        mean = data.y_centre + c * data.y_scale
        if self.regressors is not None:
            linear = Product(self.regressors, linear)
            centre = np.zeros(len(self.rows.inputs))
        fields["periods_used"] = self._periods_used
        result = FittedMap(linear, self.rows.inputs, report, centre, mean, **fields)
        if self.last_actual is not None:
            # Only the series' own forecasts move with the horizon.
            drift = mean - linear.apply(centre * (self._series >= 0))
            origin = self._as_inputs(self.last_actual)
            result = replace(result, input_centre=centre + origin, output_centre=mean + self.last_actual, drift=drift)
        if self.whole.anchor is None:
            return result
        return replace(combined([result, self.whole.anchor], [1.0, 1.0]), report=report, **fields)

    @cached_property
    def _periods_used(self) -> Indices:
        return np.minimum(self.rows.periods_used, len(self.whole.prepared.X))

    def in_changes(self) -> "Design":
        """Anchor on a random walk: take the origin's actuals from each row, and from the forecasts of those series."""
        rows = self.rows
        actual = self.history.actuals.values
        origins = rows.periods - self.history.lead
        known = ~np.isnan(actual.sum(axis=1))
        usable = (origins >= 0) & known[origins]
        if usable.sum() < 2 or not known[-1]:
            raise ShortHistoryError("A random walk needs the last period's actuals, and at least 2 earlier changes.")
        at_origins = actual[origins[usable]]
        X = rows.X[usable] - self._as_inputs(at_origins)
        Y = rows.Y[usable] - at_origins
        return replace(self, rows=replace(rows, X=X, Y=Y, periods=rows.periods[usable]), last_actual=actual[-1])

    def rotated(self, is_ridge: bool, has_even_penalty: bool, splits: list[Split]) -> "Design":
        """Rotate the data for validation. Squared errors and row norms ignore a rotation of Y, and ridge one of X."""
        T, m = self.rows.Y.shape
        large = is_large_and_wide(self.rows.Y)
        worthwhile = large or m >= max(_MANY_SERIES, 2 * T)  # a fold predicts every series at every λ
        # Ridge fits each series apart, so the scale of Y does not change its forecasts.
        if not worthwhile or (self.standardize.Y and not is_ridge) or (self.anchor is not None and self.anchor.learns):
            return self
        Y = self._less_fixed_anchor()
        Y = row_factor(Y - Y.mean(axis=0) if self.intercept else Y)
        standardize = self.standardize._replace(Y=False)
        design = replace(self, rows=replace(self.rows, Y=Y), anchor=None, standardize=standardize)
        if not (is_ridge and has_even_penalty and large):
            return design
        if standardize.X:
            return replace(design, fold_moments=self._fold_moments(splits))
        return replace(design, rows=replace(design.rows, X=self._rotated_regressors(splits[0])))

    def for_split(self, split: Split) -> "Design":
        """Each fold scales X by its own spreads, so a scaled X can be rotated only once the fold is known."""
        if self.fold_moments is None:
            return self
        seen = self._rows_between(split.start, split.test[-1] + 1)
        X = scaled_row_factor(self.rows.X[seen], self.fold_moments[split.start, split.stop], self.intercept)
        rows = replace(self.rows, X=X, Y=self.rows.Y[seen], periods=self.rows.periods[seen])
        return replace(self, rows=rows, standardize=Standardization(constants=True), fold_moments=None)

    def _fold_moments(self, splits: list[Split]) -> dict[tuple[int, int], Moments]:
        bounds = [(split.start, split.stop) for split in splits]
        windows = [self._enough_rows_between(start, stop) for start, stop in bounds]
        found = moments_by_fold(self.rows.X, [(rows, self._weights(rows)) for rows in windows])
        return dict(zip(bounds, found, strict=True))

    def _less_fixed_anchor(self) -> Array:
        anchor = self.whole.anchor
        return self.rows.Y if anchor is None else self.rows.Y - anchor.apply(self.rows.X)

    def _rotated_regressors(self, first: Split) -> Array:
        X = self.rows.X
        if self.intercept:
            return row_factor(X - X.mean(axis=0))
        # A fold must still see which regressors are constant in it, and drop them. If the window expands, those are
        # among the first fold's.
        if self.window_length is not None:
            return X
        early = X[self._rows_between(first.start, first.stop)]
        flat = (early.min(axis=0) == early.max(axis=0)) & (early[0] != 0)
        return np.hstack([row_factor(X[:, ~flat]), X[:, flat]]) if flat.any() else row_factor(X)

    def _rows_between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.rows.periods, [start, stop]).tolist())

    def _enough_rows_between(self, start: int, stop: int) -> slice:
        rows = self._rows_between(start, stop)
        if rows.stop - rows.start < 2:
            raise ShortHistoryError(
                f"A window of {stop - start} periods holds fewer than 2 complete ones. Use a longer one."
            )
        return rows

    def _regressors(self, X: Array) -> Array:
        return X if self.regressors is None else self.regressors.apply(X)

    def _weights(self, rows: slice) -> Array | None:
        if self.row_weights is None and self.decay == 1:
            return None
        periods = self.rows.periods[rows]
        weights = self.decay ** (periods[-1] - periods)
        if self.row_weights is not None:
            weights = weights * self.row_weights[periods]
        if not weights.any():
            where = f"periods {periods[0]} to {periods[-1]}" if rows.start else f"the first {rows.stop} periods"
            raise OptionError(f"row_weights are all zero in {where}. Use fewer folds, or give lam.")
        return weights / weights.mean()

    @cached_property
    def _series(self) -> Indices:
        return self.history.forecasts("The anchor").own_series

    def _as_inputs(self, values: Array) -> Array:
        return np.where(self._series >= 0, values[..., self._series], 0.0)

    def _anchor_on(self, rows: slice) -> FittedMap | None:
        return self._fit_anchor(rows) if self.anchor is not None and self.anchor.learns else self._fixed_anchor

    @cached_property
    def _fixed_anchor(self) -> FittedMap | None:
        return self._fit_anchor(slice(None))

    def _fit_anchor(self, rows: slice) -> FittedMap | None:
        if self.anchor is None:
            return None
        history = self.history
        inputs = self.rows.inputs
        columns = np.arange(len(inputs)) if history.by_model else history.columns_of_series(inputs, "The anchor")
        X = columns_of(self.rows.X[rows], columns)
        names = history.hierarchy.names
        if history.by_model:
            past = History(history.hierarchy, self.rows.Y[rows], Table(X, inputs), lead=history.lead)
        else:  # the tables have been checked
            bare = History(history.hierarchy, lead=history.lead)
            past = bare.restated(Table(self.rows.Y[rows], names), Forecasts.of(Table(X, names), names))
        with NO_OBJECTIVE.allowed(self.anchor._takes_shortcuts):  # noqa: SLF001
            fitted_map = map_of_member(self.anchor, past)
        if not fitted_map.linear.is_linear or fitted_map.drift is not None:
            raise OptionError(f"{self.anchor!r} is not one linear map of the forecasts, so it cannot be an anchor.")
        return fitted_map.reading(self.rows.inputs, columns)
