"""The history that a reconciler is fitted on, checked as far as the method reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices, Mask, Table, Values, as_table, labels_of, same_periods
from ..errors import DataError, MissingValuesWarning, ShortHistoryError, listing, require_choice, warn
from ..hierarchy import Hierarchy, require_hierarchy
from ..hierarchy.actuals import MISSING, read_actuals
from ..solvers.numerics.memory import require_memory
from .forecasts import Forecasts, mean_by_series
from .sources import forecasts_side_by_side, has_horizons, past_side_by_side, tables_by_horizon
from .stand_in import LEAST_PERIODS, stand_in_forecasts

PastForecasts = Values | Mapping[Any, Any]  # one table; or one for each horizon, each model, or both

_WORKING_COPIES = 5  # of the history, at the peak of a fit
_ANY_METHOD = "This method"


@dataclass(frozen=True, eq=False)
class Rows:
    """Whole rows of forecasts X (T × k) and actuals Y (T × m), for a regression."""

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
    """The arguments of `fit`, as `Reconciler.learn` gets them. Each is checked when it is first read.

    Attributes
    ----------
    hierarchy : Hierarchy
    lead : int
        How many periods ahead the fitted values were made.
    one_step : History or None
        If the fit was given past forecasts for several horizons, the history of the first.
    any_regressors : bool
        Whether the fitted values may have any k columns. `map_for` sets it for a method that takes them.

    Examples
    --------
    >>> history = History(hierarchy, actual, fitted)
    >>> history.rows().X.shape, history.residuals().shape
    ((60, 3), (60, 3))
    """

    hierarchy: Hierarchy
    actual: Values | None = None
    fitted: PastForecasts | None = None
    base: Any = None  # a table, or one for each model, which become one
    given_residuals: Any = None
    missing: str | None = None
    lead: int = 1
    whole: "History | None" = None  # if this one was cut from it
    start: int = 0  # the place of this one's first period there
    one_step: "History | None" = None
    is_by_horizon: bool = False
    any_regressors: bool = False

    def __post_init__(self) -> None:
        require_hierarchy(self.hierarchy)
        require_choice("missing", self.missing, (None, *MISSING))
        names = self.hierarchy.names
        vars(self).update(
            fitted=past_side_by_side(self.fitted, names),
            base=forecasts_side_by_side(self.base, names),
            given_residuals=past_side_by_side(self.given_residuals, names, "residuals"),
        )

    def rows(self, method: str = _ANY_METHOD, any_regressors: bool = False) -> Rows:
        """Get the history as a regression: the complete periods, if they are at least half.

        Otherwise the last actual stands in for each missing fitted value.

        Parameters
        ----------
        method : str
            The method's name, for messages.
        any_regressors : bool
            Allow any columns of fitted values, even if the history does not. Otherwise they are the m series, in the
            hierarchy's order.

        Returns
        -------
        Rows
            With the fitted values `X` (T × k) and the actuals `Y` (T × m), both read-only and in order of time.
        """
        table = self.forecasts(method, any_regressors)
        X = table.values
        Y = self.actuals.values
        inputs = table.inputs
        known = _known(X, inputs, method)
        observed = ~np.isnan(Y.sum(axis=1))
        usable = observed & np.any(known, axis=1)
        complete = observed & np.all(known, axis=1)
        if 2 * complete.sum() >= usable.sum():
            kept = complete
            remedy = f"{method} uses the {complete.sum():,} complete periods"
            used = np.full(len(inputs), complete.sum())
        else:
            X = self._naively_filled(table)
            kept = usable
            remedy = "Few periods are complete, so the series' last actual stands in for each missing fitted value"
            used = known[kept].sum(axis=0)
        if kept.sum() < 2:
            raise ShortHistoryError(
                f"The history is too short: {method} needs at least 2 periods in which all actuals are known, and got "
                f"{kept.sum()}."
            )
        if not complete[self._expected(np.asarray(known.any(axis=1)))].all():
            _warn_of_gaps(np.c_[known, ~np.isnan(Y)], inputs + self.hierarchy.names, remedy)
        return Rows(_read_only(X, kept), _read_only(Y, kept), inputs, np.flatnonzero(kept), used)

    def residuals(self, method: str = _ANY_METHOD, alternative: str = "") -> Array:
        """Get the base forecasts' errors.

        Parameters
        ----------
        method, alternative : str
            For messages: the method's name, and what else the user could do.

        Returns
        -------
        ndarray of shape (T, m)
            A new array, with NaN in gaps and no empty period.
        """
        if self.has_only_residuals:
            residuals = self.residuals_by_input()
            if self.by_model:
                residuals = mean_by_series(residuals, self.by_model.series, self.hierarchy.n_series)
        else:
            forecasts = self.forecasts(method, alternative=alternative)
            if self.any_regressors or self.by_model:
                forecasts = self.of_series_only(method).forecasts(method)
            residuals = self.actuals.values - forecasts.values
        known = _known(residuals, self.hierarchy.names, method)
        occupied = np.asarray(known.any(axis=1))
        if not known[self._expected(occupied)].all():
            _warn_of_gaps(known, self.hierarchy.names, "Each variance comes from that series' own periods")
        return residuals if occupied.all() else residuals[occupied]

    def residuals_by_input(self) -> Array:
        """A copy of the residuals that were given, with a column for each series, or for each of each model's."""
        inputs = self.by_model.inputs if self.by_model else self.hierarchy.names
        return as_table(self.given_residuals, "residuals", inputs, gaps=True).values.copy()

    @property
    def has_only_residuals(self) -> bool:
        return self.given_residuals is not None and self.fitted is None

    @cached_property
    def by_model(self) -> Forecasts | None:
        """If the forecasts are those of named models, their columns: of the past ones, or else of the base ones."""
        given = next((each for each in (self.fitted, self.given_residuals, self.base) if each is not None), None)
        labels = labels_of(tables_by_horizon(given)[0] if has_horizons(given) else given)
        if not labels or not labels[0].endswith("]"):
            return None
        columns = Forecasts.named(labels, self.hierarchy.names)
        return columns if columns.is_by_model else None

    @cached_property
    def actuals(self) -> Table:
        """All m series in order of time, coherent, with NaN only where they are unknown."""
        return self._given_actuals.take(self._given_actuals.time_order())

    def forecasts(self, method: str, any_regressors: bool = False, alternative: str = "") -> Forecasts:
        """The fitted values, row for row with `actuals`, and with their columns named."""
        if self.actual is None or self.fitted is None:
            absent = "actuals" if self.actual is None else "fitted values"
            raise ShortHistoryError(
                f"{method} learns from past forecasts, but got no {absent}. Supply the actuals with in-sample "
                f"fitted values or backtest forecasts of the same periods{alternative}."
            )
        if has_horizons(self.fitted):
            raise DataError("This takes the past forecasts of one horizon. Only fit() takes several.")
        if any_regressors and not self.any_regressors:
            return with_any_regressors(self).forecasts(method)
        if Forecasts not in self.learnt:
            _require_room(self.fitted, self.hierarchy.n_series, method)
            self.learnt[Forecasts] = self._read_forecasts()
        return self.learnt[Forecasts]

    def complete_periods(self, method: str, any_regressors: bool = False) -> Indices:
        """The periods that have every fitted value and every actual."""
        forecasts = self.forecasts(method, any_regressors).values
        return np.flatnonzero(~np.isnan(forecasts.sum(axis=1) + self.actuals.values.sum(axis=1)))

    def cut(self, start: int, stop: int | None, any_regressors: bool) -> "History":
        """The history of the periods from `start` up to `stop`."""
        return periods_of(with_any_regressors(self) if any_regressors else self, start, stop)

    def restated(self, actuals: Table, forecasts: Table, **changes: Any) -> "History":
        """The same history with other tables, which match row for row, and any other changes to its fields."""
        return self._holding(actuals, forecasts, **changes)

    def of_series_only(self, method: str) -> "History":
        """The same history without the regressors that are not the series' own forecasts."""
        forecasts = self.forecasts(method, any_regressors=True)
        names = self.hierarchy.names
        if forecasts.inputs == names:
            return self
        if forecasts.is_by_model:
            values = mean_by_series(forecasts.values, forecasts.series, len(names))
            means = Forecasts.of(Table(values, names, forecasts.index), names)
            return self._holding(self.actuals, means, base=None, any_regressors=False)
        columns = self.columns_of_series(forecasts.inputs, method)
        base = self.base
        if base is not None and np.shape(base)[-1] > len(columns):
            table = as_table(base, "base forecasts", forecasts.inputs)
            base = table.values[table.time_order()][:, columns]
        own = Forecasts.of(Table(forecasts.values[:, columns], names, forecasts.index), names)
        return self._holding(self.actuals, own, base=base, any_regressors=False)

    def columns_of_series(self, inputs: list[str], method: str) -> Indices:
        """The position of each series' own forecast among the inputs."""
        names = self.hierarchy.names
        if inputs == names:
            return np.arange(len(names))
        series = self.series_among(inputs)
        columns = np.full(len(names), -1)
        columns[series[series >= 0]] = np.flatnonzero(series >= 0)
        if (columns < 0).any():
            raise DataError(
                f"{method} needs a forecast of every series, but the fitted values have no column named "
                f"{listing(repr(names[i]) for i in np.flatnonzero(columns < 0))}."
            )
        return columns

    def series_among(self, inputs: list[str]) -> Indices:
        """The position of the series that each input is named after, or −1."""
        are_named = labels_of(self.fitted) is not None or len(inputs) == self.hierarchy.n_series
        return pd.Index(self.hierarchy.names if are_named else []).get_indexer(pd.Index(inputs))

    def by_horizon(self) -> list["History"]:
        """Split this into one history for each horizon of the past forecasts."""
        tables = tables_by_horizon(self.fitted)
        tables = _like(tables[0], tables, "The past forecasts must have the same columns at every horizon.")
        first = replace(self, fitted=tables[0], is_by_horizon=True)
        return [self._at_lead(lead, table, first) for lead, table in enumerate(tables, start=1)]

    def beside(self, multi_step: PastForecasts) -> list["History"]:
        """Make a history for each horizon of further past forecasts, with this one as their `one_step`."""
        if self.fitted is None or has_horizons(self.fitted) or not has_horizons(multi_step):
            raise DataError("multi_step takes {1: one-step forecasts, 2: ...}, beside one table of fitted values.")
        fault = "multi_step must have the same columns as the fitted values."
        tables = _like(self.fitted, tables_by_horizon(multi_step), fault)
        return [self._at_lead(lead, table, self) for lead, table in enumerate(tables, start=1)]

    @cached_property
    def learnt(self) -> dict[object, Any]:
        """A place to keep what is worked out once, such as what several horizons share."""
        return {}

    @cached_property
    def _given_actuals(self) -> Table:
        return read_actuals(self.hierarchy, self.actual, self.missing)

    def _read_forecasts(self) -> Forecasts:
        names = self.hierarchy.names
        labels = labels_of(self.fitted)
        are_the_series = not (self.any_regressors or self.by_model) or (
            labels is not None and set(labels) == set(names)
        )
        table = as_table(self.fitted, "fitted values", names if are_the_series else None, gaps=True)
        table = same_periods(self._given_actuals, table)
        return Forecasts.of(table.take(self._given_actuals.time_order()), names)

    def _holding(self, actuals: Table, forecasts: Table, **changes: Any) -> "History":
        """The same history with other tables, which have been checked, and so are not read again."""
        actual = actuals.values if actuals.index is None else actuals.frame()
        labelled = Table(forecasts.values, forecasts.columns, actuals.index)
        fitted = forecasts.values if labels_of(self.fitted) is None else labelled.frame()
        history = replace(self, actual=actual, fitted=fitted, missing="unknown", **changes)
        if isinstance(forecasts, Forecasts):
            vars(history).update(_given_actuals=actuals, learnt={Forecasts: forecasts})
        return history

    def _at_lead(self, lead: int, fitted: Values, one_step: "History") -> "History":
        return replace(self, fitted=fitted, lead=lead, one_step=one_step, is_by_horizon=True)

    def _expected(self, occupied: Mask) -> Mask:
        """The periods that should have every value. Cutoffs that are some periods apart leave each horizon gaps."""
        return occupied if self.is_by_horizon else np.cumsum(occupied) > 0

    def _naively_filled(self, forecasts: Forecasts) -> Array:
        """Fill each gap with the series' last actual. Where there is none, the column's first value stands in."""
        series = forecasts.own_series
        naive = np.full(forecasts.values.shape, np.nan)
        naive[self.lead :, series >= 0] = self.actuals.values[: -self.lead, series[series >= 0]]
        X = np.where(np.isnan(forecasts.values), naive, forecasts.values)
        first_values = X[np.argmax(~np.isnan(X), axis=0), np.arange(X.shape[1])]
        return np.where(np.isnan(X), first_values, X)


