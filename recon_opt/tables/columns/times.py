"""Read the periods of all the tables together, so that they match and one table can settle another's doubt."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Indices
from ...calendars import localised
from ...calendars.numberings import Numbering
from ...calendars.reading import Reading, best_readings, named_zone, zone_of
from ...calendars.spellings import Label
from ...calendars.writing import spelled_like
from ...errors import FileError, Notes
from ...hierarchy.totals.labels import folded
from ..files.cells import Cells, Column, looked_up, narrowest_integer
from ..options import ReadOptions

_FIRST_FIELDS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_STYLE_NOTES = {
    "dmy": "has the day before the month (`date_order`)",
    "mdy": "has the month before the day (`date_order`)",
    "ymd": "has the year first (`date_order`)",
    "fiscal-years": "is a fiscal year (`calendar`)",
    "months": "is a date without separators (`calendar`)",
    "quarters": "is a year and a quarter (`calendar`)",
    "serials": "is a spreadsheet's count of days (`calendar`)",
}


class TimeColumn(NamedTuple):
    """A table's labels of time. `cells` says where its rows are, for messages."""

    cells: Cells
    name: str
    column: Column


@dataclass(frozen=True, eq=False)
class Times:
    """Entry i is at `index[codes[i]]`. Periods are distinct and in order, each with one label as it was typed."""

    own_codes: Indices  # for each row or column, if it is `spreading` that makes them the entries'
    index: "pd.Index[Any]"
    labels: list[Label]
    numbering: Numbering | None = None
    has_true_dates: bool = True
    at_month_ends: bool = False  # as typed. The index has a month's first day
    units: np.ndarray | None = None  # each entry's "month", "quarter" and so on, if its column mixes them
    spreading: Callable[[np.ndarray], np.ndarray] | None = None

    @cached_property
    def codes(self) -> Indices:
        """A large table that is read whole does without them."""
        codes = self.own_codes.astype(np.intp, copy=False)
        return codes if self.spreading is None else self.spreading(codes)

    def recoded(self, codes: Indices, index: "pd.Index[Any]", labels: list[Label]) -> "Times":
        return replace(self, own_codes=codes, index=index, labels=labels, spreading=None)

    @cached_property
    def typed(self) -> list[str]:
        return [label.text.replace("\t", " ") for label in self.labels]

    def spelled(self, new: Iterable[Any]) -> list[str]:
        return spelled_like(new, self.labels, self.numbering, self.at_month_ends)

    def of_entries(self, entries: Indices) -> "Times":
        used, codes = np.unique(self.codes[entries], return_inverse=True)
        return replace(self.recoded(codes, self.index[used], [self.labels[i] for i in used]), units=None)

    def spread(self, spreading: Callable[[np.ndarray], np.ndarray]) -> "Times":
        """Turn the code for each row or column into a code for each entry."""
        return replace(self, spreading=spreading, units=None if self.units is None else spreading(self.units))


def read_times(columns: Sequence[TimeColumn], options: ReadOptions, notes: Notes) -> list[Times]:
    """Read the tables' times in one style if that reads them all, and otherwise each in its own."""
    texts = pd.Index(np.concatenate([each.column.texts for each in columns])).unique()
    shared = best_readings(texts.tolist(), folded(columns[0].name), options.date_order, options.calendar)
    readings = []
    for each in columns:
        own = each.column.texts.tolist()
        if shared[0].misfits:
            found = best_readings(own, folded(each.name), options.date_order, options.calendar)
        else:
            found = [_part(reading, texts.get_indexer(own)) for reading in shared]
        readings.append(_settled(found, each))
    _require_alike(readings, columns)
    _note_styles(readings, options, notes)
    zone = _zone(readings, columns, options, notes)
    indexes = [reading.index(zone) for reading in readings]
    are_monthly = all(map(_is_monthly, indexes))
    return [
        _in_order(each.column.codes, index, reading, are_monthly)
        for each, index, reading in zip(columns, indexes, readings, strict=True)
    ]


def _part(reading: Reading, places: Indices) -> Reading:
    return replace(reading, labels=[reading.labels[i] for i in places], periods=[reading.periods[i] for i in places])


