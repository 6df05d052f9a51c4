"""Read a regular table with Arrow: one whose rows each take a line, and have as many cells as each other.

Columns of plain numbers never become Python's strings.
"""

import codecs
import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ...arrays import Array, Indices
from .cells import Column, NumberColumn, narrowest_integer
from .dialect import Chunk, Dialect, is_left_out, rows_of, text_column
from .lending import lent_to_arrow
from .numbers import MISSING_WORDS, is_missing, needs_mark, plain_pattern

POOL = pa.system_memory_pool()  # Arrow's own keeps what it has freed
_LEAST_BLOCK = 2**20  # bytes
_BLOCK_PER_COLUMN = 2**13  # Arrow has a cost for each column of each block, so a wide table needs larger ones
_MOST_BLOCK = 2**26
_ATTEMPTS = 4  # each without a column that turned out not to hold numbers
_COLUMNS_READ_SINGLY = 4  # after these, one more pass reads the texts of them all
_LABEL = pa.dictionary(pa.int32(), pa.string())
_MISSING_IN_ANY_CASE = sorted(
    {"".join(each) for word in MISSING_WORDS for each in product(*zip(word, word.upper(), strict=True))}
)


def count_lines(data: bytes, start: int) -> int:
    r"""The lines from that byte on, without any empty ones at the end. Each of \n, \r\n and \r ends one."""
    stop = _end_of_rows(data)
    codes = np.frombuffer(data, np.uint8)[start:stop]  # NumPy counts several times as fast as bytes do
    count = sum(
        int(np.count_nonzero(codes[i : i + _LEAST_BLOCK] == ord("\n"))) for i in range(0, len(codes), _LEAST_BLOCK)
    )
    if b"\r" in data:
        count += data.count(b"\r", start, stop) - data.count(b"\r\n", start, stop)
    return count + (stop > start)


def read_by_arrow(
    data: bytes, read_again: Callable[[], bytes], lines: int, dialect: Dialect, keys: set[int], decimal: str | None
) -> tuple[list[Column], Indices] | None:
    """The columns, and each row's line. None if the text must be read row by row.

    The first rows suggest which columns hold numbers. One that later turns out not to is read again, as text.
    """
    header = dialect.header
    first_rows = [row for row in dialect.first_rows if len(row) >= len(header)]
    if not first_rows or _would_misread(data, dialect):
        return None
    width = len(first_rows[0])
    heads = list(zip(*(row for row in first_rows if len(row) == width), strict=True))
    candidates = [i for i in range(len(header)) if i not in keys]
    mark = decimal or _likely_mark([heads[i] for i in candidates], dialect.delimiter)
    is_plain = re.compile(plain_pattern(mark)).fullmatch
    numeric = [i for i in candidates if all(is_plain(cell) or is_missing(cell) for cell in heads[i])]
    numeric = numeric[len(numeric) == len(header) :]  # some text must show which rows repeat the header
    for _ in range(_ATTEMPTS):
        body = _Body(read_again, dialect, lines, width, mark, numeric)
        try:
            values, labels = body.parse(data, numeric, sorted(set(range(width)) - set(numeric)))
        except _Irregular as fault:
            numeric = [i for i in numeric if i not in fault.args]
            if not fault.args:
                return None
        else:
            return body.columns(data, values, labels, heads)
    return None


class _Irregular(Exception):
    """Arrow cannot read the text as Python's reader does. The arguments are the columns at fault, if it knows any."""


