"""The history that a reconciler is fitted on, checked as far as the method reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Table, as_table, labels_of, same_periods
from ..errors import DataError, MissingValuesWarning, listing, require_choice, warn
from ..hierarchy import Hierarchy
from ..hierarchy.actuals import MISSING, read_actuals
from ..solvers.numerics.maps import Array, Indices
from ..solvers.numerics.memory import require_memory

_WORKING_COPIES = 5  # of the history, at the peak of a fit


@dataclass(frozen=True, eq=False)
class Rows:
    """Whole rows of forecasts X and actuals Y, for a regression."""

    X: Array
    Y: Array
    inputs: list[str]
    periods: Indices  # each row's place in the history
    periods_used: Indices  # for each input, the rows that hold its own forecast

    def last(self, count: int) -> "Rows":
        used = np.minimum(self.periods_used, count)
        return Rows(self.X[-count:], self.Y[-count:], self.inputs, self.periods[-count:], used)


@dataclass(frozen=True, eq=False)
class History:
    """The arguments of `fit`. `lead` is how many periods ahead the fitted values were made."""

    hierarchy: Hierarchy
    actual: Any = None
    fitted: Any = None
    base: Any = None
    residuals: Any = None
    missing: str | None = None
    lead: int = 1
    cut_from: int | None = None  # the periods of the whole history, if this is only its start

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, (None, *MISSING))

    @cached_property
    def actuals(self) -> Table:
        """All m series in order of time, coherent, with NaN only where they are unknown."""
        return self._given_actuals.take(self._given_actuals.time_order())

    @cached_property
    def _given_actuals(self) -> Table:
        return read_actuals(self.hierarchy, self.actual, self.missing)

    def forecasts(self, method: str, any_regressors: bool = False, alternative: str = "") -> Table:
        """The fitted values, row for row with `actuals`, and with their columns named."""
        if self.actual is None or self.fitted is None:
            absent = "actuals" if self.actual is None else "fitted values"
            raise DataError(
                f"{method} learns from past forecasts, but got no {absent}. Supply the actuals with in-sample "
                f"fitted values or backtest forecasts of the same periods{alternative}."
            )
        if has_horizons(self.fitted):
            raise DataError("This takes the past forecasts of one horizon. Only fit() takes several.")
        names, labels = self.hierarchy.names, labels_of(self.fitted)
        free = any_regressors and (labels is None or set(labels) != set(names))
        if free in self._tables:
            return self._tables[free]
        _require_room(self.fitted, len(names), method)
        table = as_table(self.fitted, "fitted values", None if free else names, gaps=True)
        k = table.values.shape[1]
        inputs = table.columns or (names if k == len(names) else [str(j) for j in range(k)])
        table = same_periods(self._given_actuals, Table(table.values, inputs, table.index))
        return self._tables.setdefault(free, table.take(self._given_actuals.time_order()))

    @cached_property
    def _tables(self) -> dict[bool, Table]:
        return {}

    def errors(self, method: str, alternative: str = "") -> Array:
        """The base forecasts' errors, with NaN in gaps and no empty period."""
        if self.residuals is not None and self.fitted is None:
            errors = as_table(self.residuals, "residuals", self.hierarchy.names, gaps=True).values.copy()
        else:
            forecasts = self.forecasts(method, alternative=alternative).values
            errors = self.actuals.values - forecasts
        known = _known(errors, self.hierarchy.names, method)
        if not known[np.argmax(known.any(axis=1)) :].all():
            _warn_of_gaps(known, self.hierarchy.names, "Each variance comes from that series' own periods")
        return errors if known.any(axis=1).all() else errors[known.any(axis=1)]

    def rows(self, method: str, any_regressors: bool = True) -> Rows:
        """The complete periods, if they are at least half. Otherwise the last actual stands in for a lost forecast."""
        table = self.forecasts(method, any_regressors)
        X, Y, inputs = table.values, self.actuals.values, list(table.columns or [])
        known, observed = _known(X, inputs, method), ~np.isnan(Y.sum(axis=1))
        usable, whole = observed & np.any(known, axis=1), observed & np.all(known, axis=1)
        kept, remedy = whole, f"{method} uses the {whole.sum():,} complete periods"
        if 2 * whole.sum() < usable.sum():
            X, kept = self._naively_filled(X, inputs), usable
            remedy = "Few periods are complete, so the series' last actual stands in for each lost forecast"
        if kept.sum() < 2:
            raise DataError(
                f"The history is too short: {method} needs at least 2 periods in which all actuals are known, and got "
                f"{kept.sum()}."
            )
        if not whole[np.argmax(known.any(axis=1)) :].all():
            _warn_of_gaps(np.c_[known, ~np.isnan(Y)], inputs + self.hierarchy.names, remedy)
        if not kept.all():
            X, Y = X[kept], Y[kept]
        used = np.full(len(inputs), len(X)) if kept is whole else known[kept].sum(axis=0)
        return Rows(X, Y, inputs, np.flatnonzero(kept), used)

    def before(self, stop: int, any_regressors: bool) -> "History":
        """The first `stop` periods."""
        forecasts, actuals = self.forecasts("Rolling validation", any_regressors), self.actuals
        start = forecasts.values[:stop]
        fitted = start if labels_of(self.fitted) is None else Table(start, forecasts.columns).frame()
        whole = self.cut_from or len(actuals.values)
        return replace(self, actual=actuals.values[:stop], fitted=fitted, missing="unknown", cut_from=whole)

    def of_series_only(self, method: str) -> tuple["History", list[str], Indices]:
        """Without the regressors that are not the series' own forecasts; all the inputs; and where the series are."""
        forecasts = self.forecasts(method, any_regressors=True)
        inputs = list(forecasts.columns or [])
        columns = self.columns_of_series(inputs, method)
        if len(columns) == len(inputs):
            return self, inputs, columns
        own = replace(self, actual=self.actuals.values, fitted=forecasts.values[:, columns], missing="unknown")
        return own, inputs, columns

    def columns_of_series(self, inputs: list[str], method: str) -> Indices:
        """For each series, the position of its own forecast among the inputs."""
        series, names = self.series_among(inputs), self.hierarchy.names
        columns = np.full(len(names), -1)
        columns[series[series >= 0]] = np.flatnonzero(series >= 0)
        if (columns < 0).any():
            raise DataError(
                f"{method} needs a forecast of every series, but the fitted values have no column named "
                f"{listing(repr(names[i]) for i in np.flatnonzero(columns < 0))}."
            )
        return columns

    def series_among(self, inputs: list[str]) -> Indices:
        """For each input, the position of the series of that name, or −1."""
        position = {name: i for i, name in enumerate(self.hierarchy.names)}
        if labels_of(self.fitted) is None and len(inputs) != len(position):
            position = {}
        return np.array([position.get(name, -1) for name in inputs], dtype=np.intp)

    def _naively_filled(self, X: Array, inputs: list[str]) -> Array:
        """Where there is no earlier actual, or the input is not a series, its first value stands in."""
        series, naive = self.series_among(inputs), np.full(X.shape, np.nan)
        naive[self.lead :, series >= 0] = self.actuals.values[: -self.lead, series[series >= 0]]
        X = np.where(np.isnan(X), naive, X)
        return np.where(np.isnan(X), X[np.argmax(~np.isnan(X), axis=0), np.arange(X.shape[1])], X)


