"""From an Excel workbook to cells."""

import io
import re
from collections.abc import Collection
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd

from ...errors import FileError, import_extra, listing, silencing
from ...hierarchy.totals.labels import as_labels, folded
from ...solvers.numerics.memory import require_memory
from ..options import ReadOptions
from .cells import Cells, SheetPlace, TypedColumn, as_text, named_columns
from .encoding import from_workbook
from .headers import HEADER_WITHIN, Expected, find_header, read_header

_BYTES_PER_SHARED_BYTE = 5  # of the texts and styles, which are loaded whole
_BYTES_PER_CELL = 100
_CELLS_BETWEEN_CHECKS = 1_000_000
_SMALLER = "Save the table as CSV or Parquet."
_ROLES = ("history", "fitted", "forecasts", "structure")
_OTHER_TITLES = {"history": ("actual", "actuals"), "forecasts": ("forecast",), "prices": ("price",)}
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_PIECE = 2**22  # bytes
_LONGEST_TAG = 64


def read_workbook(source: str, data: bytes, role: str, expected: Expected, options: ReadOptions) -> Cells:
    openpyxl = import_extra("openpyxl", "tables", "Reading an Excel workbook")
    with ZipFile(io.BytesIO(data)) as archive:
        shared = sum(each.file_size for each in archive.infolist() if each.filename.count("/") < 2)
    require_memory(_BYTES_PER_SHARED_BYTE * shared, f"Reading {source}", _SMALLER)
    with silencing():  # about styles and extensions, which hold no values
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        tops = {each: top for each in sheets if any(top := _top_rows(each))}
        chosen = _chosen(source, tops, role, expected, options, len(sheets))
        header = read_header(source, tops[chosen], expected)
        unwanted = set(map(folded, as_labels(options.ignore)))
        ignored = [i for i, name in enumerate(header.names, 1) if folded(name) in unwanted]
        require_calculated(source, data, chosen, header.last_row + 1, ignored)
        lines, rows = _rows_below(source, chosen, header.last_row + 2, header.names, bool(expected.headings))
        typed = next(chosen.iter_rows(header.last_row + 1, header.last_row + 1, values_only=True))
    if not rows:
        raise FileError(f"{source} has a header but no rows.")
    frame = pd.DataFrame(rows, dtype=object).reindex(columns=range(len(header.names)))
    columns = named_columns(source, header.names, [TypedColumn(values) for _, values in frame.items()])
    place = SheetPlace(data, chosen.title, header.names, header.last_row, typed)
    return Cells(source, columns, np.array(lines), row_word="row", is_stacked=header.is_stacked, sheet=place)


def _top_rows(sheet: Any) -> list[list[str]]:
    """The sheet's first rows, without trailing empty cells: a formatted one may be thousands of columns away."""
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = []
    for row in sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True):
        width = max((i + 1 for i, cell in enumerate(row) if cell is not None), default=0)
        rows.append([from_workbook(as_text(cell)) for cell in row[:width]])
    return rows


def _chosen(
    source: str, tops: dict[Any, list[list[str]]], role: str, expected: Expected, options: ReadOptions, count: int
) -> Any:
    """The sheet asked for, or the one named for the role, or the only one that looks like the table."""
    if not tops:
        raise FileError(f"{source} is empty.")
    titled = {folded(each.title): each for each in reversed(tops)}
    titles = listing(repr(each.title) for each in tops)
    if (own := getattr(options, f"{role}_sheet", None)) is not None:
        if folded(own) not in titled:
            raise FileError(f"{source} has no sheet {own!r} with a table for the {role}. Choose one of: {titles}.")
        return titled[folded(own)]
    if (
        options.sheet is not None
        and folded(options.sheet) in titled
        and not _is_for_another(options.sheet, role, titled)
    ):
        return titled[folded(options.sheet)]
    if role in titled:
        return titled[role]
    if list(titled)[-2:] == ["reconciled", "table"] and options.sheet is None:  # the command's own output
        return titled["table"]
    likely = [each for each, top in tops.items() if find_header(top, expected)[1]] or list(tops)
    named = [each for each in likely if folded(each.title) in _OTHER_TITLES.get(role, ())]
    if len(named) != 1 and (len(likely) > 1 or (options.sheet is not None and count > 1)):
        raise FileError(f"{source}: which of the sheets {titles} holds the {role}? Give `sheet`, or `{role}_sheet`.")
    return named[0] if len(named) == 1 else likely[0]