def with_any_regressors(history: History) -> History:
    if history.any_regressors:
        return history
    if History not in history.learnt:
        one_step = history.one_step and with_any_regressors(history.one_step)
        history.learnt[History] = replace(history, any_regressors=True, one_step=one_step)
    return history.learnt[History]


def with_stand_in(history: History) -> History:
    """The history with the fitted values of a cheap model, which show the sizes of any model's errors."""
    if stand_in_forecasts not in history.learnt:
        bare = History(history.hierarchy, history.actual, missing=history.missing or "unknown")
        if history.actual is None or len(bare.actuals.values) < LEAST_PERIODS:
            raise ShortHistoryError(f"A stand-in model needs at least {LEAST_PERIODS} periods of actuals.")
        names = history.hierarchy.names
        table = Table(stand_in_forecasts(bare.actuals.values), names, bare.actuals.index)
        history.learnt[stand_in_forecasts] = bare.restated(bare.actuals, Forecasts.of(table, names))
    return history.learnt[stand_in_forecasts]


def periods_of(history: History, start: int, stop: int | None, one_step: History | None = None) -> History:
    """The history from period `start` up to `stop`, at all its horizons. `one_step` is its first, if that is cut."""
    periods = np.arange(len(history.actuals.values))[start:stop]
    return history._holding(  # noqa: SLF001
        history.actuals.take(periods),
        history.forecasts("Validation").take(periods),
        whole=history.whole or history,
        start=history.start + start,
        one_step=history.one_step and (one_step or periods_of(history.one_step, start, stop)),
    )


