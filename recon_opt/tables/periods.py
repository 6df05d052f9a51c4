"""Read a time column, so that periods can be put in order and matched across files."""

import calendar
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from itertools import product
from typing import Any

from ..errors import FileError
from .cells import Cells, folded
from .options import DATE_ORDERS

# A whole number (a year, or a count of periods), or the moment at which the period starts.
Period = int | datetime

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {spelling: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3])} | {"sept": 9}
_CLOCK = re.compile(r"[t ,]+(\d{1,2})(:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_YEAR = r"(?P<year>\d{4})"
_SHORT = r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<name>[a-z]+)\.?"
_GAP = r"[-/., ]+"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_SERIAL = re.compile(r"[2-5]\d{4}")  # a spreadsheet's count of days, for 1954 to 2064
_CALENDAR_NAMES = ("date", "ds", "week", "month", "quarter", "cutoff", "origin")
_WRITTEN = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y"),
    *("%Y-%m", "%Y/%m", "%Y%m", "%YM%m", "%b-%Y", "%b-%y", "%b %Y", "%B %Y", "%Y %b", "%m/%Y"),
    *("%Y Q%q", "%YQ%q", "%Y-Q%q", "Q%q %Y", "Q%q-%Y", "%G-W%V", "%G W%V", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S"),
)
_SPELLINGS = [
    re.compile(spelling)
    for spelling in (
        rf"{_YEAR}(?:[-/.]|[- ]?m)(?P<month>\d\d?)(?:[-/.]{_DAY})?",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_YEAR}[-/ ]?q(?P<quarter>\d)",
        rf"q(?P<quarter>\d)[-/ ]?{_SHORT}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_SHORT}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"(?:{_DAY}{_GAP})?{_NAME}[-/., ]*{_SHORT}",
        rf"{_NAME}{_GAP}{_DAY}{_GAP}{_SHORT}",
    )
]


def is_date(text: str) -> bool:
    return any(isinstance(_parse(text, order), datetime) for order in DATE_ORDERS)


def parse_periods(cells: Cells, name: str, date_order: str | None) -> list[Period]:
    """The period of each of the column's distinct texts. One order of day and month serves them all."""
    column = cells.columns[name]
    texts = column.texts.tolist()
    if all(_DIGITS.fullmatch(text) for text in texts):  # 201901 or 20190131
        texts = [f"{text[:4]}-{text[4:6]}-{text[6:] or 1}" for text in texts]
    elif folded(name) in _CALENDAR_NAMES and all(_SERIAL.fullmatch(text) for text in texts):
        texts = [str(date(1899, 12, 30) + timedelta(int(text))) for text in texts]
    readings = [[_parse(text, order) for text in texts] for order in ([date_order] if date_order else DATE_ORDERS)]
    readings.sort(key=lambda reading: reading.count(None))
    periods: list[Period] = []
    for i, period in enumerate(readings[0]):
        if period is None or type(period) is not type(readings[0][0]):
            raise FileError(
                f"{cells.where(column.first_row(i))}: {column.texts[i]!r} in column {name!r} is not a period like the "
                "others. Write it like 2019-01-31, 2019-01, 2019 Q1 or a whole number, or choose the column with "
                "--time."
            )
        periods.append(period)
    if None not in readings[-1] and readings[-1] != periods:
        i = next(i for i, period in enumerate(periods) if readings[-1][i] != period)
        raise FileError(
            f"{cells.where(column.first_row(i))}: {texts[i]!r} may have the day or the month first, and no date in the "
            "column says which. Give --date-order dmy or --date-order mdy."
        )
    return periods


def spelled_like(new: Iterable[Any], periods: list[Period], typed: list[str]) -> list[str]:
    """New periods, written as the old ones were typed if that can be told, and otherwise as ISO dates."""
    if not isinstance(periods[0], datetime):
        return [str(period) for period in new]
    for spelling, at_end in product(_WRITTEN, (False, True)):
        if all(_written(day, spelling, at_end) == text for day, text in zip(periods[-30:], typed[-30:], strict=True)):
            return [_written(day, spelling, at_end) for day in new]
    return [str(day).removesuffix(" 00:00:00") for day in new]


def _written(day: Any, spelling: str, at_end: bool) -> str:
    day = day.replace(day=calendar.monthrange(day.year, day.month)[1]) if at_end else day
    return str(day.strftime(spelling.replace("%q", str((day.month + 2) // 3))))


def is_monthly(periods: Iterable[Period]) -> bool:
    """Whether each is the first or last day of a month, and no two share one."""
    periods = set(periods)
    dates = [period for period in periods if isinstance(period, datetime) and period.time() == time()]
    at_an_end = all(day.day in (1, calendar.monthrange(day.year, day.month)[1]) for day in dates)
    return at_an_end and len({(day.year, day.month) for day in dates}) == len(periods)


def _parse(text: str, order: str) -> Period | None:
    text = " ".join(text.lower().split())
    if whole := re.fullmatch(r"([-+]?[0-9]{1,18})(?:[.,]0)?", text):
        return int(whole[1])
    try:
        clock = _CLOCK.search(text)
        day = _day(text[: clock.start()] if clock else text, order)
        if day is None or clock is None:
            return None if day is None else datetime.combine(day, time())
        hour, rest, half, zone = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        offset = zone if zone and zone[0] in "+-" else ""
        moment = datetime.combine(day, time.fromisoformat(f"{hours:02}{rest}{offset}"))
        return moment.astimezone(UTC).replace(tzinfo=None) if offset else moment
    except (KeyError, OverflowError, ValueError):
        return None


def _day(text: str, order: str) -> date | None:
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = {name: value for name, value in match.groupdict().items() if value}
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "week" in parts:
        return date.fromisocalendar(year, int(parts["week"]), 1)
    if "quarter" in parts:
        return date(year, 3 * int(parts["quarter"]) - 2, 1)
    if "first" in parts:
        first = int(parts["first"])
        second = int(parts["second"])
        return date(year, second, first) if order == "dmy" else date(year, first, second)
    return date(year, _MONTHS[parts["name"]] if "name" in parts else int(parts["month"]), int(parts.get("day", 1)))