def _is_for_another(sheet: str, role: str, titled: Collection[str]) -> bool:
    """Whether the sheet is named for another table, while this table has one that is named for it."""
    named_for = {title: each for each in _ROLES for title in (each, *_OTHER_TITLES.get(each, ()))}
    return named_for.get(folded(sheet), role) != role and role in map(named_for.get, titled)


def _rows_below(
    source: str, sheet: Any, first: int, header: list[str], keeps_percents: bool
) -> tuple[list[int], list[list[Any]]]:
    """The numbers and cells of the rows below the header, without the empty ones and repeats of the header."""
    lines = []
    rows = []
    rows_between_checks = max(_CELLS_BETWEEN_CHECKS // len(header), 1)
    for line, found in enumerate(
        sheet.iter_rows(min_row=first, max_col=len(header), values_only=not keeps_percents), first
    ):
        row = list(map(_as_shown, found)) if keeps_percents else found
        texts = ["" if cell is None else as_text(cell).strip() for cell in row]
        if not any(texts) or texts == header:
            continue
        lines.append(line)
        rows.append([from_workbook(cell) if isinstance(cell, str) else cell for cell in row])
        if len(rows) % rows_between_checks == 0:
            require_memory(_BYTES_PER_CELL * len(rows) * len(header), f"Reading {source}", _SMALLER)
    return lines, rows


def _as_shown(cell: Any) -> Any:
    """A cell that shows 10% holds 0.1."""
    is_percent = isinstance(cell.value, int | float) and re.search(r'(?<![\\"])%', cell.number_format)
    return f"{100 * cell.value:.12g}%" if is_percent else cell.value


def require_calculated(source: str, data: bytes, sheet: Any, header_row: int, ignored: Collection[int]) -> None:
    """Refuse formulas whose results `sheet` lacks. The header's row and the `ignored` columns count from 1."""
    import openpyxl

    with ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any(_has_formulas(archive, name) for name in parts if "worksheets/" in name):
            return
        # XlsxWriter stores 0 for every result, and asks the program that opens the file to calculate them.
        are_zeros_unknown = any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts if "workbook" in name)
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    written.reset_dimensions()
    for number, (cells, results) in enumerate(zip(written.iter_rows(), sheet.iter_rows(), strict=True), 1):
        is_title = number < header_row and sum(cell.value is not None for cell in cells) < 2
        for cell, result in zip(cells, results, strict=True):
            if cell.data_type != "f" or cell.column in ignored or is_title:
                continue
            is_absent = result.value is None and result.data_type != "str"  # "str" marks a result of no text
            if is_absent or (result.value == 0 and are_zeros_unknown):
                raise _never_calculated(source, sheet.title, cell)


def _has_formulas(archive: ZipFile, name: str) -> bool:
    with archive.open(name) as part:
        tail = b""
        while piece := part.read(_PIECE):
            if _FORMULA_TAG.search(tail + piece):
                return True
            tail = piece[-_LONGEST_TAG:]
    return False


def _never_calculated(source: str, title: str, cell: Any) -> FileError:
    formula = str(getattr(cell.value, "text", cell.value))[:60]
    return FileError(
        f"{source}, sheet {title!r}, cell {cell.coordinate}: the formula {formula} was never calculated, so the file "
        "has no value for it. Open the workbook in a spreadsheet program, recalculate and save it; or write values, "
        "not formulas. To leave its column out, give `ignore`."
    )