def _like(first: Any, tables: list[Any], fault: str) -> list[Any]:
    """The tables with their columns in the order of `first`'s, or else of their own first one's."""
    if len({np.shape(table)[-1:] for table in (first, *tables)}) > 1:
        raise DataError(fault)
    if (own_columns := labels_of(tables[0])) is None:
        return tables
    columns = labels_of(first) or own_columns
    ordered = [as_table(table, "fitted values", columns, gaps=True) for table in tables]
    return ordered if isinstance(tables[0], Table) else [table.frame() for table in ordered]


def _read_only(values: Array, rows: Mask) -> Array:
    """The values may be the user's own array, which a method must not change."""
    view = values.view() if rows.all() else values[rows]
    view.flags.writeable = False
    return view


def _require_room(fitted: object, m: int, method: str) -> None:
    T, k = (*getattr(fitted, "shape", ()), 0, 0)[:2]
    require_memory(
        _WORKING_COPIES * 4.0 * T * (k + m),
        f"{method} on {T:,} periods of {m:,} series",
        'Give fewer periods, or use MinT with "wls_struct", which needs no history.',
    )


def _known(values: Array, names: list[str], method: str) -> Mask:
    known = ~np.isnan(values)
    if not known.all() and not known.any(axis=0).all():
        empty = [repr(names[i]) for i in np.flatnonzero(~known.any(axis=0))]
        raise ShortHistoryError(
            f"{method} has no past forecast errors for {listing(empty)}: all its fitted values or actuals are "
            'missing. Supply some, or use a method that needs none, such as MinT with "wls_struct".'
        )
    if known.any(axis=1).sum() < 2:
        raise ShortHistoryError(f"The history is too short: {method} needs at least 2 periods, and got 1.")
    return known


def _warn_of_gaps(known: Mask, names: list[str], remedy: str) -> None:
    counts = known.sum(axis=0)
    short = np.flatnonzero(counts < counts.max()) if counts.min() < counts.max() else np.arange(len(counts))
    shown = (f"{names[i]!r} ({counts[i]} of {len(known)})" for i in short[np.argsort(counts[short], kind="stable")])
    warn(f"The history has gaps. Periods with values: {listing(shown, len(short))}. {remedy}.", MissingValuesWarning)
