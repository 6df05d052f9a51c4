"""A table of any layout as entries, each with a series, a period and perhaps a cutoff and a path."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..solvers.numerics.maps import Array, Indices
from .cells import Cells, Column
from .numbers import parse_numbers
from .options import ReadOptions
from .periods import Period, is_date, parse_periods
from .roles import COUNTED, Roles, find_roles
from .sources import read_cells

_BLANKS = ("", "<aggregated>")


@dataclass(frozen=True, eq=False)
class Times:
    """Entry i is at `periods[codes[i]]`. Periods are distinct and in order, each with one text as it was typed."""

    codes: Indices
    periods: list[Period]
    typed: list[str]

    @classmethod
    def read(cls, cells: Cells, name: str, date_order: str | None) -> "Times":
        column = cells.columns[name]
        parsed = parse_periods(cells, name, date_order)
        typed = dict(sorted(zip(parsed[::-1], column.texts[::-1], strict=True), key=lambda pair: pair[0]))
        place = {period: i for i, period in enumerate(typed)}
        return cls(np.array([place[period] for period in parsed])[column.codes], list(typed), list(typed.values()))

    @cached_property
    def index(self) -> "pd.Index[Any]":
        return pd.Index(self.periods)

    def at_month_starts(self) -> "Times":
        return replace(self, periods=[day.replace(day=1) if isinstance(day, datetime) else day for day in self.periods])


@dataclass(frozen=True, eq=False)
class Panel:
    """A long table has an entry for each row. A wide one has an entry for each cell, column after column."""

    cells: Cells
    roles: Roles
    keys: pd.DataFrame  # each distinct series as typed; a blank marks an aggregate
    series: Indices  # each entry's row of `keys`
    times: Times
    cutoffs: Times | None
    paths: Indices | None
    decimal: str | None

    @property
    def is_long(self) -> bool:
        return bool(self.roles.keys and self.roles.time)

    @property
    def models(self) -> list[str]:
        return self.roles.values if self.is_long else ["value"]

    def values(self, model: str) -> Array:
        """For each entry, with NaN for a blank."""
        columns = [model] if self.is_long else self.roles.values
        return parse_numbers(self.cells, columns, self.decimal)

    def rows(self, entries: Any) -> Any:
        return entries % len(self.cells.lines)

    def where(self, entry: int) -> str:
        return self.cells.where(self.rows(entry))

    def grid(
        self, values: Array, entries: Indices, places: Indices, names: list[str]
    ) -> tuple[Array, Indices, Indices]:
        """Those entries as paths × periods × series with NaN in the gaps; their periods; and each entry's flat place.

        `places` gives each row of `keys` its position among `names`.
        """
        codes = self.times.codes[entries]
        periods = np.flatnonzero(np.bincount(codes))
        paths = 0 if self.paths is None else pd.factorize(self.paths[entries])[0]
        spots = (paths * len(periods) + np.searchsorted(periods, codes)) * len(names) + places[self.series[entries]]
        grid = np.full((np.max(paths) + 1, len(periods), len(names)), np.nan)
        grid.ravel()[spots] = np.arange(len(spots))
        if (grid.ravel()[spots] != np.arange(len(spots))).any():
            raise self._repeated(entries, spots, places, names)
        grid.ravel()[spots] = values[entries]
        return grid, periods, spots

    def _repeated(self, entries: Indices, spots: Indices, places: Indices, names: list[str]) -> DataError:
        again = int(np.argmax(pd.Index(spots).duplicated()))
        entry = entries[again]
        first = entries[np.argmax(spots == spots[again])]
        roles = self.roles
        used = {*roles.keys, roles.time, *roles.groups.values(), roles.values[-1]}
        unread = [name for name in self.cells.columns if name not in used and self.is_long]
        hint = ""
        if unread:
            hint = f", or put a column that tells them apart ({', '.join(unread[:5])}) in the structure or --cutoff"
        return DataError(
            f"{self.where(entry)}: ({names[places[self.series[entry]]]}, "
            f"{self.times.typed[self.times.codes[entry]]}) is "
            f"there twice, first on {self.cells.row_word} {self.cells.lines[self.rows(first)]}. Keep one row{hint}."
        )


def read_panel(
    source: Any, role: str, structure_keys: list[str], options: ReadOptions, known: Set[str] = frozenset()
) -> Panel:
    cells = read_cells(source, role, structure_keys, options)
    roles = find_roles(cells, structure_keys, known, options)
    count = len(cells.lines)
    copies = 1 if roles.keys and roles.time else len(roles.values)
    if roles.keys:
        series, keys = _distinct({name: cells.columns[name] for name in roles.keys})
        series = np.tile(series, copies)
        keys.columns = pd.Index(roles.keys if roles.named else structure_keys)
    else:
        series = np.repeat(np.arange(copies), count)
        keys = pd.DataFrame({"series": roles.values}, dtype=object)
    if roles.time:
        times = Times.read(cells, roles.time, options.date_order)
        times = replace(times, codes=np.tile(times.codes, copies))
    else:
        times = _header_times(cells, roles.values, options.date_order)
        times = replace(times, codes=np.repeat(times.codes, count))
    cutoffs = None
    paths = None
    if "cutoff" in roles.groups:
        cutoffs = Times.read(cells, roles.groups["cutoff"], options.date_order)
        cutoffs = replace(cutoffs, codes=np.tile(cutoffs.codes, copies))
    if "path" in roles.groups:
        paths = np.tile(cells.columns[roles.groups["path"]].codes, copies)
    return Panel(cells, roles, keys, series, times, cutoffs, paths, options.decimal)


def _distinct(columns: dict[str, Column]) -> tuple[Indices, pd.DataFrame]:
    """Each row's combination of texts, and the combinations in order of appearance."""
    combined: Any = 0
    for column in columns.values():
        combined = pd.factorize(combined * len(column.texts) + column.codes)[0]
    first = np.empty(combined.max() + 1, np.intp)
    first[combined[::-1]] = np.arange(len(combined))[::-1]
    keys = pd.DataFrame({name: column.texts[column.codes[first]] for name, column in columns.items()}, dtype=object)
    return combined, keys.mask(keys.isin(_BLANKS), "")


def _header_times(cells: Cells, headers: list[str], date_order: str | None) -> Times:
    texts = [text if is_date(text) or not (match := COUNTED.fullmatch(text)) else match[1] for text in headers]
    row = Cells(
        cells.source,
        {"header": Column(np.arange(len(texts)), texts)},
        1 + np.arange(len(texts)),
        row_word="period column",
    )
    return Times.read(row, "header", date_order)
