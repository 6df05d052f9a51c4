"""A period that is spread over several columns, such as a year and a month."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calendars.spellings import MONTHS_IN, UNIT_WORDS, is_date, is_month_name, unit_named
from ...errors import FileError
from ...hierarchy.totals.labels import folded
from ..files.cells import Cells, Column, combinations

_LETTERS = {"half": "H", "quarter": "Q", "month": "M", "week": "W", "period": "P"}
_MOST = {"half": 2, "quarter": 4, "month": 12, "period": 13, "week": 54}
_LEAST_FISCAL = 5  # periods. Fewer could be in such an order by chance
_SEPARATOR = "\t"  # the spellings take it as a space


class TimePart(NamedTuple):
    """A bare number goes into the joined label with this around it."""

    column: str
    prefix: str = ""
    suffix: str = ""
    shift: int = 0  # hours may be numbered from 1

    def joined(self, text: str) -> str:
        return f"{self.prefix}{int(text) - self.shift if self.shift else text}{self.suffix}"

    def split(self, text: str) -> str:
        text = text.removeprefix(self.prefix).removesuffix(self.suffix)
        return str(int(text) + self.shift) if self.shift else text


def parts_by_name(cells: Cells, columns: Sequence[str]) -> list[str]:
    """A year's column and those that divide it, if the table has them, and none is a whole period by itself."""
    by_unit = {unit: column for column in reversed(columns) if (unit := unit_named(column))}
    by_unit = {unit: column for unit, column in by_unit.items() if _suits(unit, cells.columns[column])}
    for units in (
        ("month", "day", "hour"),
        ("month", "day"),
        ("week",),
        ("month",),
        ("period",),
        ("quarter",),
        ("half",),
    ):
        if by_unit.keys() >= {"year", *units}:
            return [by_unit[unit] for unit in ("year", *units)]
    return []


def _suits(unit: str, column: Column) -> bool:
    texts = [text for text in column.texts[:60] if text]
    if unit == "year":
        return bool(texts)
    digits = ["".join(filter(str.isdigit, text)) for text in texts]
    return all(
        (unit == "month" and is_month_name(text)) or (number and int(number) <= _MOST.get(unit, 31))
        for text, number in zip(texts, digits, strict=True)
    )


def read_parts(cells: Cells, columns: Sequence[str]) -> list[TimePart]:
    """Read a date's columns, from the coarsest to the finest. One of unknown name is told by its place and numbers."""
    units = [unit_named(column) for column in columns]
    if all(units) and len(set(units)) == len(units):
        columns = sorted(columns, key=lambda column: list(UNIT_WORDS).index(str(unit_named(column))))
    is_fiscal = "fiscal" in folded(columns[0]) or "fy" in folded(columns[0]).replace("_", " ").split()
    parts = []
    unit = None
    for name in columns:
        texts = [text for text in cells.columns[name].texts if text]
        unit = _unit(name, texts, unit)
        is_bare = all(map(str.isdigit, texts))
        if unit == "hour" and is_bare:
            hours = set(map(int, texts))
            parts.append(TimePart(name, suffix=":00", shift=int(24 in hours and 0 not in hours)))
        else:
            parts.append(TimePart(name, _LETTERS.get(unit, "") if is_bare else ""))
        if is_fiscal and any(map(is_month_name, texts)):
            raise FileError(
                f"{cells.source} has a fiscal year in {columns[0]!r} and a month's name in {name!r}, but not the month "
                "in which that year starts. Give the calendar year, or number the months within the fiscal year."
            )
    return parts


def _unit(name: str, texts: list[str], above: str | None) -> str:
    if above is None:
        return "day" if texts and is_date(texts[0]) and sum(map(str.isdigit, texts[0])) > 6 else "year"
    if named := unit_named(name):
        return named
    if above != "year":
        return "hour" if above == "day" else "day"
    largest = max((int(text) for text in texts if text.isdigit()), default=12)
    return next((unit for unit in ("quarter", "month", "period") if largest <= _MOST[unit]), "week")


def fiscal_year_start(dates: pd.DatetimeIndex) -> int | None:
    """The month in which the year's number changes, if dates in this order are evenly spaced only with such a year."""
    months = pd.unique((12 * dates.year + dates.month - 1).to_numpy())
    if len(months) < _LEAST_FISCAL or len(set(np.sign(np.diff(months)))) == 1:
        return None
    for start in range(1, 12):
        steps = set(np.diff(months + 12 * (months % 12 < start)).tolist())
        if len(steps) == 1 and abs(steps.pop()) <= MONTHS_IN["half"]:
            return int((months % 12)[months % 12 >= start].min()) + 1
    return None


def joined_column(cells: Cells, parts: Sequence[TimePart]) -> Column:
    columns = [cells.columns[part.column] for part in parts]
    codes, first_rows = combinations(columns)
    texts = [
        [part.joined(text) if text else "?" for text in column.texts[column.codes[first_rows]]]
        for part, column in zip(parts, columns, strict=True)
    ]
    return Column(codes, map(_SEPARATOR.join, zip(*texts, strict=True)))


def split_labels(labels: Sequence[str], parts: Sequence[TimePart]) -> dict[str, np.ndarray]:
    """The reverse of `joined_column`."""
    pieces = zip(*(label.split(_SEPARATOR) for label in labels), strict=True)
    return {part.column: np.array(list(map(part.split, own))) for part, own in zip(parts, pieces, strict=True)}
