"""Choose each table's value columns in view of the other tables, so that actuals are not taken for forecasts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import FileError, Notes, listing
from ...hierarchy.totals.labels import as_labels, folded
from ..files.cells import Cells, Column
from ..files.headers import Expected
from ..files.numbers import parse_numbers
from ..options import ReadOptions, kind_of
from .roles import Roles, find_roles, holds_numbers, is_about_time, time_columns

_LIKE_IN_SIZE = 2.0  # the most by which actuals and their fitted values differ, as a factor


def roles_of_tables(
    tables: Mapping[str, Cells], expected: Expected, options: ReadOptions, notes: Notes
) -> dict[str, Roles]:
    """Find the roles of each table's columns. The tables are named "history", "fitted" and "forecasts"."""
    _require_named_columns(tables, options)

    def found(model: str | None) -> dict[str, Roles]:
        own = {role: replace(options, value=_value(role, tables, options), model=model) for role in tables}
        return {role: find_roles(cells, expected, own[role], role != "history") for role, cells in tables.items()}

    roles = found(options.model)
    if models := [each.groups["model"] for each in roles.values() if "model" in each.groups]:
        roles = found(models[0])  # a table with only one model's rows does not show that column for what it is
    if "history" in roles and roles["history"].is_long:
        roles["history"] = _with_one_value(tables, roles, options, notes)
    for role in tables:
        if kind_of(role) == "fitted" and roles[role].is_long:
            roles[role] = _without_actuals(role, tables, roles, options)
    for role, cells in tables.items():
        unused = [name for name in roles[role].unused(cells) if name not in map(cells.find, as_labels(options.ignore))]
        if len(roles[role].time) > 1 and not time_columns(cells, options):
            notes.add(f"{' and '.join(map(repr, roles[role].time))} together are the period (`time`)")
        if "model" in roles[role].groups and not options.model:
            notes.add(f"{roles[role].groups['model']!r} names each row's model (`model`)")
        for kind in roles[role].groups.keys() & {"fold", "horizon"}:
            notes.add(f"{roles[role].groups[kind]!r} is each row's {kind}, which gives its cutoff (`cutoff`)")
        if cells.is_stacked:
            names = listing(map(repr, cells.columns))
            notes.add(f"{cells.source}: the header has several rows, and names the columns {names}")
        if unused:
            notes.add(f"{cells.source}: left out {listing(map(repr, unused))} (`value`, `structure`)")
    return roles


def _require_named_columns(tables: Mapping[str, Cells], options: ReadOptions) -> None:
    last = list(tables.values())[-1]
    named = [(option, getattr(options, option)) for option in ("value", "series", "cutoff", "model")]
    named += [("ignore", name) for name in as_labels(options.ignore)]
    absent = [(option, name) for option, name in named if name and not any(each.find(name) for each in tables.values())]
    if options.time and not any(time_columns(cells, options) for cells in tables.values()):
        absent.append(("time", ",".join(as_labels(options.time))))
    if absent:
        option, name = absent[0]
        raise FileError(
            f"`{option}` names {name!r}, but no file has that column. {last.source} has: {listing(last.columns)}."
        )
    for role, cells in tables.items():
        if (name := getattr(options, f"{kind_of(role)}_value")) and not cells.find(name):
            raise FileError(
                f"`{kind_of(role)}_value` names {name!r}, but {cells.source} has only: {listing(cells.columns)}."
            )


def _value(role: str, tables: Mapping[str, Cells], options: ReadOptions) -> str | None:
    """A `value` that the history has, and the forecasts lack, names the actuals wherever it is."""
    value = getattr(options, f"{kind_of(role)}_value") or options.value
    if kind_of(role) == "fitted" and value and not options.fitted_value and tables.keys() >= {"history", "forecasts"}:
        return None if tables["history"].find(value) and not tables["forecasts"].find(value) else value
    return value


def _with_one_value(
    tables: Mapping[str, Cells], roles: Mapping[str, Roles], options: ReadOptions, notes: Notes
) -> Roles:
    own = roles["history"]
    is_chosen = options.history_value or (
        options.value and own.values == [tables["history"].find(options.value)] and "forecasts" not in tables
    )
    if own.actual and not is_chosen:
        return replace(own, values=[own.actual], actual=None, companions={})
    if len(own.values) == 1:
        return replace(own, actual=None)
    likely = [column for column in own.values if _is_what_is_forecast(column, tables, roles, options)]
    if len(likely) != 1:
        raise FileError(
            f"{tables['history'].source}: which of {listing(map(repr, own.values))} is the value column? Give `value`, "
            "or `history_value` for this file alone. If another is a key, add it to the structure."
        )
    notes.add(f"{tables['history'].source}: the actuals are in {likely[0]!r} (`history_value`)")
    return replace(own, values=likely, companions={})


def _is_what_is_forecast(
    column: str, tables: Mapping[str, Cells], roles: Mapping[str, Roles], options: ReadOptions
) -> bool:
    """The forecasts' only column has its name; or the fitted values have it beside them, at about their size."""
    if "forecasts" not in tables:
        return False
    models = roles["forecasts"].values
    if [tables["forecasts"].find(column)] == models:
        return True
    fitted = tables.get("fitted")
    if fitted is None or tables["forecasts"].find(column) or not (fitted.find(column) and fitted.find(models[0])):
        return False
    columns = (parse_numbers(fitted, [str(fitted.find(name))], options.decimal) for name in (column, models[0]))
    sizes = [np.nansum(np.abs(values)) for values in columns]
    return bool(max(sizes) <= _LIKE_IN_SIZE * min(sizes))


def _without_actuals(role: str, tables: Mapping[str, Cells], roles: Mapping[str, Roles], options: ReadOptions) -> Roles:
    """The history's value column may be repeated beside the fitted values."""
    own = roles[role]
    name = roles["history"].values[0] if "history" in roles and roles["history"].is_long else options.history_value
    actual = tables[role].find(name) if name else None
    is_a_model = "forecasts" in tables and name and tables["forecasts"].find(name)
    if actual is None or own.values == [actual] or is_a_model:
        return own
    values = [column for column in own.values if column != actual]
    return replace(own, values=values, actual=own.actual if "history" in roles else actual)


def with_blank_keys(
    role: str, tables: Mapping[str, Cells], expected: Expected, options: ReadOptions, notes: Notes
) -> Cells:
    """Give a table the history's keys that it lacks, as blanks, unless another column could be one of them."""
    cells = tables[role]
    history = tables.get("history")
    absent = [name for name in expected.keys if cells.find(name) is None]
    if not absent or history is None or role == "history":
        return cells
    others = [name for name in cells.columns if name not in map(cells.find, expected.keys)]
    others = [name for name in others if not is_about_time(cells, name, options)]
    if not all(holds_numbers(cells.columns[name]) for name in others):
        return cells
    if len(absent) == len(expected.keys) and (len(others) != 1 or _names_a_series(others[0], history, expected)):
        return cells  # it is wide, with a column for each series
    notes.add(
        f"{cells.source} has no column {listing(map(repr, absent))}, so its rows are sums over that (`structure`)"
    )
    blanks = {name: Column(np.zeros(len(cells.lines), np.intp), [""]) for name in absent}
    return replace(cells, columns=cells.columns | blanks)


def _names_a_series(column: str, history: Cells, expected: Expected) -> bool:
    keys = [list(history.columns[name].texts) for key in expected.keys if (name := history.find(key))]
    labels = {folded(label) for texts in keys or [list(history.columns)] for label in texts}
    return folded(column.rpartition("/")[2]) in labels - {"total"}
