"""Work out what each column of a table is for, and so whether the table is long or wide."""

import re
from collections.abc import Set
from dataclasses import dataclass, field

from ..errors import FileError, listing
from .cells import Cells, Column, folded
from .companions import Companion, find_companions
from .numbers import is_missing, is_number
from .options import ReadOptions
from .periods import is_date

_TIME_NAMES = {"date", "datetime", "ds", "h", "horizon", "period", "step", "t", "time", "timestamp"}
_TIME_NAMES |= {"day", "week", "month", "quarter", "year"}
_SERIES_NAMES = ("unique_id", "series", "series_id", "id", "node", "name")
_CUTOFF_NAMES = ("cutoff", "origin")
_PATH_NAMES = ("sample", "path", "draw")
_ACTUAL_NAMES = ("y", "actual", "actuals")
_INTERVAL = re.compile(r".+-(lo|hi)-[\d.]+")
COUNTED = re.compile(r"[A-Za-z]{1,6}[_ ]?(\d+)")  # such as d_1
_SAMPLE = 200  # distinct cells that show what a column holds


@dataclass(frozen=True)
class Roles:
    """`keys` tell the series apart: the structure's columns, or one column of names if `named`.

    A table is wide by series if it has no keys, and wide by period if it has no `time`. Its `values` are then the
    series or the periods; in a long table they are models.
    """

    keys: list[str]
    named: bool
    time: str | None
    values: list[str]
    actual: str | None = None  # beside models' columns
    groups: dict[str, str] = field(default_factory=dict)  # the "cutoff" and "path" columns, where there are any
    companions: dict[str, list[Companion]] = field(default_factory=dict)  # by model


def find_roles(cells: Cells, structure_keys: list[str], known: Set[str], options: ReadOptions) -> Roles:
    """An option that names no column here may be meant for another file, so the file then speaks for itself.

    `known` holds the series' names, folded, if the hierarchy is known already.
    """
    found = [cells.find(name) for name in structure_keys]
    keys = [name for name in found if name is not None]
    named = not any(found)
    others = [column for column in cells.columns if column not in keys]
    spelled = {folded(column): column for column in reversed(others)}
    time, value, series, cutoff = (
        cells.find(name) if name else None for name in (options.time, options.value, options.series, options.cutoff)
    )
    for option, column in (("--time", time), ("--value", value), ("--cutoff", cutoff)):
        if column is not None and (column in keys or [time, value, cutoff].count(column) > 1):
            raise FileError(
                f"{option} names {column!r}, which has another role in {cells.source}. Choose another column."
            )

    def by_name(names: tuple[str, ...]) -> str | None:
        return next((spelled[name] for name in names if spelled.get(name) not in (None, time, value)), None)

    groups = {"cutoff": cutoff or by_name(_CUTOFF_NAMES), "path": by_name(_PATH_NAMES)}
    series = (series or by_name(_SERIES_NAMES)) if named else None
    others = [column for column in others if column not in (series, *groups.values())]
    numeric = {column for column in others if holds_numbers(cells.columns[column])}
    texts = [column for column in others if column not in numeric]
    dated = [column for column in texts if any(map(is_date, cells.columns[column].texts[:5]))]
    timely = [column for column in others if folded(column) in _TIME_NAMES]
    if named and series is None and known and sum(folded(column) in known for column in numeric) > 1:
        others = [column for column in others if column in (time, *numeric, *dated, *timely) or folded(column) in known]
        texts = dated  # it is wide, and other text is only remarks
    if named and series is None and not structure_keys and len(labels := set(texts) - {time, *dated, *timely}) == 1:
        series = labels.pop()
        others.remove(series)
    if None in found and not (
        named and (series or (len(numeric - set(timely)) > 1 and set(texts) <= {*dated, *timely}))
    ):
        absent = listing(repr(name) for name, column in zip(structure_keys, found, strict=True) if column is None)
        raise FileError(
            f"{cells.source} has no column {absent}, which the structure names. Its header seems to be: "
            f"{', '.join(list(cells.columns)[:12])[:300]!r}."
        )
    keys = [series] if series else keys
    present = {role: column for role, column in groups.items() if column}

    periods = [column for column in others if column in numeric and _names_a_period(column)]
    if keys and periods and not (time or dated or timely):
        return Roles(keys, named, None, [column for column in others if _names_a_period(column)], groups=present)
    if len(others) < 2:
        raise FileError(
            f"{cells.source} needs a time and a value column beside its keys, but has only {listing(others)}."
        )
    time = time or _only(cells, "time", [column for column in others if column != value], dated, timely)
    left = [column for column in others if column != time]
    if not keys:
        return Roles([], True, time, left, groups=present)
    forecasts = [column for column in left if column in numeric - {*timely, by_name(_ACTUAL_NAMES)}]
    companions = find_companions(forecasts, value)
    if value:
        return Roles(keys, named, time, [value], by_name(_ACTUAL_NAMES), present, companions)
    stated = {each.column for own in companions.values() for each in own}
    values = [column for column in left if column in numeric - stated and not _INTERVAL.fullmatch(column)]
    # A column such as year or horizon beside the time column is not a model.
    values = [column for column in values if column not in timely] or values or [_only(cells, "value", left)]
    actual = by_name(_ACTUAL_NAMES) if len(values) > 1 else None
    return Roles(keys, named, time, [column for column in values if column != actual], actual, present, companions)


def holds_numbers(column: Column) -> bool:
    if column.numbers is not None:
        return True
    sample = [text for text in column.texts[:_SAMPLE] if not is_missing(text)]
    return 2 * sum(map(is_number, sample)) > len(sample) or (not sample and any(column.texts))


def _names_a_period(header: str) -> bool:
    return header.isdigit() or is_date(header) or bool(COUNTED.fullmatch(header))


def _only(cells: Cells, option: str, left: list[str], *preferences: list[str]) -> str:
    for preferred in (*preferences, left):
        if len(matches := [column for column in left if column in preferred]) == 1:
            return matches[0]
    raise FileError(
        f"{cells.source}: which of {listing(map(repr, left))} is the {option} column? Give --{option}, or add a key "
        "column to the structure."
    )
