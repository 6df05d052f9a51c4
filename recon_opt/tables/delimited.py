"""From delimited text to cells."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FileError
from .cells import Cells, Column, named_columns
from .escapes import from_plain_text
from .headers import HEADER_WITHIN, Expected, Header, find_header, read_header

_DELIMITERS = ",;\t|"
_CELLS_AT_ONCE = 200_000


def read_delimited(source: str, text: str, expected: Expected) -> Cells:
    """The header, perhaps under a title, should have the `expected` columns."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise FileError(f"{source} is empty.")
    delimiter, found = _dialect(source, text, expected)
    header = list(map(from_plain_text, found.names))
    reader = _reader(text, delimiter)
    try:
        next(islice(reader, found.last_row, None))
        width = max((i + 1 for i, name in enumerate(header) if name), default=1)
        chunks = [
            (lines, [pd.factorize(cells) for cells in block.T])
            for lines, block in _blocks(source, reader, header, width)
        ]
    except csv.Error as error:
        raise FileError(f"{source}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    if not chunks:
        raise FileError(f"{source} has a header but no rows.")
    columns = []
    has_apostrophes = "'" in text
    for i in range(width):
        codes, texts = zip(*(chunk[i] for _, chunk in chunks), strict=True)
        starts = np.cumsum([0, *map(len, texts[:-1])])
        every = np.concatenate(texts)
        unescaped = map(from_plain_text, every) if has_apostrophes else every
        columns.append(
            Column(np.concatenate([part + start for part, start in zip(codes, starts, strict=True)]), unescaped)
        )
    return Cells(
        source,
        named_columns(source, header[:width], columns),
        np.concatenate([lines for lines, _ in chunks]),
        delimiter,
        is_stacked=found.is_stacked,
    )


def _reader(text: str, delimiter: str) -> Any:
    # Decoded as it is read, since StringIO would take four bytes a character.
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True)


def _blocks(source: str, reader: Any, header: list[str], width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Line numbers and rows × cells, without the empty rows and repeats of the header."""
    rows = []
    lines = []
    last = header[width - 1]
    for row in reader:
        if len(row) != width or (end := row[-1].strip()) == last or not end:  # seldom: look closer
            trimmed = [cell.strip() for cell in row]
            if not any(trimmed) or trimmed[:width] == header[:width]:
                continue
            if len(row) < width or any(trimmed[width:]):
                raise FileError(
                    f"{source}, line {reader.line_num}: the row has {len(row)} cells and the header {width}. Look for "
                    f"a missing cell, a note under the table, or an unquoted {reader.dialect.delimiter!r}."
                )
            del row[width:]
        rows.extend(row)
        lines.append(reader.line_num)
        if len(rows) >= _CELLS_AT_ONCE and len(lines) >= 1000:
            yield np.array(lines), np.array(rows, dtype=object).reshape(-1, width)
            rows = []
            lines = []
    if lines:
        yield np.array(lines), np.array(rows, dtype=object).reshape(-1, width)


def _dialect(source: str, text: str, expected: Expected) -> tuple[str, Header]:
    """The delimiter, and the header."""
    start = text[:10_000_000]
    ranked = []
    for delimiter in _DELIMITERS:
        try:
            rows = list(islice(_reader(start, delimiter), HEADER_WITHIN))
        except csv.Error:  # with the wrong delimiter, a long line is one overlong cell
            continue
        skipped, matches = find_header(rows, expected)
        width = len(rows[skipped])
        alike = Counter(map(len, rows))[width] * (width > 1)
        ranked.append(((matches, alike, -skipped, width), delimiter, rows))
    if not ranked:
        raise FileError(f"{source} is not a delimited table. Look for a quote that is not closed in its first lines.")
    _, delimiter, rows = max(ranked, key=lambda candidate: candidate[0])
    return delimiter, read_header(source, rows, expected)
