"""What was usual in a fit's history. Bounds are shared by its errors, and new forecasts are held against it."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Indices, by_name
from ..data.forecasts import Forecasts, median_by_series, with_nearest
from ..data.history import History, with_stand_in
from ..data.screening import screened
from ..errors import DataError, collecting

_ANY_METHOD = "This method"
NO_WEIGHT = 1e6  # a variance this many times the largest one, where bounds need a variance for every series
_BLOCK = 512  # columns that stay in the cache
_LEAST_PERIODS = 8  # with fewer, nothing can be called unusual


@dataclass(frozen=True, eq=False)
class Precedent:
    """The errors of the m series, and the range of the k inputs. Without a range, no forecast is unusual."""

    variances: Array  # of each series' base errors
    series: Indices  # that each input is the base forecast of, or −1
    low: Array  # of each input's past values, or −∞
    high: Array
    spreads: Array  # the wider of each input's range and its actuals'
    moves: Array | None = None  # once needed: each series' largest past move, and the root mean square of its moves

    @classmethod
    def of(cls, history: History, inputs: list[str]) -> "Precedent | None":
        """None if the history shows no errors. A method that needs no fitted values may have been given faulty ones."""
        with collecting():
            for attempt in (cls._of_fitted, cls._of_residuals, cls._of_stand_in):
                try:
                    return attempt(history, inputs)
                except DataError:
                    continue
        return None

    @classmethod
    def _of_fitted(cls, history: History, inputs: list[str]) -> "Precedent":
        Y, X, series = past_of(history, inputs)
        low = np.fmin.reduce(X, axis=0)
        high = np.fmax.reduce(X, axis=0)
        actual_low = np.fmin.reduce(Y, axis=0)[series]
        actual_high = np.fmax.reduce(Y, axis=0)[series]
        is_unseen = (series >= 0) & (actual_low == 0) & (actual_high == 0)  # a new product has no range to leave
        has_range = (len(X) - np.count_nonzero(np.isnan(X), axis=0) >= _LEAST_PERIODS) & ~is_unseen
        spreads = np.nan_to_num(np.fmax(high - low, np.where(series >= 0, actual_high - actual_low, 0.0)))
        low = np.where(has_range, low, -np.inf)
        high = np.where(has_range, high, np.inf)
        return cls(_variances(Y, median_by_series(X, series, Y.shape[1])), series, low, high, spreads)

    @classmethod
    def _of_residuals(cls, history: History, inputs: list[str]) -> "Precedent":
        if not history.has_only_residuals:
            raise DataError("There are no residuals.")
        series = Forecasts.named(inputs, history.hierarchy.names).own_series
        residuals = history.residuals()
        unbounded = np.full(len(inputs), np.inf)
        return cls(
            _variances(residuals, np.zeros((1, residuals.shape[1]))),
            series,
            -unbounded,
            unbounded,
            np.zeros(len(inputs)),
        )

    @classmethod
    def _of_stand_in(cls, history: History, inputs: list[str]) -> "Precedent":
        return cls._of_fitted(with_stand_in(history), inputs)

    def with_inputs(self, columns: Indices, series: Indices) -> "Precedent":
        """The precedent of other inputs, each of which is like the one in `columns`, or like none if that is −1."""
        low = np.where(columns < 0, -np.inf, self.low[columns])
        high = np.where(columns < 0, np.inf, self.high[columns])
        return replace(self, series=series, low=low, high=high, spreads=self.spreads[columns])

    @property
    def weights(self) -> Array:
        """The variances for bounds. A series without a base forecast goes wherever the others take it."""
        has_forecast = np.isin(np.arange(len(self.variances)), self.series) | (self.series < 0).all()
        return np.where(has_forecast, self.variances, NO_WEIGHT * (self.variances.max() or 1.0))


def past_of(history: History, inputs: list[str]) -> tuple[Array, Array, Indices]:
    """The actuals and the inputs' past values, without decisive outliers; and the series that each input forecasts."""
    history = screened(history, only_decisive=True)
    Y = history.actuals.values
    forecasts = history.forecasts(_ANY_METHOD)
    names = history.hierarchy.names
    if forecasts.inputs == inputs and (forecasts.series < 0).all():
        nearest = with_nearest(forecasts.values, Y, forecasts.series)
        is_first = np.isin(np.arange(len(inputs)), np.unique(nearest, return_index=True)[1])
        return Y, forecasts.values, np.where(is_first, nearest, -1)
    columns = Forecasts.named(inputs, names)
    if columns.is_by_model and forecasts.inputs == names:  # one stand-in serves for all the models
        return Y, forecasts.values[:, columns.series], columns.series
    return Y, by_name(forecasts.values, forecasts.inputs, inputs, np.nan), columns.own_series


def _variances(Y: Array, forecasts: Array) -> Array:
    """Each series' mean squared error, without its gaps. One that has no errors gets the largest."""
    variances = np.empty(Y.shape[1])
    for start in range(0, len(variances), _BLOCK):
        columns = slice(start, start + _BLOCK)
        errors = Y[:, columns] - forecasts[:, columns]
        variances[columns] = np.einsum("ti,ti->i", errors, errors) / len(errors)
        if np.isnan(variances[columns]).any():
            counts = np.sum(~np.isnan(errors), axis=0)
            variances[columns] = np.nansum(errors**2, axis=0) / np.where(counts > 0, counts, np.nan)
    if np.isnan(variances).all():
        raise DataError("There are no errors.")
    return np.nan_to_num(variances, nan=np.nanmax(variances))
