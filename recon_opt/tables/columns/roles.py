"""Work out what each column of a table is for, and so whether the table is long or wide."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ...calendars.spellings import is_date, is_year
from ...errors import FileError, listing
from ...hierarchy.totals.labels import as_labels, folded
from ...workflow.job import Companion
from ..files.cells import Cells, Column, combinations
from ..files.headers import Expected
from ..files.numbers import is_missing, is_number
from ..options import ReadOptions
from .companions import find_companions
from .time_parts import parts_by_name

_TIME_NAMES = {"date", "datetime", "ds", "h", "horizon", "period", "step", "t", "time", "timestamp"}
_TIME_NAMES |= {"day", "week", "month", "quarter", "year"}
SERIES_NAMES = ("unique_id", "series", "series_id", "id", "node", "name")
_GROUP_NAMES = {"cutoff": ("cutoff", "origin"), "path": ("sample", "path", "draw", ".rep")}
# These may also only describe a row, so they count only where rows repeat without them.
_SPLITTING_NAMES = {"model": (".model", "model", "method"), "span": ("span", "scale", "frequency", "freq")}
# Columns that count, and so are no models. In the absence of cutoffs they may stand for them.
_COUNTING_NAMES = {"fold": (".id", "fold"), "horizon": ("h", ".h", "horizon", "lead", "step"), "path": ("rep",)}
_ACTUAL_NAMES = ("y", "actual", "actuals")
_FORECAST_NAMES = ("yhat", ".mean", ".fitted", ".sim")  # beside which Prophet and fable write components and residuals
_BY_PRODUCTS = ("yhat_lower", "trend", ".resid", ".innov")
COUNTED = re.compile(r"[A-Za-z]{1,6}[_ ]?(\d+)")  # such as d_1
_SAMPLE = 200  # distinct cells that show what a column holds


@dataclass(frozen=True)
class Roles:
    """What each column of a table holds. The `keys` are the structure's columns, or one column of names if `named`.

    A table is wide by series if it has no keys, and wide by period if it has no `time`. Its `values` are then the
    series or the periods; in a long table they are models.
    """

    keys: list[str]
    named: bool
    time: list[str]  # one column, or several that make the period together
    values: list[str]
    actual: str | None = None  # beside models' columns
    groups: dict[str, str] = field(default_factory=dict)  # columns by role, such as "cutoff", "path" or "model"
    companions: dict[str, list[Companion]] = field(default_factory=dict)  # by model
    orphans: list[str] = field(default_factory=list)  # quantiles and interval ends of no one model

    @property
    def is_long(self) -> bool:
        return bool(self.keys and self.time)

    @property
    def labels(self) -> list[str]:
        return [*self.keys, *self.time, *self.groups.values()]

    def unused(self, cells: Cells) -> list[str]:
        of_uncertainty = [each.column for own in self.companions.values() for each in own]
        used = {*self.labels, *self.values, self.actual, *of_uncertainty, *self.orphans}
        return [column for column in cells.columns if column not in used]


def time_columns(cells: Cells, options: ReadOptions) -> list[str]:
    """The columns that the option `time` names, if this table has them all."""
    given = as_labels(options.time)
    names = given[0].split(",") if len(given) == 1 and not cells.find(given[0]) else given
    found = [cells.find(name.strip()) for name in names]
    return [] if None in found else [column for column in found if column]


def find_roles(cells: Cells, expected: Expected, options: ReadOptions, may_split: bool = True) -> Roles:
    """An option that names no column here may be meant for another file, so the file then speaks for itself.

    Only forecasts `may_split` into several models or time scales.
    """
    chosen = {"value": options.value, "series": options.series, "cutoff": options.cutoff}
    chosen |= {"model": options.model if may_split else None}
    asked = {role: column for role, name in chosen.items() if name and (column := cells.find(name))}
    time = time_columns(cells, options)
    found = [cells.find(name) for name in expected.keys]
    keys = [name for name in found if name is not None]
    _require_one_role_each(cells, keys, time, asked)
    ignored = {cells.find(name) for name in as_labels(options.ignore)}
    others = [column for column in cells.columns if column not in keys and column not in ignored]
    spelled = {folded(column): column for column in reversed(others) if column not in (*time, *asked.values())}

    def by_name(names: tuple[str, ...]) -> str | None:
        return next((spelled[name] for name in names if name in spelled), None)

    groups = {role: asked.get(role) or by_name(names) for role, names in _GROUP_NAMES.items()}
    groups |= {"model": asked.get("model")}
    likely = {role: by_name(names) for role, names in _SPLITTING_NAMES.items() if may_split and not groups.get(role)}
    splitting = {role: column for role, column in likely.items() if column and folded(column) not in expected.names}
    counting = _counting_columns(cells, expected, by_name) if may_split else {}
    series = (asked.get("series") or by_name(SERIES_NAMES)) if not keys else None
    others = [column for column in others if column not in (series, *groups.values())]
    present = {role: column for role, column in groups.items() if column}
    roles = _Layout(cells, expected, others, splitting).roles(keys, series, time, asked.get("value"))
    roles = replace(roles, groups=present)
    counting = {role: column for role, column in counting.items() if column in roles.values}
    roles = _with_splits(cells, roles, splitting | _as_groups(counting, present, options))
    if values := [column for column in roles.values if column not in counting.values()]:
        roles = replace(roles, values=values)
    return _with_models(cells, roles, asked.get("value"), by_name(_ACTUAL_NAMES)) if roles.is_long else roles


def _counting_columns(
    cells: Cells, expected: Expected, by_name: Callable[[tuple[str, ...]], str | None]
) -> dict[str, str]:
    """The columns that count, by role. One without fable's dot must look like it: a series could have that name."""
    named = {role: by_name(names) for role, names in _COUNTING_NAMES.items()}
    found = {role: column for role, column in named.items() if column and folded(column) not in expected.names}
    return {role: column for role, column in found.items() if column[0] == "." or _counts(cells.columns[column])}


