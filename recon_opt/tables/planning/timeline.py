"""A job's periods with those around them, and which of them a label such as 2020-03, 2020 Q2 or 2020 stands for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Indices
from ...calendars import absent_periods, following, preceding
from ...calendars.numberings import numbering_of
from ...calendars.spellings import MONTHS_IN, Label, Numbered, Period, is_year, read_label
from ...errors import DataError, ReconError
from ...hierarchy import Hierarchy
from ...hierarchy.totals.labels import folded
from ...workflow.job import Job
from ..columns.roles import COUNTED
from ..columns.times import Times
from ..series.panel import Panel

_LENGTHS = {"day": pd.DateOffset(days=1), "week": pd.DateOffset(weeks=1), "year": pd.DateOffset(years=1)}
_LENGTHS |= {unit: pd.DateOffset(months=months) for unit, months in MONTHS_IN.items()}
_MONTH = pd.Timedelta(days=28)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Periods are numbered along `index`: one before all that is known, the history, the horizon, and one after it.

    The forecast of series i in period number `first + p` is at row `steps[p]` and column `columns[p, i]` of the job's.
    """

    index: "pd.Index[Any]"
    first: int
    times: Times  # of the main table, whose way of writing periods the labels follow
    series: Hierarchy
    steps: Indices
    columns: Indices
    how: str  # longer periods come from shorter ones

    @classmethod
    def of(cls, job: Job, main: Panel, history: "pd.Index[Any] | None") -> "Timeline":
        """`main` is the table of forecasts, or if they were made here the history."""
        layout = job.scales or job.hierarchy.time
        series = layout.series if layout else job.hierarchy
        in_row = (
            layout.spans.columns(layout.spans.scales.max(), series.n_series)
            if layout
            else np.arange(series.n_series)[None]
        )
        steps = np.repeat(np.arange(len(job.base)), len(in_row))
        if job.placement is None:
            assert history is not None
            horizon = following(history, len(steps))
        elif main.spans is None:
            horizon = job.base.index
        else:
            entries = job.placement.entries
            horizon = main.times.index[np.unique(main.times.codes[entries[main.spans[entries] == 1]])]
        known = horizon if history is None else history[history < horizon[0]].append(horizon)
        with suppress(DataError):  # a sum must not pass over periods between the history and the forecasts
            absent = absent_periods(known)
            known = known.union(absent[absent < horizon[0]]) if len(absent) else known
        before, after = _around(known, main.times)
        index = before.append(known).append(after)
        columns = np.tile(in_row, (len(job.base), 1))
        how = layout.spans.how if layout else "sum"
        return cls(index, len(index) - 1 - len(horizon), main.times, series, steps, columns, how)

    @property
    def stop(self) -> int:
        """The number of the period after the horizon."""
        return len(self.index) - 1

    @cached_property
    def texts(self) -> list[str]:
        """Each period as the main table would write it."""
        typed = dict(zip(self.times.index, self.times.typed, strict=True))
        spelled = self.times.spelled(self.index)
        return [typed.get(each, text.replace("\t", " ")) for each, text in zip(self.index, spelled, strict=True)]

    def describe(self, start: int, stop: int) -> str:
        return self.texts[start] if stop - start == 1 else f"{self.texts[start]} to {self.texts[stop - 1]}"

    def periods_in(self, text: str, order: str | None) -> tuple[int, int] | None:
        """The number of the first period that the label covers, and of the one after its last. None if it is no period.

        They are equal if it covers none. `order` is that of day and month.
        """
        if (number := self._numbers.get(folded(text))) is not None:
            return number, number + 1
        if (counted := COUNTED.fullmatch(text)) and not isinstance(self.index, pd.DatetimeIndex):
            text = counted[1]
        readings = [read_label(text, style) for style in (order or "plain", "fiscal-years", "months", "serials")]
        spans = (self._span(label, period) for label, period in readings if period is not None)
        return next(filter(None, spans), None)

    def _span(self, label: Label, period: Period) -> tuple[int, int] | None:
        if not isinstance(self.index, pd.DatetimeIndex):
            return self._between(self.index, period, period + 1) if isinstance(period, int) else None
        is_numbered_alike = self.times.numbering is not None and isinstance(period, Numbered)
        if isinstance(period, int):
            if not is_year(str(period)) or (label.is_fiscal and self.times.has_true_dates):
                return None
            if self.times.numbering:  # a numbered week belongs to the year in its label
                return self._between(pd.Index(self._years), period, period + 1)
            period = datetime(period, 1, 1)
        elif self.times.has_true_dates == (label.is_fiscal or label.unit == "period") and not is_numbered_alike:
            return None  # nothing says which dates fiscal periods cover
        if isinstance(period, Numbered):
            period = self._start_of(period)
        return self._of_dates(pd.Timestamp(period), label)

    def _start_of(self, period: Numbered) -> datetime:
        if self.times.numbering is None and period.unit == "period":
            return datetime(period.year, min(period.number, 12), 1)
        return (self.times.numbering or numbering_of([period], None)).start(period)

    def _of_dates(self, start: pd.Timestamp, label: Label) -> tuple[int, int]:
        dates: Any = self.index
        clock = dates.tz_localize(None)
        start = (start.tz_convert(dates.tz) if start.tz and dates.tz else start).tz_localize(None)
        if "hour" in label.spans and (start != start.normalize() or not clock.is_normalized):
            return self._between(clock, start, start + pd.Timedelta(seconds=1))
        if label.length == "day" and (clock[1:] - clock[:-1]).min() >= _MONTH:  # any day stands for its month
            return self._between(clock, start.replace(day=1), start.replace(day=1) + _LENGTHS["month"])
        return self._between(clock, start, start + _LENGTHS[label.length])

    @staticmethod
    def _between(ordered: "pd.Index[Any]", start: Any, stop: Any) -> tuple[int, int]:
        return int(np.sum(ordered < start)), int(np.sum(ordered < stop))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {folded(text): number for number, text in enumerate(self.texts)}

    @property
    def _years(self) -> list[int]:
        periods = [read_label(text, "weeks")[1] or read_label(text, "13-periods")[1] for text in self.texts]
        return [
            own.year if isinstance(own, Numbered) else date.year for own, date in zip(periods, self.index, strict=True)
        ]


