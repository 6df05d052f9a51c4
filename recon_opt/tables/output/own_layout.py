"""Write the command's results. In a workbook, dates are dates, and a wide table also comes back in its own layout."""

import io
import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...errors import silencing
from ...files import replacing
from ...hierarchy.totals.labels import TotalLabels
from ..files.cells import as_text
from ..files.encoding import from_workbook
from ..inputs import Inputs
from ..series.panel import Panel
from .workbooks import Sheet, write_workbook
from .writing import check_output, write_table

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")


def write_results(
    inputs: Inputs, table: pd.DataFrame, path: str | Path, *, raw_labels: bool = False, wide: bool = True
) -> None:
    """Write a table from `result_table`, whole or not at all.

    A workbook has it on its first sheet, "table". If the forecasts were wide, each column after "base" also gets a
    sheet in their layout, and the workbook opens on the first of those.

    Parameters
    ----------
    inputs : Inputs
    table, path, raw_labels
        As in `write_table`.
    wide : bool
        If False, a workbook has only its first sheet.

    Returns
    -------
    None

    Examples
    --------
    >>> wide = pd.DataFrame({"city": [None, "A", "B"], "2025-01": [12, 4, 5], "2025-02": [9, 4, 5]})
    >>> inputs = read_inputs("city", wide, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> write_results(inputs, result_table(inputs, job, {"base": job.base, "plan": job.base}), "plan.xlsx")
    >>> list(pd.read_excel("plan.xlsx", "plan"))
    ['city', '2025-01', '2025-02']
    """
    path = Path(path)
    if path.suffix.lower() != ".xlsx":
        write_table(table, path, raw_labels=raw_labels)
        return
    check_output(path, [])
    panel = inputs.main
    dated = _with_dates(table, panel)
    sheets = {"table": Sheet.of(dated)}
    labels = list(table.columns[: table.columns.get_loc("base")]) if "base" in table else []
    across = "period" if panel.roles.keys else "series"
    if wide and across in labels and not panel.roles.is_long and not table.duplicated(labels).any():
        is_whole_sheet = "forecasts" in inputs.panels and table.index[: panel.size].equals(pd.RangeIndex(panel.size))
        original = _Original(panel) if panel.cells.sheet and is_whole_sheet and not panel.cells.is_summed else None
        for name in table.columns[len(labels) + 1 :]:
            pivot = _pivoted(table if original else dated, labels, across, name)
            sheets[name] = original.holding(pivot) if original else Sheet.of(pivot)
    with replacing(path) as file:
        write_workbook(sheets, file, shown=int(len(sheets) > 1))


def _with_dates(table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Periods that came from a header, or were made here, are text. Where the workbook had dates, they become dates."""
    (column, *others) = panel.roles.time or ["period"]
    if others or panel.cells.sheet is None or column not in table:
        return table
    if panel.roles.time:
        had_dates = isinstance(panel.cells.columns[column].as_given(np.zeros(1, np.intp))[0], date)
    else:
        had_dates = any(isinstance(cell, date) for cell in panel.cells.sheet.header_cells)
    if not had_dates:
        return table
    dates = {text: pd.Timestamp(text) for text in table[column].unique() if _ISO_DATE.fullmatch(str(text))}
    return table.assign(**{column: [dates.get(each, each) for each in table[column]]})


def _pivoted(table: pd.DataFrame, labels: list[str], across: str, name: str) -> pd.DataFrame:
    """One column of results, with a column for each label in `across`. Rows and columns keep their order."""
    down = [label for label in labels if label != across]
    rows = table[down].map(as_text).groupby(down, sort=False).ngroup().to_numpy()
    columns, headers = pd.factorize(table[across])
    values = np.full((rows.max() + 1, len(headers)), None, dtype=object)
    values[rows, columns] = table[name].tolist()
    firsts = table[down].iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    return pd.concat([firsts, pd.DataFrame(values, columns=pd.Index(headers, dtype=object))], axis=1)


class _Original:
    """The sheet that the forecasts came from, with its titles, notes and formats. Formulas become their values."""

    def __init__(self, panel: Panel) -> None:
        import openpyxl

        assert panel.cells.sheet is not None
        self._panel = panel
        self._place = panel.cells.sheet
        with silencing():
            self._sheet = openpyxl.load_workbook(io.BytesIO(self._place.workbook), data_only=True)[self._place.title]
        rows = [[from_workbook(cell) if isinstance(cell, str) else cell for cell in row] for row in self._sheet.values]
        cells = np.array(rows, dtype=object)
        filled_rows, filled_columns = np.nonzero(pd.notna(cells))
        self._cells = cells[: filled_rows.max() + 1, : filled_columns.max() + 1]

    def holding(self, wide: pd.DataFrame) -> Sheet:
        """The sheet with those results. Series that had no forecast are added below it, or beside it."""
        height, width = self._cells.shape
        lines = self._panel.cells.lines - 1
        header = {name.strip(): i for i, name in enumerate(self._place.header)}
        if not self._place.header[0].strip():
            header.setdefault("index", 0)
        added = [name for name in wide.columns if name not in header]
        header |= {name: width + i for i, name in enumerate(added)}
        rows = np.r_[lines, height + np.arange(len(wide) - len(lines))]
        cells = np.full((rows.max(initial=height - 1) + 1, width + len(added)), None, dtype=object)
        cells[:height, :width] = self._cells
        cells[self._place.header_row, width:] = added
        for name, values in wide.items():
            first = len(lines) if name in self._panel.roles.labels and name not in added else 0
            cells[rows[first:], header[str(name)]] = values.tolist()[first:]
        self._renew_totals(cells, lines, np.array([header[name] for name in self._panel.roles.values]), rows)
        return Sheet(cells.tolist(), self._sheet)

    def _renew_totals(self, cells: np.ndarray, lines: Indices, values: Indices, rows: Indices) -> None:
        """Rows and columns of totals were left out of the reconciliation. They are added up again, or else emptied."""
        old = _numbers(self._cells)
        others = np.setdiff1d(np.arange(self._place.header_row + 1, len(old)), lines)
        for row in others[~np.isnan(old[np.ix_(others, values)]).all(axis=1)]:
            run = _summed_run(old[:, values].T, row, lines)
            cells[row, values] = (
                None if run is None else np.nansum(_numbers(cells[np.ix_(run, values)]), axis=0).tolist()
            )
            rows = np.r_[rows, row]
        words = TotalLabels()
        for column, name in enumerate(self._place.header):
            if column in values or name.strip() in self._panel.roles.labels or np.isnan(old[lines, column]).all():
                continue
            if (run := _summed_run(old[lines], column, values)) is not None:
                cells[rows, column] = np.nansum(_numbers(cells[np.ix_(rows, run)]), axis=1).tolist()
            elif words.is_total(name) or words.mentions_total(name):
                cells[rows, column] = None


def _summed_run(numbers: Array, column: int, values: Indices) -> Indices | None:
    """The columns of values that this column is the sum of: all of them, or those just before it."""
    gaps = np.setdiff1d(np.arange(column), values)
    for run in (values, values[(values < column) & (values > gaps.max(initial=-1))]):
        if len(run) > 1 and np.allclose(np.nansum(numbers[:, run], axis=1), numbers[:, column], rtol=1e-6, atol=0):
            return run
    return None


def _numbers(cells: np.ndarray) -> Array:
    def number(cell: Any) -> float:
        return float(cell) if isinstance(cell, int | float) else np.nan

    return np.vectorize(number, otypes=[float])(cells)
