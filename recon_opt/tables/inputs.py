"""The files of one reconciliation, read and matched with each other."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError, FileError, HierarchyError, UnusedHistoryWarning, listing, require_choice, warn
from ..hierarchy import Hierarchy
from ..hierarchy.structure import key_columns, parse_structure
from .long_table import LongTable, ReadOptions, read_long_table
from .periods import DATE_ORDERS, is_monthly


@dataclass(frozen=True, eq=False)
class Inputs:
    hierarchy: Hierarchy
    actual: pd.DataFrame | None
    fitted: pd.DataFrame | None
    base: pd.DataFrame
    forecasts: LongTable

    def output(self, reconciled: pd.DataFrame) -> pd.DataFrame:
        """The forecasts' rows in their order, keys and periods as typed, with `base` and `reconciled`."""
        table = self.forecasts
        rows, series, _ = table.locate(self.hierarchy)
        columns = [*(str(table.cells.find(name)) for name in table.keys.columns), table.time_column]
        labels = pd.DataFrame({column: table.cells.columns[column] for column in columns})
        return labels.assign(base=table.values, reconciled=reconciled.to_numpy()[rows, series])


def read_inputs(
    structure: str, forecasts: Path, history: Path | None, fitted: Path | None, options: ReadOptions
) -> Inputs:
    if options.decimal is not None:
        require_choice("--decimal", options.decimal, (".", ","))
    if options.date_order is not None:
        require_choice("--date-order", options.date_order, DATE_ORDERS)
    keys = key_columns(parse_structure(structure))
    paths = {"history": history, "fitted": fitted, "forecasts": forecasts}
    tables = {role: read_long_table(path, keys, options) for role, path in paths.items() if path is not None}
    _check_columns(tables, options)
    if all(is_monthly(table.periods.values()) for table in tables.values()):
        tables = {role: table.at_month_starts() for role, table in tables.items()}

    source = tables.get("history", tables["forecasts"])
    try:
        hierarchy = Hierarchy.from_keys(source.keys, structure)
    except HierarchyError as error:
        raise HierarchyError(f"{source.cells.path}: {error}") from None
    wide = {role: table.wide(hierarchy, aggregates_optional=role == "history") for role, table in tables.items()}
    if "history" in wide and "fitted" in wide:
        wide["history"] = _fitted_periods(wide["history"], tables["history"], tables["fitted"])
    for role in wide.keys() - {"forecasts"}:
        # Messages then name a period as the user wrote it.
        typed = {period: text for text, period in tables.get("history", tables[role]).periods.items()}
        wide[role] = wide[role].rename(index=typed)
    return Inputs(hierarchy, wide.get("history"), wide.get("fitted"), wide["forecasts"], tables["forecasts"])


def _check_columns(tables: dict[str, LongTable], options: ReadOptions) -> None:
    forecasts = tables["forecasts"]
    for option, name in (("--time", options.time), ("--value", options.value)):
        if name is not None and not any(table.cells.find(name) for table in tables.values()):
            raise FileError(
                f"{option} names {name!r}, but no file has that column. "
                f"{forecasts.cells.path} has: {', '.join(forecasts.cells.columns)}."
            )
    if taken := {"base", "reconciled"} & {*map(forecasts.cells.find, forecasts.keys.columns), forecasts.time_column}:
        raise FileError(f"The output needs the column name {listing(taken)}. Rename it in the input files.")


def _fitted_periods(actual: pd.DataFrame, history: LongTable, fitted: LongTable) -> pd.DataFrame:
    """The history at the periods that have fitted values."""
    known, wanted = set(history.periods.values()), set(fitted.periods.values())
    if extra := [text for text, period in fitted.periods.items() if period not in known]:
        raise DataError(
            f"{fitted.cells.path} has periods that {history.cells.path} lacks: {listing(extra)}. Each fitted "
            "value needs its actual; check that the two files are the right ones."
        )
    if unused := [text for text, period in history.periods.items() if period not in wanted]:
        warn(
            f"{fitted.cells.path} has no values for {listing(unused)}, so only the other {len(wanted)} periods "
            "of the history are used.",
            UnusedHistoryWarning,
        )
    return actual[np.array([period in wanted for period in actual.index])]
