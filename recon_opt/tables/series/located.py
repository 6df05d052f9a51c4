"""A table whose series have been found in the hierarchy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ...calendars import absent_periods, calendar_of, stray_period
from ...errors import DataError, listing
from ...hierarchy import Hierarchy
from ...hierarchy.parts import bottom_names
from .panel import Grid, Panel


@dataclass(frozen=True, eq=False)
class Located:
    panel: Panel
    hierarchy: Hierarchy
    places: Indices  # for each row of the panel's keys

    @property
    def source(self) -> str:
        return self.panel.cells.source

    def grid(self, column: str, entries: Indices) -> Grid:
        return self.panel.grid(column, entries, self.places, self.hierarchy.names)

    def labelled(self, values: Array, periods: Indices) -> pd.DataFrame:
        return pd.DataFrame(values, self.panel.times.index[periods], self.hierarchy.names, copy=False)

    def frame(self, column: str, entries: Indices | None) -> pd.DataFrame:
        """Periods × all the series, with NaN in the gaps. None stands for all the entries."""
        if entries is None:
            values = self.panel.whole_grid(column, self.places, self.hierarchy.n_series)
            if values is not None:
                return self.labelled(values, np.arange(len(values)))
            entries = np.arange(self.panel.size)
        grid = self.grid(column, entries)
        return self.labelled(grid.values[0], grid.periods)

    def refuse_gaps(self, gaps: Mask, names: list[str], index: "pd.Index", advice: str) -> None:
        """Raise an error that names the missing values, if there are any. `gaps` is periods × series."""
        if gaps.any():
            spots = np.argwhere(gaps.T)
            typed = dict(zip(self.panel.times.index, self.panel.times.typed, strict=True))
            pairs = (f"({names[i]}, {typed.get(index[t], index[t])})" for i, t in spots)
            raise DataError(
                f"{self.source} has no value for {listing(pairs, len(spots))}. Missing is not zero: {advice}."
            )


def table_of_actuals(tables: Mapping[str, Located]) -> Located | None:
    """Fitted values may bring their actuals along."""
    table = tables.get("history") or tables.get("fitted")
    return table if table is not None and ("history" in tables or table.panel.roles.actual) else None


def actuals_in(tables: Mapping[str, Located], missing: str | None, date_step: str | None) -> pd.DataFrame | None:
    """Every bottom series, with NaN in the gaps; and the aggregates that have values."""
    table = table_of_actuals(tables)
    if table is None:
        return None
    panel = table.panel
    is_history = "history" in tables
    if panel.paths is not None or (panel.cutoffs is not None and is_history):
        raise DataError(f"{table.source} is the history, so it cannot have a column of cutoffs or paths.")
    frame = table.frame(panel.value_columns[0] if is_history else str(panel.roles.actual), _entries_of_actuals(table))
    needed = frame.notna().any().to_numpy(copy=True)
    needed[table.hierarchy.bottom] = True
    frame = frame if needed.all() else frame.loc[:, needed]
    absent = absent_periods(frame.index) if missing else frame.index[:0]
    if len(absent):
        _refuse_strays(frame.index, absent, table)
    if date_step is not None and isinstance(frame.index, pd.DatetimeIndex) and panel.times.numbering is None:
        return _on_given_calendar(frame, date_step, table)
    return frame.reindex(frame.index.union(absent)) if len(absent) else frame


def _refuse_strays(index: "pd.Index[Any]", absent: "pd.Index[Any]", table: Located) -> None:
    if (stray := stray_period(index, absent)) is None:
        return
    times = table.panel.times
    (code,) = times.index.get_indexer(index[[stray]])
    raise DataError(
        f"{table.panel.where(int(np.argmax(times.codes == code)))}: {times.typed[code]!r} lies far from the other "
        f"periods, and {len(absent):,} periods would be filled in. If its year is mistyped, correct it. If not, add "
        "rows for some of the periods between."
    )


def _entries_of_actuals(table: Located) -> Indices | None:
    """The entries that hold the actuals, or None if all of them do."""
    panel = table.panel
    is_repeated = (np.bincount(table.places) > 1)[table.places] & ~np.isin(table.places, table.hierarchy.bottom)
    if panel.spans is None and not panel.roles.groups and not is_repeated.any():
        return None
    entries = np.arange(panel.size) if panel.spans is None else np.flatnonzero(panel.spans == 1)
    if panel.roles.groups:  # each cutoff and model repeats the actuals
        entries = entries[~pd.DataFrame({"s": panel.series[entries], "t": panel.times.codes[entries]}).duplicated()]
    return _without_second_totals(table, entries, is_repeated) if is_repeated.any() else entries


def _without_second_totals(table: Located, entries: Indices, is_repeated: Mask) -> Indices:
    """An aggregate may be given under two labels, such as "Total" and "All"."""
    panel = table.panel
    series = panel.series[entries]
    cells = pd.DataFrame({"place": table.places[series], "period": panel.times.codes[entries]})
    is_second = cells.duplicated() & ~cells.assign(series=series).duplicated() & is_repeated[series]
    return entries[~is_second]


def _on_given_calendar(frame: pd.DataFrame, step: str, table: Located) -> pd.DataFrame:
    """The index keeps it as its `freq`."""
    dates: Any = frame.index
    if table.panel.times.at_month_ends and pd.tseries.frequencies.to_offset(step).is_on_offset(
        dates[0] + pd.offsets.MonthEnd()
    ):
        return frame
    whole = pd.date_range(dates[0], dates[-1], freq=step, unit=dates.unit)
    if len(strays := dates.difference(whole)):
        raise DataError(
            f"{table.source} has dates that are not on the `calendar` given: {listing(strays.astype(str))}. Choose "
            "another, or leave it out."
        )
    return frame.reindex(whole).set_axis(whole)


def require_actuals(
    tables: Mapping[str, Located], actual: pd.DataFrame, hierarchy: Hierarchy, excused: Mask | None = None
) -> None:
    """Require every bottom series in every period, but for those that are `excused`: periods × bottom series."""
    table = table_of_actuals(tables)
    assert table is not None
    names = bottom_names(hierarchy)
    gaps = actual.isna().to_numpy()[:, actual.columns.get_indexer(pd.Index(names))]
    advice = 'say which these are with `missing="zero"` or `missing="unknown"`'
    if gaps.mean() >= 0.25 and isinstance(actual.index, pd.DatetimeIndex):
        advice += '; or if the rows are transactions, give `sum=True, frequency="month"`'
    table.refuse_gaps(gaps if excused is None else gaps & ~excused, names, actual.index, advice)


def describe_calendar(tables: Mapping[str, Located], index: "pd.Index[Any]") -> str | None:
    table = table_of_actuals(tables)
    if table is None or not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or table.panel.times.numbering:
        return None
    return calendar_of(index).name
