"""CSV and its kin. Arrow parses regular files. Python's reader takes the others, and explains their faults."""

import csv
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Indices
from ...errors import FileError
from ...hierarchy.totals.labels import folded
from ...solvers.numerics.memory import require_memory
from .by_arrow import count_lines, read_by_arrow
from .cells import Cells, Column, named_columns
from .dialect import Dialect, find_dialect, is_left_out, lines_of, rows_of, text_column
from .headers import Expected

# At the peak of reading and matching.
_BYTES_PER_CELL = 20
BYTES_PER_TEXT_BYTE = 10  # row by row
SMALLER = "Use Parquet, which needs less memory, or give only the bottom series of the history."
_CELLS_AT_ONCE = 200_000


def read_delimited(
    source: str, data: bytes, read_again: Callable[[], bytes], expected: Expected, decimal: str | None
) -> Cells:
    """Parse UTF-8 `data` into cells. It is not kept: `read_again` gives it if a cell's text is needed later."""
    dialect = find_dialect(source, data, expected)
    lines = count_lines(data, dialect.body_start)
    advice = "Give fewer periods, or only the history's bottom series."
    require_memory(_BYTES_PER_CELL * lines * len(dialect.header), f"Reading {source}", advice)
    key_names = set(map(folded, expected.keys))
    keys = {i for i, name in enumerate(dialect.header) if folded(name) in key_names}
    found = read_by_arrow(data, read_again, lines, dialect, keys, decimal)
    if found is None:
        require_memory(BYTES_PER_TEXT_BYTE * len(data), f"Reading {source}, whose rows are irregular,", SMALLER)
        found = _read_row_by_row(source, data, dialect)
    columns, line_numbers = found
    if not len(line_numbers):
        raise FileError(f"{source} has a header but no rows.")
    named = named_columns(source, dialect.header, columns)
    return Cells(source, named, line_numbers, dialect.delimiter, is_stacked=dialect.is_stacked)


def _read_row_by_row(source: str, data: bytes, dialect: Dialect) -> tuple[list[Column], Indices]:
    """The columns, and each row's line."""
    with lines_of(data, dialect.body_start) as stream:
        reader = rows_of(stream, dialect.delimiter)
        try:
            chunks = [
                (lines, [pd.factorize(cells) for cells in block.T]) for lines, block in _blocks(source, reader, dialect)
            ]
        except csv.Error as error:
            line = dialect.lines_above + reader.line_num
            raise FileError(f"{source}, line {line}: {error}. Look for a quote that is not closed.") from None
    if not chunks:
        return [], np.zeros(0, np.intp)
    columns = [text_column([chunk[i] for _, chunk in chunks]) for i in range(len(dialect.header))]
    return columns, np.concatenate([lines for lines, _ in chunks])


def _blocks(source: str, reader: Any, dialect: Dialect) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Line numbers, and rows × cells."""
    rows = []
    lines = []
    header = dialect.header
    width = len(header)
    for row in reader:
        line = dialect.lines_above + reader.line_num
        if len(row) != width or (end := row[-1].strip()) == header[-1] or not end:  # seldom: look closer
            trimmed = [cell.strip() for cell in row]
            if is_left_out(trimmed, header):
                continue
            if len(row) < width or any(trimmed[width:]):
                raise FileError(
                    f"{source}, line {line}: the row has {len(row)} cells and the header {width}. Look for "
                    f"a missing cell, a note under the table, or an unquoted {dialect.delimiter!r}."
                )
            del row[width:]
        rows.extend(row)
        lines.append(line)
        if len(rows) >= _CELLS_AT_ONCE and len(lines) >= 1000:
            yield np.array(lines), np.array(rows, dtype=object).reshape(-1, width)
            rows = []
            lines = []
    if lines:
        yield np.array(lines), np.array(rows, dtype=object).reshape(-1, width)
