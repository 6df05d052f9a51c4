"""Choose one way to read a set of labels: the style, the numbering of any weeks, and the time zone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError
from . import absent_periods, localised
from .numberings import WEEKS, Numbering, numbering_of
from .spellings import STYLES, Label, Numbered, Period, read_label

_DATE_ORDERS = ("dmy", "mdy")
_MONTHS = 12
_LEAST_REGULAR = 3  # dates
_ONE_DIGIT = str.maketrans("123456789", "0" * 9)
_DATED_NAMES = ("date", "ds", "week", "month", "quarter", "cutoff", "origin")
_STYLE_OF_CALENDAR = {"numbers": "plain", "quarters": "quarters", "months": "months", "weeks": "weeks"}
_STYLE_OF_CALENDAR |= {"fiscal-years": "fiscal-years", "13-periods": "13-periods"} | dict.fromkeys(WEEKS, "weeks")
CALENDARS_OF_LABELS = tuple(_STYLE_OF_CALENDAR)
# Tried first, since many zones share their rules and these are the best known.
_COMMON = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


@dataclass(frozen=True, eq=False)
class Reading:
    """Some labels in one style. A period is None where its label is not one."""

    style: str
    labels: list[Label]
    periods: list[int | datetime | None]
    numbering: Numbering | None

    @classmethod
    def of(cls, texts: Sequence[str], style: str, calendar: str | None) -> "Reading":
        labels, periods = zip(*(read_label(text, style) for text in texts), strict=True)
        numbered = [period for period in periods if isinstance(period, Numbered)]
        are_months = all(each.unit == "period" and each.number <= 12 for each in numbered) and calendar != "13-periods"
        numbering = None if are_months or not numbered else numbering_of(numbered, calendar)
        dated = [_dated(period, numbering) for period in periods]
        years = {period.year for period in dated if isinstance(period, datetime)}
        # A year may stand beside its own months or quarters.
        dated = [datetime(period, 1, 1) if isinstance(period, int) and period in years else period for period in dated]
        return cls(style, list(labels), dated, numbering)

    @cached_property
    def misfits(self) -> list[int]:
        """The labels that are no period, or not of the first one's kind."""
        kind = type(self.periods[0])
        return [i for i, period in enumerate(self.periods) if period is None or type(period) is not kind]

    @property
    def has_true_dates(self) -> bool:
        """Fiscal periods and most weeks get dates only to be put in order."""
        is_iso = self.numbering is None or self.numbering.name == "iso-weeks"
        return is_iso and not any(label.is_fiscal or label.unit == "period" for label in self.labels)

    def index(self, zone: tzinfo | None = None) -> "pd.Index[Any]":
        """The period of each label. With a zone, one that has no offset is a local time there."""
        moments: Any = self.periods
        if isinstance(moments[0], int):
            return pd.Index(moments)
        wall_clock = pd.DatetimeIndex(np.array([moment.replace(tzinfo=None) for moment in moments], "datetime64[us]"))
        if zone is None:
            return wall_clock
        offsets = pd.to_timedelta([moment.utcoffset() for moment in moments])
        given = (wall_clock - offsets).as_unit("us").tz_localize("UTC").tz_convert(zone)
        return given.where(offsets.notna(), localised(wall_clock, zone))

    @property
    def is_usual(self) -> bool:
        """Whether it skips no period, and is weekly or finer, or has the first or last days of months."""
        dates = pd.DatetimeIndex(self.index().unique().sort_values())
        is_fine = (dates[1:] - dates[:-1] <= pd.Timedelta(weeks=1)).all()
        return not self.gaps and bool(is_fine or (dates.is_month_start | dates.is_month_end).all())

    @cached_property
    def gaps(self) -> float:
        try:
            return len(absent_periods(self.index().unique().sort_values()))
        except DataError:
            return np.inf


def _dated(period: Period | None, numbering: Numbering | None) -> int | datetime | None:
    if not isinstance(period, Numbered):
        return period
    if numbering is None:
        return datetime(period.year, period.number, 1) if period.number else None
    return numbering.start(period) if numbering.holds(period) else None


