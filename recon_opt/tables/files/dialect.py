"""Find a text's delimiter and header from its first rows; and what the two readers of its other rows share."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...errors import FileError
from .cells import Column, narrowest_integer
from .encoding import from_plain_text
from .headers import HEADER_WITHIN, Expected, find_header, read_header

_DELIMITERS = ",;\t|"
_MOST_BYTES = 10_000_000
Chunk = tuple[np.ndarray, Sequence[str] | np.ndarray]  # of a column: each row's code, and the distinct texts


@dataclass(frozen=True, eq=False)
class Dialect:
    delimiter: str
    header: list[str]  # up to the last column that has a name
    is_stacked: bool
    lines_above: int  # the rows of data
    body_start: int  # their place among the bytes
    first_rows: list[list[str]]


def rows_of(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def lines_of(data: bytes, start: int) -> io.TextIOWrapper:
    """The lines from that byte on, each with its own ending."""
    file = io.BytesIO(data)
    file.seek(start)
    return io.TextIOWrapper(file, "utf-8", newline="")


def is_left_out(trimmed: list[str], header: list[str]) -> bool:
    """Whether a row is empty, or repeats the header."""
    return not any(trimmed) or trimmed[: len(header)] == header


def text_column(chunks: Sequence[Chunk]) -> Column:
    starts = np.cumsum([0, *(len(texts) for _, texts in chunks)])
    kind = narrowest_integer(starts[-1])
    codes = np.concatenate([own.astype(kind) + kind(start) for (own, _), start in zip(chunks, starts, strict=False)])
    texts = [text for _, own in chunks for text in own]
    return Column(codes, [from_plain_text(text.lstrip(" ")) if "'" in text else text for text in texts])


def find_dialect(source: str, data: bytes, expected: Expected) -> Dialect:
    """The header, perhaps under a title, should have the `expected` columns."""
    ranked = []
    for delimiter in _DELIMITERS:
        try:
            rows, ends = _first_rows(data, delimiter)
        except csv.Error:  # with the wrong delimiter, a long line is one overlong cell
            continue
        skipped, matches = find_header(rows, expected)
        width = len(rows[skipped])
        alike = Counter(map(len, rows))[width] * (width > 1)
        ranked.append(((matches, alike, -skipped, width), delimiter, rows, ends))
    if not ranked:
        raise FileError(f"{source} is not a delimited table. Look for a quote that is not closed in its first lines.")
    _, delimiter, rows, ends = max(ranked, key=lambda candidate: candidate[0])
    found = read_header(source, rows, expected)
    header = list(map(from_plain_text, found.names))
    width = max((i + 1 for i, name in enumerate(header) if name), default=1)
    return Dialect(delimiter, header[:width], found.is_stacked, *ends[found.last_row], rows[found.last_row + 1 :])


def _first_rows(data: bytes, delimiter: str) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """The first rows, and the line and the byte at which each ends."""
    place = 0

    def counted(stream: Iterable[str]) -> Iterable[str]:
        nonlocal place
        for line in stream:
            place += len(line.encode())
            yield line

    rows = []
    ends = []
    with lines_of(data, 0) as stream:
        reader = rows_of(counted(stream), delimiter)
        for row in islice(reader, HEADER_WITHIN):
            rows.append(row)
            ends.append((reader.line_num, place))
            if place > _MOST_BYTES:
                break
    return rows, ends
