"""Refuse a workbook whose formulas have no results, because no spreadsheet program has calculated it."""

import io
import re
from collections.abc import Collection
from typing import Any
from zipfile import ZipFile

from ..errors import FileError

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_PIECE = 2**22  # bytes
_LONGEST_TAG = 64


def require_calculated(source: str, data: bytes, sheet: Any, header_row: int, ignored: Collection[int]) -> None:
    """`sheet` has the stored results. The header's row and the `ignored` columns count from 1."""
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
            if _FORMULA.search(tail + piece):
                return True
            tail = piece[-_LONGEST_TAG:]
    return False


def _never_calculated(source: str, title: str, cell: Any) -> FileError:
    formula = str(getattr(cell.value, "text", cell.value))[:60]
    return FileError(
        f"{source}, sheet {title!r}, cell {cell.coordinate}: the formula {formula} was never calculated, so the file "
        "has no value for it. Open the workbook in a spreadsheet program, recalculate and save it; or write values, "
        "not formulas. To leave its column out, give --ignore."
    )
