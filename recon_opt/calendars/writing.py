"""Write new periods as the old ones were typed, by putting new fields into an old label."""

from calendar import monthrange
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from .numberings import Numbering
from .spellings import MONTH_NAMES, MONTHS_IN, Label

_TELLING_LABELS = 400  # labels that show the habits of spelling
_ORDINALS = {1: "st", 2: "nd", 3: "rd", 21: "st", 22: "nd", 23: "rd", 31: "st"}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_PADDED_ALIKE = {"day": "month", "month": "day"}


def spelled_like(
    new: Iterable[Any], labels: Sequence[Label], numbering: Numbering | None, at_month_ends: bool
) -> list[str]:
    """Write new periods in the style of the old `labels`. With `at_month_ends`, a month is dated by its last day."""
    labels = labels[-_TELLING_LABELS:]
    sample = max(reversed(labels), key=lambda label: len(label.spans))  # a frame's midnights show no time
    if "year" not in sample.spans:
        return [str(period).removesuffix(" 00:00:00") for period in new]
    habits = {name: {label.field(name) for label in labels} - {""} for name in sample.spans}
    texts = []
    for period in new:
        if at_month_ends:
            period = period.replace(day=monthrange(period.year, period.month)[1])
        text = sample.text
        fields = _fields(period, sample, numbering)
        for name in sorted(fields.keys() & sample.spans.keys(), key=sample.spans.__getitem__, reverse=True):
            start, stop = sample.spans[name]
            text = text[:start] + _written(name, fields[name], sample, habits) + text[stop:]
        texts.append(text)
    return texts


def _fields(period: int | datetime, sample: Label, numbering: Numbering | None) -> dict[str, int | str]:
    if not isinstance(period, datetime):
        return {"year": period, "next": period + 1}
    unit = sample.unit
    if unit is not None:
        year, number = (
            numbering.locate(period) if numbering else (period.year, (period.month - 1) // MONTHS_IN[unit] + 1)
        )
        return {"year": year, "next": year + 1, "number": number, unit: number}
    fields: dict[str, int | str] = {
        "year": period.year,
        "month": period.month,
        "name": MONTH_NAMES[period.month - 1],
        "day": period.day,
        "weekday": _WEEKDAYS[period.weekday()][: 3 if len(sample.field("weekday")) < len("monday") else None],
        "week_end": (period + timedelta(6)).date().isoformat(),
        "ordinal": _ORDINALS.get(period.day, "th"),
        "hour": (period.hour % 12 or 12) if "half" in sample.spans else period.hour,
        "half": "pm" if period.hour >= 12 else "am",
        "minute": f"{period.minute:02}",
        "second": f"{period.second:02}.{period.microsecond:06}000"[: len(sample.field("second"))],
    }
    offset = period.strftime("%z")
    zone = sample.field("zone")
    if zone and not (offset == "+0000" and zone[0] not in "+-"):
        is_short = len(zone) == len("+01") and zone[0] in "+-" and offset.endswith("00")
        fields["zone"] = (
            offset[:3] if is_short else offset if len(zone) == len(offset) else f"{offset[:3]}:{offset[3:]}"
        )
    return fields


def _written(name: str, value: int | str, sample: Label, habits: dict[str, set[str]]) -> str:
    old = sample.field(name)
    if name in ("year", "next"):
        return f"{value:04}"[-len(old) :]
    if not isinstance(value, str):
        return f"{value:02}" if _is_padded(name, sample, habits) else str(value)
    if name == "name" and not any(len(each) > 3 and each.lower() in MONTH_NAMES for each in habits[name]):
        value = value[:3]
    return value.upper() if old.isupper() else value.title() if old.istitle() else value


def _is_padded(name: str, sample: Label, habits: dict[str, set[str]]) -> bool:
    """Whether a field has a leading zero. Without evidence a day follows the month, and a lone column has none."""
    for field in (name, _PADDED_ALIKE.get(name, name)):
        if any(text.startswith("0") and len(text) > 1 for text in habits.get(field, ())):
            return True
        if any(len(text) == 1 for text in habits.get(field, ())):
            return False
    return not (name == "day" and "name" in habits) and not set(sample.text) & set("\t年")
