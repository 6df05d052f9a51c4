"""Several models' tables, given by name, become one table whose columns are named like "Total [ets]"."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Table, as_table, labels_of
from ..errors import DataError, listing
from .forecasts import column_name

_LEAST_PAST = 2  # values in a column, to learn anything of its errors


def is_by_model(given: object) -> bool:
    return isinstance(given, Mapping) and bool(given) and all(isinstance(key, str) for key in given)


def has_horizons(fitted: object) -> bool:
    return (isinstance(fitted, Mapping) and not is_by_model(fitted)) or getattr(fitted, "ndim", 0) == 3


def tables_by_horizon(given: Any) -> list[Any]:
    """The past forecasts' tables in order of horizon, from a dict or an array of them."""
    tables = given if isinstance(given, Mapping) else dict(enumerate(np.asanyarray(given), start=1))
    if not tables or set(tables) != set(range(1, len(tables) + 1)):
        keys = listing(tables) or "none"
        raise DataError(
            f"Past forecasts by horizon need the keys 1, 2, 3 and so on, not: {keys}. Models' names must all be text."
        )
    return [tables[lead] for lead in sorted(tables)]


def forecasts_side_by_side(given: Any, names: list[str], what: str = "base forecasts") -> Any:
    """One table of each model's series, if the forecasts are by model. A column of NaN is a series that it skips."""
    if not is_by_model(given):
        return given
    tables = {model: _table_of(model, own, names, what) for model, own in given.items()}
    for model, table in tables.items():
        if np.isnan(table.values).all():
            raise DataError(f"The {what} of {model!r} are all missing. Give some, or leave that model out.")
    return _with_columns(_joined(tables, what), least=1)


def past_side_by_side(given: Any, names: list[str], what: str = "fitted values", least: int = _LEAST_PAST) -> Any:
    """The same for past forecasts, which may also be by horizon. A column without `least` values is left out."""
    if is_by_model(given):
        given = {model: own for model, own in given.items() if own is not None}
        if not any(map(has_horizons, given.values())):
            return _past_table(given, names, what, least)
        by_model = {model: tables_by_horizon(own) if has_horizons(own) else [own] for model, own in given.items()}
        if len(set(map(len, by_model.values()))) > 1:
            counts = listing(f"{model!r} has {len(own)}" for model, own in by_model.items())
            raise DataError(f"Every model needs past forecasts for the same number of horizons, but {counts}.")
        by_horizon = [dict(zip(by_model, tables, strict=True)) for tables in zip(*by_model.values(), strict=True)]
    elif isinstance(given, Mapping) and given and all(map(is_by_model, given.values())):
        by_horizon = tables_by_horizon(given)
    else:
        return given
    tables = [_past_table(each, names, what, least) for each in by_horizon]
    return None if all(table is None for table in tables) else dict(enumerate(tables, start=1))


def _past_table(given: Mapping[str, Any], names: list[str], what: str, least: int) -> Table | None:
    tables = {model: _table_of(model, own, names, what) for model, own in given.items() if own is not None}
    table = _with_columns(_joined(tables, what), least) if tables else None
    return table if table is not None and table.columns else None


def _table_of(model: str, given: Any, names: list[str], what: str) -> Table:
    """The model's table, with its series in the hierarchy's order."""
    if not model or " [" in model:
        raise DataError(f"{model!r} cannot name a model. Use text that is not empty, and has no ' ['.")
    if given is None or np.isscalar(given):
        raise DataError(
            f"A dict with text keys holds a table for each model, but {model!r} has {given!r}. For one period's "
            "values by series, use a pandas Series."
        )
    labels = labels_of(given)
    if labels is not None and (unknown := [repr(label) for label in pd.Index(labels).difference(names, sort=False)]):
        raise DataError(
            f"The {what} of {model!r} have the unknown series {listing(unknown)}. They are matched by label."
        )
    own = names if labels is None else pd.Index(names).intersection(labels, sort=False).tolist()
    table = as_table(given, f"{what} of {model!r}", own, gaps=True)
    return Table(table.values, [column_name(name, model) for name in own], table.index)


def _joined(tables: Mapping[str, Table], what: str) -> Table:
    """Data frames are matched by period, with NaN where one has none. An array has a row for every period."""
    indexes = [table.index for table in tables.values() if table.index is not None]
    index = reduce(_union, indexes) if indexes else None
    periods = len(next(iter(tables.values())).values) if index is None else len(index)
    blocks = []
    for model, table in tables.items():
        if index is not None and table.index is not None and not table.index.equals(index):
            if table.index.has_duplicates or not table.index.isin(indexes[0]).any():
                raise DataError(
                    f"The {what} of {model!r} repeat a period, or share none with the other models': "
                    f"{listing(table.index)}. Label every model's periods alike."
                )
            blocks.append(table.frame().reindex(index).to_numpy())
        elif len(table.values) == periods:
            blocks.append(table.values)
        else:
            raise DataError(
                f"The {what} of {model!r} have {len(table.values)} rows, and another model's {periods}. Give each a "
                "row for every period, or use data frames, which are matched by period."
            )
    return Table(np.hstack(blocks), [column for table in tables.values() for column in table.columns or []], index)


def _union(first: "pd.Index[Any]", second: "pd.Index[Any]") -> "pd.Index[Any]":
    return first if second.isin(first).all() else first.append(second[~second.isin(first)].unique())


def _with_columns(table: Table, least: int) -> Table:
    """Only the columns that have at least so many values."""
    is_kept = np.sum(~np.isnan(table.values), axis=0) >= least
    if is_kept.all():
        return table
    return Table(table.values[:, is_kept], np.array(table.columns, dtype=object)[is_kept].tolist(), table.index)