def best_readings(texts: Sequence[str], name: str, date_order: str | None, calendar: str | None) -> list[Reading]:
    """The reading that fits the labels, or two if the order of day and month is open. If none fits, the nearest.

    `name` is the column's, folded.
    """
    styles = list(_styles(texts, name, date_order, calendar))
    readings = []
    for style in styles:
        readings.append(Reading.of(texts, style, calendar))
        if style in ("months", "serials") and not readings[-1].misfits:  # what else they might be is far less likely
            return readings[-1:]
    whole = [reading for reading in readings if not reading.misfits]
    if date_order is None and styles[0] in _DATE_ORDERS and (rivals := _with_year_first(texts, whole, calendar)):
        return rivals
    if len(whole) < 2:
        return whole or [min(readings, key=lambda reading: len(reading.misfits))]
    if whole[0].style not in _DATE_ORDERS:
        return [min(whole, key=lambda reading: reading.gaps)]
    if whole[0].periods == whole[1].periods:
        return whole[:1]
    regular = [reading for reading in whole if not reading.gaps]
    return regular if len(regular) == 1 else whole


def _with_year_first(texts: Sequence[str], others: list[Reading], calendar: str | None) -> list[Reading]:
    """Dates such as 24-03-01 are seldom meant so. They may be, if only that gives a usual calendar.

    Empty if they are not; and with the rival first, if some other reading is regular too.
    """
    reading = Reading.of(texts, "ymd", calendar)
    if reading.misfits or (others and (len(texts) < _LEAST_REGULAR or not reading.is_usual)):
        return []
    if any(other.is_usual for other in others):
        return []
    return [*[other for other in others if not other.gaps][:1], reading]


def _styles(texts: Sequence[str], name: str, date_order: str | None, calendar: str | None) -> Iterator[str]:
    """The styles of writing dates that could apply to the texts, the likeliest first."""
    shapes = list({text.translate(_ONE_DIGIT): text for text in texts}.values())
    days = [text.split()[0].rstrip(",") if text else text for text in shapes]

    def bears(style: str, on: Sequence[str] = shapes) -> bool:
        return any(spelling.fullmatch(text) for spelling in STYLES[style] for text in on)

    if bears("dmy", days):
        yield from [date_order] if date_order else _DATE_ORDERS
    elif calendar in _STYLE_OF_CALENDAR:
        yield "plain" if calendar == "months" and not bears("months") else _STYLE_OF_CALENDAR[calendar]
    elif any(text.isdigit() for text in shapes) and not _are_years_among_others(shapes):
        if "week" in name and bears("weeks"):
            yield "weeks"
            return
        if bears("quarters") and len(texts) > 1 and all(text[-1] in "1234" for text in texts) and _spans_years(texts):
            yield "quarters"
            return
        if name in _DATED_NAMES and all(STYLES["serials"][0].fullmatch(text) for text in texts if text.isdigit()):
            yield "serials"
        yield from filter(bears, ("months", "weeks", "13-periods"))
        yield "plain"
    else:
        if len(texts) > 1 and bears("fiscal-years"):
            yield "fiscal-years"
        yield "weeks" if "week" in name and bears("weeks") else "plain"
        if bears("fiscal-years") and len(texts) == 1:
            yield "fiscal-years"
        if len(texts) > _MONTHS + 1 and bears("weeks") and _are_weeks(texts):
            yield "weeks"


def _are_years_among_others(shapes: Sequence[str]) -> bool:
    """Whether bare years stand among other labels, as 2025 does among its months. They say nothing of the style."""
    numbers = [text for text in shapes if text.isdigit()]
    return len(numbers) < len(shapes) and all(len(text) == len("2025") for text in numbers)


def _are_weeks(texts: Sequence[str]) -> bool:
    """Such as 2019-01 to 2019-52. One or two above 12 are more likely mistyped months."""
    return len({text[-2:] for text in texts if text[-2:] > str(_MONTHS)}) > 2


def _spans_years(texts: Sequence[str]) -> bool:
    return len({text[:4] for text in texts}) > 1


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise OptionError(f"Unknown `timezone` {name!r}. Give a name such as Europe/Berlin or UTC.") from None


def zone_of(moments: Sequence[datetime]) -> tzinfo | None:
    """The moments' time zone: their one offset, or a zone whose clocks change as theirs do, or else None."""
    ordered = sorted(moments)
    changes = [pair for pair in pairwise(ordered) if pair[0].utcoffset() != pair[1].utcoffset()]
    if not changes:
        return ordered[0].tzinfo
    telling = [ordered[0], ordered[-1], *(moment for pair in changes for moment in pair)]
    known = available_timezones()
    for name in (*filter(known.__contains__, _COMMON), *sorted(known)):
        zone = ZoneInfo(name)
        if all(moment.astimezone(zone).utcoffset() == moment.utcoffset() for moment in telling):
            return zone
    return None