def _counts(column: Column) -> bool:
    """Whether it holds every whole number from 0 or 1 up to some last, and nothing else."""
    if not holds_numbers(column) or not all(folded(text).isdecimal() for text in column.first_texts):
        return False
    labels = set(map(folded, column.texts))
    return any(labels == set(map(str, range(first, first + len(labels)))) for first in (0, 1))


def _as_groups(counting: dict[str, str], present: dict[str, str], options: ReadOptions) -> dict[str, str]:
    """The counting columns that may tell rows apart. One is enough for the cutoffs; with `sum`, a rep sells things."""
    origins = [role for role in ("fold", "horizon") if role in counting and "cutoff" not in present]
    paths = ["path"] if "path" in counting and "path" not in present and not options.sum else []
    return {role: counting[role] for role in (*origins[:1], *paths)}


def _require_one_role_each(cells: Cells, keys: list[str], time: list[str], asked: dict[str, str]) -> None:
    wanted = [("time", column) for column in time] + [pair for pair in asked.items() if pair[0] != "series"]
    for option, column in wanted:
        if column in keys or [each for _, each in wanted].count(column) > 1:
            raise FileError(
                f"`{option}` names {column!r}, which has another role in {cells.source}. Choose another column."
            )


class _Layout:
    """The columns that are not keys, sorted by what they hold."""

    def __init__(self, cells: Cells, expected: Expected, others: list[str], splitting: dict[str, str]) -> None:
        self.cells = cells
        self.expected = expected
        self.numeric = {column for column in others if holds_numbers(cells.columns[column])}
        self.others = [column for column in others if column in self.numeric or column not in splitting.values()]
        self.texts = [column for column in self.others if column not in self.numeric]
        self.dated = [column for column in self.texts if any(map(is_date, cells.columns[column].first_texts))]
        self.timely = [column for column in self.others if folded(column) in _TIME_NAMES]

    def roles(self, keys: list[str], series: str | None, time: list[str], value: str | None) -> Roles:
        """Every column of a long table that has no other role is among its values."""
        named = not keys
        parts = [] if time else parts_by_name(self.cells, self.others)
        if parts and set(self.dated) <= set(parts):
            time = parts
        about_time = {*time, *self.dated, *self.timely}
        known = self.expected.names
        if named and series is None and sum(folded(column) in known for column in self.numeric) > 1:
            # It is wide, and other text is only remarks.
            useful = self.numeric | about_time
            self.others = [each for each in self.others if each in useful or folded(each) in known]
            self.texts = self.dated
        if named and series is None and not self.expected.keys and len(labels := set(self.texts) - about_time) == 1:
            series = labels.pop()
            self.others.remove(series)
        is_wide = len(self.numeric - about_time) > 1 and set(self.texts) <= about_time
        if len(keys) < len(self.expected.keys) and not (named and (series or is_wide)):
            raise self._lacking_keys()
        keys = [series] if series else keys
        if keys and not about_time and any(_names_a_period(column) for column in self.numeric):
            return Roles(keys, named, [], list(filter(_names_a_period, self.others)))
        if len(self.others) < 2:
            raise FileError(
                f"{self.cells.source} needs a time and a value column beside its keys, but has only "
                f"{listing(self.others)}."
            )
        candidates = [column for column in self.others if column != value]
        periods = [column for column in self.timely if folded(column) not in _COUNTING_NAMES["horizon"]]
        time = time or [_only(self.cells, "time", candidates, self.dated, self.timely, periods, self._years())]
        return Roles(keys, named, time, [column for column in self.others if column not in time])

    def _years(self) -> list[str]:
        """The columns that hold only years, whatever they are called."""
        likely = [name for name in self.numeric if _may_hold_years(self.cells.columns[name])]
        columns = {name: self.cells.columns[name].texts[:_SAMPLE] for name in likely}
        return [name for name, texts in columns.items() if len(texts) > 2 and all(map(is_year, texts))]

    def _lacking_keys(self) -> FileError:
        absent = listing(repr(name) for name in self.expected.keys if self.cells.find(name) is None)
        return FileError(
            f"{self.cells.source} has no column {absent}, which the structure names. Its header seems to be: "
            f"{', '.join(list(self.cells.columns)[:12])[:300]!r}."
        )