def has_horizons(fitted: Any) -> bool:
    return isinstance(fitted, Mapping) or getattr(fitted, "ndim", 0) == 3


def by_horizon(history: History) -> list[History]:
    fitted = history.fitted if isinstance(history.fitted, Mapping) else dict(enumerate(history.fitted, start=1))
    if not fitted or set(fitted) != set(range(1, len(fitted) + 1)):
        raise DataError(f"Past forecasts by horizon need the keys 1, 2, 3 and so on, not: {listing(fitted) or 'none'}.")
    columns = labels_of(fitted[1])
    if len({np.shape(table)[-1] for table in fitted.values()}) > 1:
        raise DataError("The past forecasts must have the same columns at every horizon.")
    tables = {
        lead: table if columns is None else as_table(table, "fitted values", columns, gaps=True).frame()
        for lead, table in fitted.items()
    }
    return [replace(history, fitted=tables[lead], lead=lead) for lead in sorted(tables)]


def _require_room(fitted: Any, m: int, method: str) -> None:
    T, k = (*getattr(fitted, "shape", ()), 0, 0)[:2]
    require_memory(
        _WORKING_COPIES * 4.0 * T * (k + m),
        f"{method} on {T:,} periods of {m:,} series",
        'Give fewer periods, or use MinT with "wls_struct", which needs no history.',
    )


def _known(values: Array, names: list[str], method: str) -> np.ndarray:
    known = ~np.isnan(values)
    if not known.all() and not known.any(axis=0).all():
        empty = [repr(names[i]) for i in np.flatnonzero(~known.any(axis=0))]
        raise DataError(
            f"{method} has no past forecast errors for {listing(empty)}: all its fitted values or actuals are "
            'missing. Supply some, or use a method that needs none, such as MinT with "wls_struct".'
        )
    if len(values) < 2:
        raise DataError(f"The history is too short: {method} needs at least 2 periods, and got 1.")
    return known


def _warn_of_gaps(known: np.ndarray, names: list[str], remedy: str) -> None:
    counts = known.sum(axis=0)
    short = np.flatnonzero(counts < counts.max()) if counts.min() < counts.max() else np.arange(len(counts))
    shown = (f"{names[i]!r} ({counts[i]} of {len(known)})" for i in short[np.argsort(counts[short], kind="stable")])
    warn(f"The history has gaps. Periods with values: {listing(shown, len(short))}. {remedy}.", MissingValuesWarning)
