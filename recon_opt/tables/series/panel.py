"""A table of any layout as entries, each with a series, a period and perhaps a cutoff, a path and a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...calendars.spellings import MONTH_NAMES, is_date, unit_named
from ...errors import DataError, Notes, listing
from ...hierarchy.key_groups import group_numbers
from ...solvers.numerics.memory import require_memory
from ..columns.roles import COUNTED, Roles, holds_numbers
from ..columns.time_parts import TimePart, fiscal_year_start, joined_column, read_parts
from ..columns.times import TimeColumn, Times, read_times
from ..files.cells import Cells, Column, NumberColumn, combinations, looked_up, narrowest_integer
from ..files.numbers import parse_numbers
from ..options import ReadOptions
from .cutoffs import implied_cutoffs

_ONLY_VALUE = "value"  # the model of a wide table
_MOST_PERIODS = 120  # a sum that holds in this many is no accident, and the actuals are checked in full later


class ModelColumn(NamedTuple):
    name: str
    column: str
    chosen: Indices | None  # its entries, if they are not all of the panel's
    panel_size: int

    @property
    def entries(self) -> Indices:
        return np.arange(self.panel_size) if self.chosen is None else self.chosen


class Grid(NamedTuple):
    values: Array  # paths × periods × series, with NaN in the gaps
    periods: Indices  # their places in the panel's times
    spots: Indices  # each entry's place in the flattened values


@dataclass(frozen=True, eq=False)
class Panel:
    """A long table has an entry for each row. A wide one has an entry for each cell, column after column."""

    cells: Cells
    roles: Roles
    keys: pd.DataFrame  # each distinct series as typed
    own_series: Indices  # for each row, or each column if there are no key columns: its row of `keys`
    times: Times
    cutoffs: Times | None
    decimal: str | None
    time_parts: list[TimePart] = field(default_factory=list)
    spans: Indices | None = None  # each entry's number of periods, in a table of several time scales
    how: str = "sum"  # a longer span comes from its periods
    _parsed: dict[str, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, cells: Cells, roles: Roles, times: Times, cutoffs: Times | None, decimal: str | None) -> "Panel":
        """Make the panel of some cells. `times` and `cutoffs` have a code for each row, or each column of periods."""
        count = len(cells.lines)
        copies = 1 if roles.is_long else len(roles.values)
        if roles.keys:
            columns = [cells.columns[name] for name in roles.keys]
            series, first = combinations(columns)
            labels = [column.texts[column.codes[first]] for column in columns]
            keys = pd.DataFrame(dict(zip(roles.keys, labels, strict=True)), dtype=object)
        else:
            series = np.arange(copies)
            keys = pd.DataFrame({"series": roles.values}, dtype=object)
        by_row = partial(np.tile, reps=copies)
        times = times.spread(by_row if roles.time else partial(np.repeat, repeats=count))
        cutoffs = cutoffs and cutoffs.spread(by_row)
        parts = read_parts(cells, roles.time) if len(roles.time) > 1 else []
        return cls(cells, roles, keys, series, times, cutoffs, decimal, parts)

    @property
    def size(self) -> int:
        """The number of entries."""
        return len(self.cells.lines) * (1 if self.roles.is_long else len(self.roles.values))

    @cached_property
    def series(self) -> Indices:
        """Each entry's row of `keys`. A large table that is read whole does without it."""
        return self.series_of(np.arange(self.size))

    def series_of(self, entries: Indices) -> Indices:
        places = self.rows(entries) if self.roles.keys else entries // len(self.cells.lines)
        return self.own_series[places].astype(np.intp)

    @property
    def is_periods_by_series(self) -> bool:
        """Whether it is wide, with no more to tell its cells apart than their row and their column."""
        return not (self.roles.is_long or self.roles.groups) and self.times.spreading is not None

    def as_matrix(self) -> Array:
        """Such a table's values: `times.own_codes` × `own_series`."""
        by_column = self.numbers(_ONLY_VALUE)
        return by_column if self.roles.keys else by_column.T

    def group(self, role: str) -> Indices | None:
        """Each entry's code in the column of that role, if there is one."""
        if role not in self.roles.groups:
            return None
        return self.codes_in(self.roles.groups[role])

    def codes_in(self, column: str) -> Indices:
        """Each entry's code in that column."""
        codes = self.cells.columns[column].codes
        return np.tile(codes.astype(np.intp), self.size // len(codes))

    def labels(self, times: Times) -> Indices:
        """The codes of each entry's series, of its period among `times`, and of its groups."""
        groups = [codes for role in self.roles.groups if (codes := self.group(role)) is not None]
        return np.column_stack([self.series, times.codes, *groups])

    def label_numbers(self, times: Times, entries: Indices | slice = slice(None)) -> Indices:
        """The same number for those of the entries that agree in all their `labels`."""
        labels = self.labels(times)[entries]
        return group_numbers(labels, range(labels.shape[1]))

    @property
    def paths(self) -> Indices | None:
        return self.group("path")

    @property
    def value_columns(self) -> list[str]:
        return self.roles.values if self.roles.is_long else [_ONLY_VALUE]

    @property
    def models(self) -> list[ModelColumn]:
        """The table's models: one for each value column, and for each name in a column of models."""
        columns = self.value_columns
        codes = self.group("model")
        if codes is None:
            return [ModelColumn(column, column, None, self.size) for column in columns]
        names = self.cells.columns[self.roles.groups["model"]].texts
        return [
            ModelColumn(f"{name} {column}" if columns[1:] else name, column, np.flatnonzero(codes == code), self.size)
            for column in columns
            for code, name in enumerate(names)
        ]

    def values(self, column: str) -> Array:
        """Each entry's number in the column, with NaN for a blank."""
        self._parsed[column] = np.ascontiguousarray(self.numbers(column))
        return self._parsed[column].ravel()

    def numbers(self, column: str) -> Array:
        """The same as the table's columns × rows, which needs no copy."""
        if column not in self._parsed:
            names = [column] if self.roles.is_long else self.roles.values
            self._parsed[column] = parse_numbers(self.cells, names, self.decimal)
        return self._parsed[column]

    def rows(self, entries: Any) -> Any:
        return entries % len(self.cells.lines)

    def where(self, entry: int) -> str:
        return self.cells.where(self.rows(entry))

    def grid(self, column: str, entries: Indices, places: Indices, names: list[str]) -> Grid:
        """Lay the entries out as periods × series. `places` gives each row of `keys` its position among `names`."""
        codes = self.times.codes[entries]
        periods = np.flatnonzero(np.bincount(codes))
        paths = 0 if self.paths is None else pd.factorize(self.paths[entries])[0]
        series = places[self.series[entries]]
        spots = (paths * len(periods) + np.searchsorted(periods, codes)) * len(names) + series
        shape = int(np.max(paths)) + 1, len(periods), len(names)
        return Grid(
            self.scattered(column, entries, spots, shape, np.array(names, dtype=object), series), periods, spots
        )

    def whole_grid(self, column: str, places: Indices, count: int) -> Array | None:
        """All the periods × `count` series. None if a cell is there twice, or for paths: `grid` deals with those."""
        shape = len(self.times.index), count
        if self.paths is not None or not (self.roles.is_long or self.is_periods_by_series):
            return None
        periods = self.times.own_codes
        series = looked_up(places.astype(narrowest_integer(count)), self.own_series)
        grid = self._empty_grid(shape)
        if self.roles.is_long:
            spots = np.ravel_multi_index((periods, series), shape)
            if _has_repeats(spots, grid.size):
                return None
            grid.ravel()[spots] = self.values(column)
        elif _has_repeats(periods, shape[0]) or _has_repeats(series, count):
            return None
        else:
            grid[np.ix_(periods, series)] = self.as_matrix()
        if len(self.value_columns) == 1 and not self.roles.actual:  # nothing else is left to lay out
            self._release_values()
        return grid

    def _release_values(self) -> None:
        self._parsed.clear()
        for column in self.cells.columns.values():
            if isinstance(column, NumberColumn):
                column.store.release()

    def _empty_grid(self, shape: tuple[int, ...]) -> Array:
        advice = 'If its dates are those of transactions, give `sum=True, frequency="month"`.'
        require_memory(8.0 * np.prod(shape, dtype=float), f"{self.cells.source} as periods × series", advice)
        return np.full(shape, np.nan)

    def scattered(
        self, column: str, entries: Indices, spots: Indices, shape: tuple[int, ...], names: np.ndarray, series: Indices
    ) -> Array:
        """The entries' values at their spots, which must differ. `names[series]` names each entry."""
        grid = self._empty_grid(shape)
        if _has_repeats(spots, grid.size):
            again = int(np.argmax(pd.Index(spots).duplicated()))
            first = entries[np.argmax(spots == spots[again])]
            raise self._repeated(first, entries[again], names[series[again]])
        grid.ravel()[spots] = self.values(column)[entries]
        return grid

    def _repeated(self, first: int, entry: int, name: str) -> DataError:
        advice = _advice_on_repeats(self.cells, self.roles, self.rows(first), self.rows(entry))
        if "hour" in self.times.labels[self.times.codes[entry]].spans:
            advice = f"If the clocks went back then, name their `timezone`. {advice}"
        return DataError(
            f"{self.where(entry)}: ({name}, {self.times.typed[self.times.codes[entry]]}) is there twice, first on "
            f"{self.cells.row_word} {self.cells.lines[self.rows(first)]}. {advice}"
        )


def _has_repeats(spots: Indices, count: int) -> bool:
    is_taken = np.zeros(count, bool)
    is_taken[spots] = True
    return bool(np.count_nonzero(is_taken) < len(spots))


def _advice_on_repeats(cells: Cells, roles: Roles, row: int, other: int) -> str:
    """Advise on two rows for one series and period, from the columns in which they differ."""
    unused = roles.unused(cells)
    differing = [name for name in unused if cells.columns[name].codes[row] != cells.columns[name].codes[other]]
    if any(map(unit_named, differing)):
        columns = ",".join([*filter(unit_named, unused), *roles.time])
        return f'If the period is in several columns, give `time="{columns}"`.'
    summing = 'To add such rows up, give `sum=True`; and to sum dates into months, `frequency="month"` too.'
    if labels := [name for name in differing if not holds_numbers(cells.columns[name])]:
        return (
            f"They differ in {listing(map(repr, labels))}. If that splits the series, add it to the structure. If it "
            f"names models or cutoffs, give it as `model` or `cutoff`. {summing}"
        )
    return (
        "If a column of numbers tells them apart, add it to the structure; or if it numbers sample paths or folds, "
        f"name it sample or fold. If one row is a mistake, remove it. {summing}"
    )


def read_panels(
    tables: Mapping[str, Cells], roles: Mapping[str, Roles], options: ReadOptions, notes: Notes
) -> dict[str, Panel]:
    columns = {(role, "time"): _time_column(cells, roles[role]) for role, cells in tables.items()}
    for role, cells in tables.items():
        if name := roles[role].groups.get("cutoff"):
            columns[role, "cutoff"] = TimeColumn(cells, name, cells.columns[name])
    times = dict(zip(columns, read_times(list(columns.values()), options, notes), strict=True))
    panels = {}
    for role, cells in tables.items():
        cutoffs = times.get((role, "cutoff")) or implied_cutoffs(cells, roles[role], times[role, "time"])
        panels[role] = Panel.of(cells, roles[role], times[role, "time"], cutoffs, options.decimal)
        if len(roles[role].time) > 1:
            _refuse_fiscal_years(panels[role])
    return {role: _with_second_hours(panel) for role, panel in panels.items()} if options.timezone else panels


def _refuse_fiscal_years(panel: Panel) -> None:
    """Refuse fiscal years, seen in the row order of the longest series. They may be named for their start or end."""
    dates = panel.times.index
    if not isinstance(dates, pd.DatetimeIndex) or panel.times.numbering or panel.roles.groups:
        return
    entries = np.flatnonzero(panel.series == np.bincount(panel.series).argmax())
    in_row_order = dates[pd.unique(panel.times.codes[entries])]
    if (month := fiscal_year_start(in_row_order)) is not None:
        raise DataError(
            f"{panel.cells.source}: by the order of its rows, {panel.roles.time[0]!r} is a fiscal year that starts in "
            f"{MONTH_NAMES[month - 1].title()}. Give the calendar year, or number the periods within the fiscal year."
        )


def _with_second_hours(panel: Panel) -> Panel:
    """Tell apart the hour that comes twice as clocks go back. A series' second row for it is the later one."""
    times = panel.times
    if not isinstance(times.index, pd.DatetimeIndex):
        return panel
    later = times.index + pd.Timedelta(hours=1)
    comes_twice = (later.tz_localize(None) == times.index.tz_localize(None))[times.codes]
    is_second = comes_twice & pd.DataFrame(panel.labels(times)).duplicated().to_numpy()
    if not is_second.any():
        return panel
    codes, moments = pd.factorize(later[times.codes].where(is_second, times.index[times.codes]), sort=True)
    labels = [times.labels[code] for code in times.codes[np.unique(codes, return_index=True)[1]]]
    return replace(panel, times=times.recoded(codes, moments, labels))


def _time_column(cells: Cells, roles: Roles) -> TimeColumn:
    if len(roles.time) == 1:
        return TimeColumn(cells, roles.time[0], cells.columns[roles.time[0]])
    if roles.time:
        return TimeColumn(cells, ",".join(roles.time), joined_column(cells, read_parts(cells, roles.time)))
    texts = [text if is_date(text) or not (match := COUNTED.fullmatch(text)) else match[1] for text in roles.values]
    places = np.arange(len(texts))
    return TimeColumn(Cells(cells.source, {}, 1 + places, row_word="period column"), "header", Column(places, texts))


def sampled_values(panel: Panel, rows: Indices | None, count: int) -> Array:
    """Sample `count` series × periods, with NaN in gaps. Entries that share a cell are added.

    `rows` gives each entry's row; by default it is the entry's series.
    """
    if rows is None and panel.is_periods_by_series:
        periods, rows, values = panel.times.own_codes[:, None], panel.own_series, panel.as_matrix()
    else:
        periods = _periods_and_groups(panel)
        rows = (panel.own_series if panel.roles.is_long else panel.series) if rows is None else rows
        values = panel.values(panel.value_columns[0])
    last = int(periods.max())
    step = -(-(last + 1) // _MOST_PERIODS)
    width = last // step + 1
    is_taken = (np.arange(last + 1) % step == 0)[periods] & ~np.isnan(values)
    cells = np.broadcast_to(rows, values.shape)[is_taken] * np.intp(width)
    cells += np.broadcast_to(periods, values.shape)[is_taken] // np.int32(step)
    sums = np.full(count * width, np.nan)
    sums[cells] = 0.0
    np.add.at(sums, cells, values[is_taken])
    return sums.reshape(count, width)


def _periods_and_groups(panel: Panel) -> Indices:
    if panel.roles.groups:
        return group_numbers(panel.labels(panel.times), range(1, 2 + len(panel.roles.groups)))
    return panel.times.own_codes if panel.roles.is_long else panel.times.codes