def _with_splits(cells: Cells, roles: Roles, splitting: dict[str, str]) -> Roles:
    """A column of models, time scales or folds is one if it tells apart rows that are otherwise the same."""
    if not splitting or not roles.time:
        return roles

    def distinct_rows(columns: list[str]) -> int:
        return len(combinations([cells.columns[name] for name in columns])[1])

    groups = dict(roles.groups)
    for role, column in splitting.items():
        others = [*roles.labels, *(each for each in splitting.values() if each != column)]
        if role == "model" and holds_numbers(cells.columns[column]):
            continue
        if distinct_rows([*others, column]) > distinct_rows(others) or (column == "span" and len(roles.values) > 1):
            groups[role] = column
    return replace(roles, groups=groups, values=[each for each in roles.values if each not in groups.values()])


def _with_models(cells: Cells, roles: Roles, value: str | None, actual: str | None) -> Roles:
    """Sort a long table's other columns into models, their uncertainty, and the actuals."""
    numeric = [column for column in roles.values if holds_numbers(cells.columns[column])]
    # A column such as year or horizon beside the time column is not a model.
    numeric = [column for column in numeric if folded(column) not in _TIME_NAMES] or numeric
    if value is None and any(column in numeric for column in _BY_PRODUCTS):
        value = next((column for column in _FORECAST_NAMES if column in numeric), None)
    forecasts = [column for column in numeric if column != actual]
    companions, orphans = find_companions(forecasts, value)
    if value:
        return replace(roles, values=[value], actual=actual, companions=companions)
    of_uncertainty = {each.column for own in companions.values() for each in own}
    values = [column for column in numeric if column not in of_uncertainty and column not in orphans]
    if orphans and not set(values) - {actual}:
        raise FileError(
            f"{cells.source} has quantiles or interval ends ({listing(orphans)}), which do not add up, and no point "
            "forecast. Add the mean or the median, or name the column to reconcile with `value`."
        )
    values = values or [_only(cells, "value", roles.values)]
    actual = actual if len(values) > 1 else None
    values = [column for column in values if column != actual]
    return replace(roles, values=values, actual=actual, companions=companions, orphans=orphans)


def is_about_time(cells: Cells, name: str, options: ReadOptions) -> bool:
    is_named = folded(name) in (*_TIME_NAMES, *_GROUP_NAMES["cutoff"]) or name in time_columns(cells, options)
    return is_named or any(map(is_date, cells.columns[name].first_texts))


def holds_numbers(column: Column) -> bool:
    if column.numbers is not None:
        return True
    sample = [text for text in column.texts[:_SAMPLE] if not is_missing(text)]
    return 2 * sum(map(is_number, sample)) > len(sample) or (not sample and any(column.texts))


def _may_hold_years(column: Column) -> bool:
    """Told without spelling its numbers out."""
    return column.numbers is None or all(1900 <= number < 2100 for number in column.numbers[:_SAMPLE])


def _names_a_period(header: str) -> bool:
    return header.isdigit() or is_date(header) or bool(COUNTED.fullmatch(header))


def _only(cells: Cells, option: str, left: list[str], *preferences: list[str]) -> str:
    for preferred in map(set, (*preferences, left)):
        if len(matches := [column for column in left if column in preferred]) == 1:
            return matches[0]
    several = ', or several such as `time="year,month"`' if option == "time" else ""
    raise FileError(
        f"{cells.source}: which of {listing(map(repr, left))} is the {option} column? Give `{option}`{several}."
    )