def _around(known: "pd.Index[Any]", times: Times) -> tuple["pd.Index[Any]", "pd.Index[Any]"]:
    """The period before and the period after. A lone date has only its label to say how long it is."""
    if len(known) > 1 or not isinstance(known, pd.DatetimeIndex):
        with suppress(ReconError):
            return preceding(known, 1), following(known, 1)
    length = times.labels[0].length
    step: Any = _LENGTHS["month" if length == "day" and known[0].day == 1 else length]
    return known[:1] - step, known[-1:] + step


def date_order(texts: Sequence[str], places: Sequence[str], given: str | None, main: Times) -> str:
    """The order of day and month in the labels: as given, as the main table has it, or the one that reads them all."""
    if given:
        return given
    fields = main.labels[0].spans
    if {"day", "month"} <= fields.keys() and fields["year"] > fields["day"]:
        return "dmy" if fields["day"] < fields["month"] else "mdy"
    readings = {order: [read_label(text, order)[1] for text in texts] for order in ("dmy", "mdy")}
    misfits = {order: periods.count(None) for order, periods in readings.items()}
    if misfits["dmy"] != misfits["mdy"]:
        return min(misfits, key=misfits.__getitem__)
    for text, place, first, second in zip(texts, places, *readings.values(), strict=True):
        if first != second:
            raise DataError(
                f"{place}: {text!r} may have the day or the month first. Write it like 2020-03-01, or give "
                '`date_order="dmy"` or `date_order="mdy"`.'
            )
    return "dmy"