@dataclass(eq=False)
class _Body:
    """The rows of data. It is the store of their `NumberColumn`s."""

    read_again: Callable[[], bytes]
    dialect: Dialect
    lines: int
    width: int  # with any empty cells beyond the header
    mark: str
    numeric: list[int]  # the columns that are stored
    _texts: dict[int, Column] = field(default_factory=dict)

    @cached_property
    def values(self) -> Array:
        return self.parse(self.read_again(), self.numeric, [])[0]

    def release(self) -> None:
        vars(self).pop("values", None)

    def as_texts(self, place: int) -> Column:
        column = self.numeric[place]
        if column not in self._texts:
            wanted = [column] if len(self._texts) < _COLUMNS_READ_SINGLY else self.numeric
            self._texts |= self.parse(self.read_again(), [], wanted)[1]
        return self._texts[column]

    def parse(self, data: bytes, numeric: list[int], labelled: list[int]) -> tuple[Array, dict[int, Column]]:
        """The numeric columns × rows, and the labelled columns by their places."""
        values = np.empty((len(numeric), self.lines))
        missing = np.zeros(len(numeric), np.intp)
        chunks: dict[int, list[Chunk]] = {i: [] for i in labelled}
        done = 0
        for batch in self._batches(data, numeric, labelled):
            if numeric:
                numbers = batch.select(range(len(numeric)))
                block = numbers.to_tensor(null_to_nan=True, row_major=False, memory_pool=POOL).to_numpy().T
                values[:, done : done + batch.num_rows] = block
                for place in np.flatnonzero(np.isnan(block).any(axis=1)).tolist():
                    missing[place] += numbers.column(place).null_count
            for place, own in enumerate(chunks.values(), start=len(numeric)):
                texts = batch.column(place).dictionary.to_pylist()
                if max(map(len, texts), default=0) > csv.field_size_limit():  # most likely, a quote is not closed
                    raise _Irregular
                own.append((batch.column(place).indices.to_numpy().astype(np.min_scalar_type(len(texts))), texts))
            done += batch.num_rows
        if done != self.lines:  # a quoted cell takes several lines
            raise _Irregular
        finite = np.isfinite(values).sum(axis=1)  # Arrow reads such texts as -nan as numbers
        if len(odd := np.flatnonzero((finite == 0) | (finite + missing != done))):
            raise _Irregular(*(numeric[place] for place in odd))
        return values, {i: text_column(own) for i, own in chunks.items()}

    def columns(
        self, data: bytes, values: Array, labels: dict[int, Column], heads: list[tuple[str, ...]]
    ) -> tuple[list[Column], Indices] | None:
        header = self.dialect.header
        if any(any(column.texts) for i, column in labels.items() if i >= len(header)):
            return None
        self.values = values
        found = labels | {i: NumberColumn(self, place, heads[i]) for place, i in enumerate(self.numeric)}
        columns = [found[i] for i in range(len(header))]
        first = self.dialect.lines_above + 1
        lines = np.arange(first, first + self.lines, dtype=narrowest_integer(first + self.lines))
        if not (left_out := self._left_out(data, labels)):
            return columns, lines
        kept = np.delete(np.arange(self.lines), left_out)
        if np.isnan(values[:, kept]).all(axis=1).any():  # a column's only numbers were in a repeat of the header
            return None
        return [column.take(kept) for column in columns], lines[kept]

    def _left_out(self, data: bytes, labels: dict[int, Column]) -> list[int]:
        """The labels show which few rows may be empty, or repeat the header."""
        header = self.dialect.header
        named = [(column, header[i]) for i, column in labels.items() if i < len(header)]
        may_be_header = reduce(np.logical_and, (column.rows_with(column.texts == name) for column, name in named))
        unlabelled = np.flatnonzero(reduce(np.logical_and, (each.rows_with(each.texts == "") for each, _ in named)))
        may_be_empty = unlabelled[np.isnan(self.values[:, unlabelled]).all(axis=0)]
        suspects = np.union1d(np.flatnonzero(may_be_header), may_be_empty).tolist()
        lines = data[self.dialect.body_start :].splitlines() if suspects else []
        rows = rows_of((lines[row].decode() for row in suspects), self.dialect.delimiter)
        return [i for i, row in zip(suspects, rows, strict=True) if is_left_out(list(map(str.strip, row)), header)]

    def _batches(self, data: bytes, numeric: list[int], labelled: list[int]) -> Iterator[pa.RecordBatch]:
        kinds = {str(i): pa.float64() for i in numeric} | {str(i): _LABEL for i in labelled}
        block = min(max(_BLOCK_PER_COLUMN * self.width, _LEAST_BLOCK), _MOST_BLOCK)
        try:
            yield from pyarrow.csv.open_csv(
                lent_to_arrow(data, self.dialect.body_start, _end_of_rows(data) + 1),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=block, column_names=list(map(str, range(self.width)))
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.dialect.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=kinds,
                    include_columns=list(kinds),
                    null_values=_MISSING_IN_ANY_CASE,
                    decimal_point=self.mark,
                    check_utf8=False,
                ),
                POOL,
            )
        except pa.ArrowInvalid as error:
            raise _Irregular(*map(int, re.findall(r"^In CSV column #(\d+)", str(error)))) from None


def _end_of_rows(data: bytes) -> int:
    end = len(data)
    while end and data[end - 1] in b"\r\n":
        end -= 1
    return end


def _would_misread(data: bytes, dialect: Dialect) -> bool:
    """Arrow drops a byte-order mark, and takes a quote after a space as part of the cell and not as opening it."""
    before_quote = b"(?:^|[\r\n" + re.escape(dialect.delimiter.encode()) + b']) +"'
    has_spaces = b'"' in data and b' "' in data and re.search(before_quote, data) is not None
    return has_spaces or data.startswith(codecs.BOM_UTF8, dialect.body_start)


def _likely_mark(heads: list[tuple[str, ...]], delimiter: str) -> str:
    """A wrong guess costs only time."""
    has_commas = delimiter != "," and any(needs_mark(cell, ",") for head in heads for cell in head if "," in cell)
    return "," if has_commas else "."
