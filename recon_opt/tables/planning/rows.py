"""Read a planner's table: its cells, and each row's series and periods."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

from ...calendars.spellings import Numbered, read_label
from ...errors import DataError, FileError, listing
from ...hierarchy import Hierarchy
from ...hierarchy.totals.labels import as_labels, folded
from ..columns.roles import SERIES_NAMES
from ..files.headers import Expected
from ..files.numbers import is_missing
from ..files.sources import read_cells
from ..options import ReadOptions
from ..series.panel import Panel
from .naming import Naming, first_column, key_names
from .timeline import Timeline, date_order

_PERIODS = ("period", "date", "ds", "time", "month", "week", "day", "quarter", "year", "when")
_STARTS = ("from", "start", "first", "since", "start_date", "start date", "date_from", "valid_from", "valid from")
_ENDS = ("to", "end", "last", "until", "through", "end_date", "end date", "date_to", "valid_to", "valid to")
_REMARKS = ("note", "comment", "reason", "remark", "why", "who", "owner", "author", "description")


class Rows:
    """`main` is the table of forecasts, or else the history. This one takes its keys and its way of writing dates."""

    def __init__(
        self, source: Any, role: str, headings: Iterable[str], hierarchy: Hierarchy, main: Panel, options: ReadOptions
    ) -> None:
        keys = [*key_names(hierarchy), *main.roles.keys, *SERIES_NAMES]
        expected = Expected(keys, headings=set(map(folded, [*keys, *headings])))
        self.cells = read_cells(source, role, expected, replace(options, sheet=None))
        self.naming = Naming(self.cells, hierarchy, main, options.total_labels)
        self._main = main
        self._options = options
        self._taken = list(self.naming.columns)
        self._parts = [part._replace(column=self.cells.find(part.column) or "") for part in main.time_parts]
        if not all(part.column for part in self._parts):
            self._parts = []
        self._taken += [part.column for part in self._parts]
        self._period = None if self._parts else self.take([*main.roles.time[-1:], *_PERIODS])
        self._start = self.take(_STARTS)
        self._end = self.take(_ENDS)

    def __len__(self) -> int:
        return len(self.cells.lines)

    def take(self, names: Iterable[str]) -> str | None:
        """The first of those columns that the table has, which then has no other role."""
        column = first_column(self.cells, names, self._taken)
        self._taken += [column] if column else []
        return column

    def others(self) -> list[str]:
        """The columns that have no role, and are no remarks."""
        ignored = set(map(folded, as_labels(self._options.ignore)))
        left = [column for column in self.cells.columns if column not in self._taken and folded(column) not in ignored]
        return [column for column in left if not folded(column).startswith(_REMARKS)]

    def refuse_others(self, wanted: str) -> None:
        """A misspelt key would otherwise turn a row into one for an aggregate."""
        if others := [column for column in self.others() if any(self.cells.columns[column].texts)]:
            raise FileError(
                f"{self.cells.source} has the unknown column {listing(map(repr, others))}. It may have the forecasts' "
                f"keys; period, or from and to; {wanted}; and remarks, under a name that starts with note."
            )

    def text(self, column: str | None, row: int) -> str:
        """It is empty for a missing value, or an absent column."""
        text = self.cells.columns[column].text_at(row) if column else ""
        return "" if is_missing(text) else text

    def labels(self, row: int) -> tuple[str, str]:
        """The first and the last of the row's periods, as typed. Either is empty if it is open."""
        parts = [(part, self.text(part.column, row)) for part in self._parts]
        joined = " ".join(part.joined(text) for part, text in parts if text)
        period = joined or self.text(self._period, row)
        start = self.text(self._start, row)
        end = self.text(self._end, row)
        if period and start:
            raise DataError(f"{self.cells.where(row)} has both a period and a {self._start!r}. Leave one out.")
        return period or start, end or period

    def periods(self, row: int, timeline: Timeline) -> tuple[int, int]:
        """The number of the row's first period, and of the one after its last. An open end is the horizon's."""
        first, last = self.labels(row)
        start = self._periods_in(first, row, timeline)[0] if first else timeline.first
        stop = self._periods_in(last, row, timeline)[1] if last else timeline.stop
        return start, stop

    def _periods_in(self, text: str, row: int, timeline: Timeline) -> tuple[int, int]:
        if (found := timeline.periods_in(text, self._date_order)) is None:
            raise DataError(
                f"{self.cells.where(row)}: {text!r} is no period of these forecasts' calendar. Write it like "
                f"{timeline.texts[timeline.first]!r}."
            )
        return found

    @cached_property
    def _date_order(self) -> str:
        places: dict[str, str] = {}
        for row in range(len(self)):
            for text in self.labels(row):
                places.setdefault(text, self.cells.where(row))
        return date_order(list(places), list(places.values()), self._options.date_order, self._main.times)

    def moment(self, row: int) -> int:
        """A number that puts the rows' first dates in order, even those that lie before all the known periods."""
        period = read_label(self.labels(row)[0], self._date_order)[1]
        if isinstance(period, Numbered):
            return 10_000 * period.year + period.number
        return int(period.strftime("%Y%m%d")) if isinstance(period, datetime) else 10_000 * (period or 0)
