"""Split a period's label into its fields, such as year and month."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, timezone
from typing import NamedTuple
from unicodedata import normalize

MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {spelling: i for i, name in enumerate(MONTH_NAMES, 1) for spelling in (name, name[:3])} | {"sept": 9}
_UNITS = {
    **dict.fromkeys(("week", "wk", "w", "cw", "kw"), "week"),
    **dict.fromkeys(("period", "p"), "period"),
    **dict.fromkeys(("month", "m"), "month"),
    **dict.fromkeys(("quarter", "qtr", "q", "t"), "quarter"),
    **dict.fromkeys(("half", "h", "s"), "half"),
}
MONTHS_IN = {"period": 1, "month": 1, "quarter": 3, "half": 6}
_SERIAL_EPOCH = datetime(1899, 12, 30)

_YEAR = r"(?P<year>\d{4})"
_RECENT = r"(?P<year>(?:19|20)\d\d)"
_SHORT = r"(?P<year>\d{4}|\d\d)"
_NEXT = r"[-/–](?P<next>\d{4}|\d\d)"
_FISCAL = r"(?P<fiscal>fy)[-'\s]*"
_ANY_YEAR = rf"(?:{_FISCAL})?{_SHORT}(?:{_NEXT})?"
_NAME = r"(?P<name>[a-z]+)\.?"
_GAP = r"[-/.,\s]+"
_DAY = r"(?P<day>\d\d?)(?P<ordinal>st|nd|rd|th)?"
_WEEKDAY = r"(?:(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*),?\s+)?"
_COUNTED = rf"(?P<unit>{'|'.join(_UNITS)})[.\s]*(?P<number>\d\d?)"
_CLOCK = re.compile(
    r"[t,\s]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?\s*"
    r"(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
UNIT_WORDS = {
    "year": ("year", "yr", "fy"),
    "half": ("half", "semester"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon"),
    "week": ("week", "wk"),
    "period": ("period",),
    "day": ("day", "date"),
    "hour": ("hour", "hr", "time"),
}


def _compiled(*spellings: str) -> list[re.Pattern[str]]:
    return [re.compile(spelling, re.IGNORECASE) for spelling in spellings]


_PLAIN = _compiled(
    rf"{_YEAR}(?:[-/.]|[-\s]?m)(?P<month>\d\d?)(?:[-/.\s]{_DAY})?",
    r"(?P<whole>[-+]?[0-9]{1,18})(?:[.,]0)?",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"{_ANY_YEAR}[-/._\s]*{_COUNTED}",
    rf"{_COUNTED}[-/.,_'\s]*{_ANY_YEAR}",
    rf"(?P<number>\d)(?P<unit>[qh])[-'\s]*{_ANY_YEAR}",
    rf"{_FISCAL}{_SHORT}(?:{_NEXT})?",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    rf"{_WEEKDAY}(?:{_DAY}{_GAP})?{_NAME}[-/.,'\s]*{_SHORT}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_GAP}{_SHORT}",
    rf"{_YEAR}-(?P<month>\d\d)-(?P<day>\d\d)/(?P<week_end>\d{{4}}-\d\d-\d\d)",  # as pandas writes a week
    rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
)
# Some labels can be read in several ways. A style settles that, with spellings that come before the plain ones.
STYLES = {
    "plain": [],
    "dmy": _compiled(rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_SHORT}"),
    "mdy": _compiled(rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_SHORT}"),
    "ymd": _compiled(r"(?P<year>\d\d)[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),
    "fiscal-years": _compiled(rf"{_SHORT}{_NEXT}"),
    "months": _compiled(rf"{_RECENT}(?P<month>\d\d)(?P<day>\d\d)?"),
    "weeks": _compiled(rf"{_RECENT}[-/.]?(?P<week>\d\d)"),
    "13-periods": _compiled(rf"{_RECENT}[-/.]?(?P<period>\d\d)"),
    "quarters": _compiled(rf"{_RECENT}(?P<quarter>\d)"),
    "serials": _compiled(r"(?P<serial>[2-5]\d{4})"),  # a spreadsheet's count of days, for 1954 to 2064
}


class Numbered(NamedTuple):
    """A week or an accounting period, whose date depends on how the years are divided."""

    year: int
    unit: str
    number: int


class Label(NamedTuple):
    """A period's label, parsed into fields such as year and month. `spans` gives each field's place in the text."""

    text: str
    spans: dict[str, tuple[int, int]]

    def field(self, name: str) -> str:
        return self.text[slice(*self.spans[name])] if name in self.spans else ""

    @property
    def unit(self) -> str | None:
        """What the label counts within its year."""
        implied = next((unit for unit in ("week", "period", "quarter") if unit in self.spans), None)
        return implied or _UNITS.get(self.field("unit").lower())

    @property
    def length(self) -> str:
        """The length of the period that it names: "day", "week", "month", "quarter", "half" or "year"."""
        if self.unit is not None:
            return "month" if self.unit == "period" else self.unit
        if "week_end" in self.spans:
            return "week"
        if "day" in self.spans or "serial" in self.spans:
            return "day"
        return "month" if "month" in self.spans or "name" in self.spans else "year"

    @property
    def is_fiscal(self) -> bool:
        return "fiscal" in self.spans or "next" in self.spans


# A whole number (a year, or a count of periods), the moment at which the period starts, or its number in a year.
Period = int | datetime | Numbered


def is_date(text: str) -> bool:
    """Whether the text names a period in any style. A bare number does not."""
    for style in ("plain", "dmy", "mdy", "ymd", "fiscal-years"):
        label, period = read_label(text, style)
        if period is not None and "whole" not in label.spans:
            return True
    return False


def is_year(text: str) -> bool:
    """A bare one, from 1900 to 2099."""
    return bool(re.fullmatch(_RECENT, text))


def is_month_name(text: str) -> bool:
    return text.lower().rstrip(".") in _MONTHS


def read_label(text: str, style: str) -> tuple[Label, Period | None]:
    """Parse the text as a period in this style, or return None."""
    label = next(_labels(text, style), Label(text, {}))
    try:
        return label, _period(label) if label.spans else None
    except (KeyError, OverflowError, ValueError):
        return label, None


def _labels(text: str, style: str) -> Iterator[Label]:
    clock = _CLOCK.search(text) if ":" in text else None
    for spelling in (*STYLES[style], *_PLAIN):
        if match := spelling.fullmatch(text, 0, clock.start() if clock else len(text)):
            yield Label(text, _spans(match) | (_spans(clock) if clock else {}))


def _spans(match: re.Match[str]) -> dict[str, tuple[int, int]]:
    return {name: match.span(name) for name, value in match.groupdict().items() if value}


def _period(label: Label) -> Period:
    fields = {name: label.text[start:stop].lower() for name, (start, stop) in label.spans.items()}
    unit = label.unit
    if "hour" in fields and "day" not in fields:
        raise ValueError("a time of no day")
    if (
        "week_end" in fields
        and (date.fromisoformat(fields["week_end"]) - date.fromisoformat(label.text[:10])).days != 6
    ):
        raise ValueError("no week")
    if "whole" in fields:
        return int(fields["whole"])
    if "serial" in fields:
        return _SERIAL_EPOCH + timedelta(int(fields["serial"]))
    year = _year(fields, unit)
    if unit is not None:
        number = int(fields.get("number") or fields[unit])
        if unit in ("week", "period"):
            return Numbered(year, unit, number)
        return datetime(year, MONTHS_IN[unit] * (number - 1) + 1, 1)
    if "month" not in fields and "name" not in fields:
        return year
    month = _MONTHS[fields["name"]] if "name" in fields else int(fields["month"])
    return datetime.combine(date(year, month, int(fields.get("day", 1))), _time(fields))


def _year(fields: dict[str, str], unit: str | None) -> int:
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        if (
            unit is not None and fields.get("unit") != "q" and "fiscal" not in fields
        ):  # such as S123, which is more likely a code
            raise ValueError("no year")
        year += 1900 if year >= 69 else 2000
    if "next" in fields and not str(year + 1).endswith(fields["next"]):
        raise ValueError("not two years in a row")
    if unit is not None and not 1600 <= year <= 2400:
        raise ValueError("no year")
    return year


def _time(fields: dict[str, str]) -> time:
    if "hour" not in fields:
        return time()
    hour = int(fields["hour"])
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    clock = time.fromisoformat(f"{hour:02}:{fields['minute']}:{fields.get('second', '00')}")
    zone = fields.get("zone")
    if zone is None:
        return clock
    digits = zone[1:].replace(":", "") if zone[0] in "+-" else "0"
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return clock.replace(tzinfo=timezone(-offset if zone[0] == "-" else offset))


def unit_named(column: str) -> str | None:
    words = normalize("NFKC", column).casefold().replace("_", " ").replace("-", " ").split()
    units = [unit for unit, names in UNIT_WORDS.items() if set(names) & set(words)]
    return units[-1] if units and len(words) <= 3 else None
