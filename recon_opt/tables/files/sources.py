"""Read cells from a file of any kind, or from a data frame."""

import gzip
import io
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import from_polars, is_polars
from ...errors import FileError, ReconError, import_extra
from ...solvers.numerics.memory import require_memory
from ..options import ReadOptions
from .cells import Cells, TypedColumn, as_text, named_columns
from .delimited import BYTES_PER_TEXT_BYTE, SMALLER, read_delimited
from .encoding import as_utf8
from .headers import Expected
from .lending import lent_to_arrow
from .workbooks import read_workbook

_LARGE_FILE = 2**22  # bytes
_COPIES_OF_FILE = 3  # its bytes, and its text while that is checked
_BYTES_PER_CELL = 60
_PIECE = 2**23  # bytes


def read_cells(source: Any, role: str, expected: Expected, options: ReadOptions) -> Cells:
    """Read a path or a pandas or polars frame. A file's kind is told by its first bytes, not by its name."""
    if isinstance(source, pd.DataFrame) or is_polars(source):
        return _from_frame(f"The {role} table", from_polars(source) if is_polars(source) else source)
    if not isinstance(source, str | os.PathLike):
        raise FileError(f"The {role} must be a path or a data frame, not {type(source).__name__}.")
    name = str(source)
    data = _read_bytes(name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        text = as_utf8(name, data, options.encoding)
        is_left_in_file = text is data and len(data) > _LARGE_FILE and os.path.isfile(name)
        read_again = partial(_read_again, name, _stamp(name)) if is_left_in_file else partial(bytes, text)
        return read_delimited(name, text, read_again, expected, options.decimal)
    try:
        return (
            _from_parquet(name, data)
            if data.startswith(b"PAR1")
            else read_workbook(name, data, role, expected, options)
        )
    except (ReconError, MemoryError):
        raise
    except Exception as error:  # these libraries have no common error for a damaged file
        kind = "Parquet file" if data.startswith(b"PAR1") else "Excel workbook"
        raise FileError(f"{name} is not a whole {kind} ({error}). Export it again, or save the table as CSV.") from None


def _read_bytes(name: str) -> bytes:
    try:
        require_memory(_COPIES_OF_FILE * os.path.getsize(name), f"Reading {name}", SMALLER)
        data = Path(name).read_bytes()
        return _decompressed(data, name) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None


def _read_again(name: str, stamp: tuple[int, int]) -> bytes:
    data = _read_bytes(name)
    if _stamp(name) != stamp:
        raise FileError(f"{name} changed while it was in use. Run again once it is complete.")
    return data


def _stamp(name: str) -> tuple[int, int]:
    status = os.stat(name)
    return status.st_size, status.st_mtime_ns


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if any(name is not None for name in frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        return frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    return frame


def _from_frame(source: str, frame: pd.DataFrame) -> Cells:
    frame = _with_index_as_columns(frame)
    if frame.empty:
        raise FileError(f"{source} has no rows.")
    columns = [TypedColumn(values) for _, values in frame.items()]
    return Cells(
        source, named_columns(source, list(map(as_text, frame.columns)), columns), np.arange(len(frame)), row_word="row"
    )


def _from_parquet(source: str, data: bytes) -> Cells:
    from pyarrow import parquet

    try:
        size = parquet.read_metadata(lent_to_arrow(data))
        parquet.read_schema(lent_to_arrow(data))
    except NotImplementedError:  # polars writes types that Arrow lacks, such as Int128
        polars = import_extra("polars", "tables", f"Reading {source}")
        return _from_frame(source, from_polars(polars.read_parquet(io.BytesIO(data))))
    require_memory(
        _BYTES_PER_CELL * size.num_rows * size.num_columns, f"Reading {source}", "Leave out columns or periods."
    )
    table = parquet.read_table(lent_to_arrow(data))
    frame = _with_index_as_columns(table.to_pandas())
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in frame and column.null_count and "int" in str(column.type)[:4]:  # floats would merge large keys
            frame[name] = pd.array(column.to_pylist(), dtype=str(column.type).replace("u", "U").replace("int", "Int"))
    return _from_frame(source, frame)


def _decompressed(data: bytes, name: str) -> bytes:
    """Decompress in pieces. The size that a gzip file states is its last member's, and wrong if it is cut short."""
    pieces = []
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while piece := file.read(_PIECE):
            pieces.append(piece)
            size = sum(map(len, pieces))
            require_memory(BYTES_PER_TEXT_BYTE * size, f"Reading the first {size / 1e6:,.0f} MB of {name}", SMALLER)
    return b"".join(pieces)
