"""Find a text's delimiter and header, from its first rows."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ...errors import FileError
from ..escapes import from_plain_text
from ..headers import HEADER_WITHIN, Expected, find_header, read_header
from .text import Text

_DELIMITERS = ",;\t|"
_MOST_BYTES = 10_000_000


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


def find_dialect(text: Text, expected: Expected) -> Dialect:
    """The header, perhaps under a title, should have the `expected` columns."""
    ranked = []
    for delimiter in _DELIMITERS:
        try:
            rows, ends = _first_rows(text, delimiter)
        except csv.Error:  # with the wrong delimiter, a long line is one overlong cell
            continue
        skipped, matches = find_header(rows, expected)
        width = len(rows[skipped])
        alike = Counter(map(len, rows))[width] * (width > 1)
        ranked.append(((matches, alike, -skipped, width), delimiter, rows, ends))
    if not ranked:
        raise FileError(
            f"{text.source} is not a delimited table. Look for a quote that is not closed in its first lines."
        )
    _, delimiter, rows, ends = max(ranked, key=lambda candidate: candidate[0])
    found = read_header(text.source, rows, expected)
    header = list(map(from_plain_text, found.names))
    width = max((i + 1 for i, name in enumerate(header) if name), default=1)
    return Dialect(delimiter, header[:width], found.is_stacked, *ends[found.last_row], rows[found.last_row + 1 :])


def _first_rows(text: Text, delimiter: str) -> tuple[list[list[str]], list[tuple[int, int]]]:
    """And the line and the byte at which each ends."""
    place = text.start

    def counted(stream: Iterable[str]) -> Iterable[str]:
        nonlocal place
        for line in stream:
            place += len(line.encode())
            yield line

    rows = []
    ends = []
    with text.lines() as stream:
        reader = rows_of(counted(stream), delimiter)
        for row in islice(reader, HEADER_WITHIN):
            rows.append(row)
            ends.append((reader.line_num, place))
            if place > _MOST_BYTES:
                break
    return rows, ends
