"""Write Excel workbooks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from datetime import datetime, time
from numbers import Integral
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from ...errors import FileError
from ..files.cells import as_text
from ..files.encoding import for_workbook

_SHEET_ROWS = 1_048_575
_SHEET_COLUMNS = 16_384
_LONGEST_CELL = 32_767
_LARGEST_WHOLE = 10**15  # a spreadsheet keeps 15 digits, so a longer key goes as text
_STYLES = ("font", "fill", "border", "alignment", "number_format")


class Sheet(NamedTuple):
    rows: Iterable[Sequence[Any]]
    template: Any = None  # one of openpyxl's sheets, whose look it takes

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Sheet":
        _require_fit(frame)
        return cls([tuple(frame.columns), *frame.itertuples(index=False, name=None)])


def _require_fit(frame: pd.DataFrame) -> None:
    if len(frame) > _SHEET_ROWS:
        raise FileError(
            f"A sheet holds {_SHEET_ROWS:,} rows, and the table has {len(frame):,}. Write .csv or .parquet."
        )
    if frame.shape[1] > _SHEET_COLUMNS:
        raise FileError(
            f"A sheet holds {_SHEET_COLUMNS:,} columns, and the table has {frame.shape[1]:,}. Write .csv or .parquet."
        )
    if len(infinite := np.argwhere(frame.isin([math.inf, -math.inf]))):
        row, column = infinite[0]
        raise FileError(
            f"A workbook has no infinity, which row {row + 1} has in {frame.columns[column]!r}. Write .csv or .parquet."
        )
    for label in frame.select_dtypes(exclude="number").to_numpy().ravel():
        if isinstance(label, str) and len(label) > _LONGEST_CELL:
            raise FileError(f"A cell holds {_LONGEST_CELL:,} characters, and {label[:20]!r}... has more. Write .csv.")


def write_workbook(sheets: Mapping[str, Sheet], file: BinaryIO, shown: int = 0) -> None:
    """It opens on sheet number `shown`."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for number, (title, (rows, template)) in enumerate(sheets.items()):
        sheet = book.create_sheet(title)
        sheet.sheet_view.tabSelected = number == shown
        if template is not None:
            _copy_layout(template, sheet)
        for line, row in enumerate(rows, start=1):
            cells = [_cell(sheet, value) for value in row]
            sheet.append(cells if template is None else _styled(cells, sheet, template, line))
    book.active = shown
    book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, pd.Period) or (isinstance(value, datetime) and value.tzinfo):
        value = as_text(value)
    if isinstance(value, float) and math.isfinite(value):
        number = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would write 16 digits, and a float needs 17
        number.data_type = "n"
        return number
    if isinstance(value, Integral) and abs(int(value)) > _LARGEST_WHOLE:
        value = str(value)
    if not isinstance(value, str):
        if pd.isna(value):
            return None
        return value.date() if isinstance(value, datetime) and value.time() == time() else value
    text = WriteOnlyCell(sheet, for_workbook(value))
    text.data_type = "s"
    text.quotePrefix = value.startswith(("=", "+", "-", "@"))  # never a formula, even if edited
    return text


def _copy_layout(template: Any, sheet: Any) -> None:
    sheet.freeze_panes = template.freeze_panes
    for letter, own in template.column_dimensions.items():
        column = sheet.column_dimensions[letter]
        column.min, column.max, column.width, column.hidden = own.min, own.max, own.width, own.hidden
    for merged in template.merged_cells.ranges:
        sheet.merged_cells.add(merged.coord)


def _styled(cells: list[Any], sheet: Any, template: Any, line: int) -> list[Any]:
    from openpyxl.cell import Cell, WriteOnlyCell

    styled = [cell if isinstance(cell, Cell) else WriteOnlyCell(sheet, cell) for cell in cells]
    for column, cell in enumerate(styled, start=1):
        if (own := template.cell(line, column)).has_style:
            for name in _STYLES:
                setattr(cell, name, copy(getattr(own, name)))
    return styled
