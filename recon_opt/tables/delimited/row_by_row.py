"""Read with Python's own reader: for rows of uneven length and spaces before quotes, and to explain a fault."""

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FileError
from ...solvers.numerics.maps import Indices
from ..cells import Column
from .columns import text_column
from .dialect import Dialect, rows_of
from .text import Text

_CELLS_AT_ONCE = 200_000


def read_row_by_row(text: Text, dialect: Dialect) -> tuple[list[Column], Indices]:
    """The columns, and each row's line."""
    with text.lines(dialect.body_start) as stream:
        reader = rows_of(stream, dialect.delimiter)
        try:
            chunks = [
                (lines, [pd.factorize(cells) for cells in block.T])
                for lines, block in _blocks(text.source, reader, dialect)
            ]
        except csv.Error as error:
            line = dialect.lines_above + reader.line_num
            raise FileError(f"{text.source}, line {line}: {error}. Look for a quote that is not closed.") from None
    if not chunks:
        return [], np.zeros(0, np.intp)
    columns = [text_column([chunk[i] for _, chunk in chunks]) for i in range(len(dialect.header))]
    return columns, np.concatenate([lines for lines, _ in chunks])


def is_left_out(trimmed: list[str], header: list[str]) -> bool:
    """An empty row, or a repeat of the header."""
    return not any(trimmed) or trimmed[: len(header)] == header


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
