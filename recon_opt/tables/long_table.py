"""A long table: key columns, one time column and one value column."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, FileError, listing
from ..hierarchy import Hierarchy
from ..hierarchy.keys import describe_keys
from ..solvers.maps import Array, Indices
from .numbers import is_number, parse_numbers
from .periods import Period, is_date, parse_periods
from .text import Cells, folded, read_cells

_TIME_NAMES = {
    "date",
    "datetime",
    "day",
    "ds",
    "h",
    "horizon",
    "month",
    "period",
    "quarter",
    "step",
    "t",
    "time",
}
_TIME_NAMES |= {"timestamp", "week", "year"}
_SAMPLE = 200  # rows that show what a column holds


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave ambiguous. None means: work it out, or ask."""

    time: str | None = None
    value: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclass(frozen=True, eq=False)
class LongTable:
    cells: Cells
    keys: pd.DataFrame  # as typed, under the structure's names; a blank marks an aggregate
    time_column: str
    value_column: str
    periods: dict[str, Period]
    values: Array

    def at_month_starts(self) -> "LongTable":
        starts = {text: day.replace(day=1) if isinstance(day, datetime) else day for text, day in self.periods.items()}
        return replace(self, periods=starts)

    def locate(self, hierarchy: Hierarchy) -> tuple[Indices, Indices, list[Period]]:
        """Each row's place among the periods and among the series, and the periods in order."""
        assert hierarchy.keys is not None
        known = {tuple(key or "" for key in row): i for i, row in enumerate(hierarchy.keys.to_numpy().tolist())}
        series = np.array([known.get(tuple(row), -1) for row in self.keys.to_numpy().tolist()])
        if (series < 0).any():
            unknown = self.keys[series < 0].drop_duplicates()
            raise DataError(
                f"{self.cells.where(int(np.argmax(series < 0)))}: unknown series {listing(describe_keys(unknown))}. "
                "The files must have the same bottom series, with their keys spelled alike."
            )
        ordered = sorted(set(self.periods.values()))
        place = {period: i for i, period in enumerate(ordered)}
        return (
            np.array([place[self.periods[text]] for text in self.cells.columns[self.time_column]]),
            series,
            ordered,
        )

    def wide(self, hierarchy: Hierarchy, aggregates_optional: bool = False) -> pd.DataFrame:
        """Periods × series, indexed by period. Nothing may be missing or repeated."""
        rows, series, ordered = self.locate(hierarchy)
        names, typed = hierarchy.names, {period: text for text, period in self.periods.items()}
        cell = rows * len(names) + series
        if (repeated := pd.Index(cell).duplicated()).any():
            row = int(np.argmax(repeated))
            unread = set(self.cells.columns) - {
                self.time_column,
                self.value_column,
                *map(self.cells.find, self.keys.columns),
            }
            hint = f", or add a column that tells them apart ({listing(sorted(unread))}) to the structure" * bool(
                unread
            )
            raise DataError(
                f"{self.cells.where(row)}: ({names[series[row]]}, {typed[ordered[rows[row]]]}) is there twice, first "
                f"on line {self.cells.lines[int(np.argmax(cell == cell[row]))]}. Keep one row{hint}."
            )
        values = np.full((len(ordered), len(names)), np.nan)
        values[rows, series] = self.values
        needed = np.ones(len(names), bool)
        if aggregates_optional:
            needed = ~np.isnan(values).all(axis=0)
            needed[hierarchy.bottom] = True
        if len(missing := np.argwhere((np.isnan(values) & needed).T)):
            pairs = (f"({names[i]}, {typed[ordered[t]]})" for i, t in missing)
            raise DataError(
                f"{self.cells.path} has no value for {listing(pairs, len(missing))}. Missing is not zero: add "
                "these values, or leave their periods out for every series."
            )
        return pd.DataFrame(values, index=pd.Index(ordered, dtype=object), columns=names).loc[:, needed]


def read_long_table(path: Path, key_columns: list[str], options: ReadOptions) -> LongTable:
    cells = read_cells(path, key_columns, options.encoding)
    found = {name: cells.find(name) for name in key_columns}
    keys = {}
    for name, column in found.items():
        if column is None:
            raise FileError(f"{path} has more than one column like {name!r}. Spell it in the structure as in the file.")
        keys[name] = cells.columns[column]
    others = [column for column in cells.columns if column not in found.values()]
    time, value = _time_and_value(cells, others, options)
    periods = parse_periods(cells, time, options.date_order)
    values = parse_numbers(cells, value, options.decimal)
    return LongTable(cells, pd.DataFrame(keys, dtype=object), time, value, periods, values)


def _time_and_value(cells: Cells, others: list[str], options: ReadOptions) -> tuple[str, str]:
    """An option that names no column here may be meant for another file, so the file then speaks for itself."""
    time, value = (cells.find(name) if name else None for name in (options.time, options.value))
    for option, column in (("--time", time), ("--value", value)):
        if column is not None and (column not in others or time == value):
            raise FileError(
                f"{option} names {column!r}, which has another role in {cells.path}. Choose another column."
            )
    if len(others) < 2:
        raise FileError(
            f"{cells.path} needs a time and a value column beside its keys, but has only {listing(others)}."
        )
    samples = {column: [text for text in cells.columns[column][:_SAMPLE] if text] for column in others}
    numeric = [column for column in others if 2 * sum(map(is_number, samples[column])) > len(samples[column])]

    def only(option: str, taken: str | None, *preferences: list[str]) -> str:
        left = [column for column in others if column != taken]
        for preferred in preferences:
            if len(matches := [column for column in left if column in preferred]) == 1:
                return matches[0]
        if len(left) == 1:
            return left[0]
        raise FileError(
            f"{cells.path}: which of {listing(map(repr, left))} is the {option} column? Give --{option}, or add "
            "a key column to the structure."
        )

    dated = [column for column in others if column not in numeric and any(map(is_date, samples[column][:5]))]
    time = time or only("time", value, dated, [column for column in others if folded(column) in _TIME_NAMES])
    return time, value or only("value", time, numeric)