def _settled(readings: list[Reading], time: TimeColumn) -> Reading:
    reading = readings[0]
    column = time.column
    if reading.misfits:
        i = reading.misfits[0]
        text = column.texts[i].replace("\t", " ")
        raise FileError(
            f"{time.cells.where(column.first_row(i))}: {text!r} in column {time.name!r} is not a period like the "
            "others. Write it like 2019-01-31, 2019-01, 2019 Q1, FY19 P01 or a whole number, or choose the column "
            "with `time`."
        )
    if ambiguous := [i for i, period in enumerate(readings[-1].periods) if period != reading.periods[i]]:
        i = ambiguous[0]
        first, second = (_FIRST_FIELDS[each.style] for each in (reading, readings[-1]))
        raise FileError(
            f"{time.cells.where(column.first_row(i))}: {column.texts[i]!r} may have the {first} or the {second} first, "
            f'and no date in the column says which. Give `date_order="{reading.style}"` or '
            f'`date_order="{readings[-1].style}"`.'
        )
    return reading


def _require_alike(readings: list[Reading], columns: Sequence[TimeColumn]) -> None:
    """A fiscal quarter is not the calendar's quarter of that number."""
    first = readings[0]
    for reading, time in zip(readings, columns, strict=True):
        is_dated = isinstance(first.periods[0], datetime) and isinstance(reading.periods[0], datetime)
        if is_dated and reading.has_true_dates != first.has_true_dates:
            raise FileError(
                f"{columns[0].cells.source} has periods like {first.labels[0].text!r}, and {time.cells.source} like "
                f"{reading.labels[0].text!r}. Nothing says which dates the numbered periods cover. Write them alike."
            )


def _note_styles(readings: list[Reading], options: ReadOptions, notes: Notes) -> None:
    first_of_style = {reading.style: reading for reading in reversed(readings)}
    for style, reading in first_of_style.items():
        example = repr(reading.labels[0].text.replace("\t", " "))
        if reading.numbering is not None and options.calendar != reading.numbering.name:
            notes.add(f"{example} is numbered as in {reading.numbering.name} (`calendar`)")
        elif style in _STYLE_NOTES and style not in (options.date_order, options.calendar):
            notes.add(f"{example} {_STYLE_NOTES[style]}")


def _zone(readings: list[Reading], columns: Sequence[TimeColumn], options: ReadOptions, notes: Notes) -> tzinfo | None:
    """That of the first table with offsets, which then serves them all."""
    if options.timezone is not None:
        return named_zone(options.timezone)
    for reading, time in zip(readings, columns, strict=True):
        if time.column.zone is not None:
            return time.column.zone
        moments = [period for period in reading.periods if isinstance(period, datetime) and period.tzinfo]
        if not moments:
            continue
        zone = zone_of(moments)
        if zone is None and len({moment.time() for moment in moments}) == 1:
            notes.add(
                "the offsets from UTC fit no single time zone, so each time is read as its local day (`timezone`)"
            )
            return None
        zone = zone or max(moments).tzinfo
        notes.add(f"the times are in the zone {zone} (`timezone`)")
        return zone
    return None


def _is_monthly(index: "pd.Index[Any]") -> bool:
    """Whether each is the first or last day of a month, and no two share one."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    days = index.tz_localize(None).unique()
    return bool(
        days.is_normalized and (days.is_month_start | days.is_month_end).all() and days.to_period("M").is_unique
    )


def _in_order(codes: Indices, index: Any, reading: Reading, is_monthly: bool) -> Times:
    at_month_ends = is_monthly and bool(index.max().is_month_end)
    if is_monthly:
        starts = index.tz_localize(None).to_period("M").to_timestamp().as_unit("us")
        index = localised(starts, index.tz)
    places, distinct = pd.factorize(index, sort=True)
    labels = [reading.labels[i] for i in np.unique(places, return_index=True)[1]]
    units = np.array([label.length for label in reading.labels], dtype=object)
    is_mixed = len(set(units)) > 1 and not (is_monthly and set(units) <= {"day", "month"})
    return Times(
        looked_up(places.astype(narrowest_integer(len(distinct))), codes),
        distinct,
        labels,
        reading.numbering,
        reading.has_true_dates,
        at_month_ends,
        units[codes] if is_mixed else None,
    )
