"""Read cells from a file of any kind, or from a data frame."""

import gzip
import io
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import from_polars, is_polars
from ..errors import FileError, ReconError, import_extra, listing
from ..solvers.numerics.memory import require_memory
from .cells import HEADER_WITHIN, Cells, TypedColumn, as_text, find_header, folded, named_columns
from .delimited import read_delimited
from .encoding import decode
from .options import ReadOptions

_BYTES_PER_TEXT_BYTE = 10  # at the peak of reading and matching
_BYTES_PER_CELL = 60


def read_cells(source: Any, role: str, expected: list[str], options: ReadOptions) -> Cells:
    """`source` is a path or a pandas or polars frame. A file's kind is told by its first bytes, not by its name."""
    if isinstance(source, pd.DataFrame) or is_polars(source):
        return _from_frame(f"The {role} table", from_polars(source) if is_polars(source) else source)
    if not isinstance(source, str | os.PathLike):
        raise FileError(f"The {role} must be a path or a data frame, not {type(source).__name__}.")
    name = str(source)
    smaller = "Use Parquet, which needs less, or give only the bottom series of the history."
    try:
        require_memory(_BYTES_PER_TEXT_BYTE * os.path.getsize(source), f"Reading {name}", smaller)
        data = Path(source).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            require_memory(_BYTES_PER_TEXT_BYTE * int.from_bytes(data[-4:], "little"), f"Reading {name}", smaller)
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        text = decode(name, data, options.encoding)
        del data
        return read_delimited(name, text, expected)
    try:
        return (
            _from_parquet(name, data)
            if data.startswith(b"PAR1")
            else _from_workbook(name, data, role, expected, options.sheet)
        )
    except (ReconError, MemoryError):
        raise
    except Exception as error:  # these libraries have no common error for a damaged file
        kind = "Parquet file" if data.startswith(b"PAR1") else "Excel workbook"
        raise FileError(f"{name} is not a whole {kind} ({error}). Export it again, or save the table as CSV.") from None


def _from_frame(source: str, frame: pd.DataFrame) -> Cells:
    if any(name is not None for name in frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    if frame.empty:
        raise FileError(f"{source} has no rows.")
    columns = [TypedColumn(values) for _, values in frame.items()]
    return Cells(
        source, named_columns(source, list(map(as_text, frame.columns)), columns), np.arange(len(frame)), row_word="row"
    )


def _from_parquet(source: str, data: bytes) -> Cells:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    size = parquet.read_metadata(io.BytesIO(data))
    require_memory(
        _BYTES_PER_CELL * size.num_rows * size.num_columns, f"Reading {source}", "Leave out columns or periods."
    )
    return _from_frame(source, pd.read_parquet(io.BytesIO(data), engine="pyarrow"))


def _from_workbook(source: str, data: bytes, role: str, expected: list[str], sheet: str | None) -> Cells:
    """The sheet asked for, or the one named for the role, or the only one that looks like the table."""
    openpyxl = import_extra("openpyxl", "tables", "Reading an Excel workbook")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        sheets = {
            each.title: each
            for each in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        }
        headers = {}
        for title, each in sheets.items():
            each.reset_dimensions()  # some programs write wrong ones
            top = [list(map(as_text, row)) for row in each.iter_rows(max_row=HEADER_WITHIN, values_only=True)]
            if any(map(any, top)):
                headers[title] = find_header(top, expected)
        named = [title for wanted in (sheet, role) for title in headers if wanted and folded(title) == folded(wanted)]
        likely = named[:1] or [title for title, (_, matches) in headers.items() if matches] or list(headers)
        if not headers:
            raise FileError(f"{source} is empty.")
        if len(likely) > 1 or (sheet is not None and not named and len(sheets) > 1):
            raise FileError(
                f"{source}: which of the sheets {listing(map(repr, headers))} holds the {role}? Give --sheet."
            )
        rows = list(sheets[likely[0]].iter_rows(min_row=headers[likely[0]][0] + 1, values_only=True))
    header = list(map(as_text, rows[0]))
    first = headers[likely[0]][0] + 2
    kept = [i for i, row in enumerate(rows[1:]) if any(as_text(cell).strip() for cell in row) and row != rows[0]]
    if not kept:
        raise FileError(f"{source} has a header but no rows.")
    frame = pd.DataFrame([rows[i + 1] for i in kept], dtype=object).reindex(columns=range(len(header)))
    columns = [TypedColumn(values) for _, values in frame.items()]
    return Cells(source, named_columns(source, header, columns), first + np.array(kept), row_word="row")
