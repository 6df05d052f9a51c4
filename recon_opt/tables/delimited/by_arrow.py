"""Read a table's rows with Arrow. Columns of plain numbers never become Python's strings."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...solvers.numerics.maps import Array, Indices
from ..cells import Column, narrowest_integer
from ..number_columns import NumberColumn, NumberStore
from ..numbers import is_missing, needs_mark, plain_pattern
from .chunks import IrregularError, Parser, chunk_bounds, labels_of, lines_taken, numbers_of
from .columns import Chunk, text_column
from .dialect import Dialect
from .row_by_row import is_left_out
from .text import Text


def read_by_arrow(
    text: Text, dialect: Dialect, keys: set[int], decimal: str | None
) -> tuple[list[Column], Indices] | None:
    """The columns, and each row's line. None if the text must be read row by row."""
    try:
        return _Body(text, dialect, keys, decimal).columns()
    except (IrregularError, pa.ArrowInvalid):
        return None


@dataclass(eq=False)
class _Found:
    """In the chunks so far."""

    labels: dict[int, list[Chunk]]  # by column
    rows: int = 0
    left_out: list[int] = field(default_factory=list)
    extra_lines: dict[int, Indices] = field(default_factory=dict)  # of a chunk's rows, by its first


class _Body:
    """The first rows suggest which columns hold numbers. One that later turns out not to is read again, as text."""

    def __init__(self, text: Text, dialect: Dialect, keys: set[int], decimal: str | None) -> None:
        self._text = text
        self._dialect = dialect
        rows = [row for row in dialect.first_rows if len(row) >= len(dialect.header)]
        if not rows:
            raise IrregularError
        width = len(rows[0])
        self._heads = list(zip(*(row for row in rows if len(row) == width), strict=True))
        candidates = [i for i in range(len(dialect.header)) if i not in keys]
        mark = decimal or _likely_mark([self._heads[i] for i in candidates], dialect.delimiter)
        is_plain = re.compile(plain_pattern(mark)).fullmatch
        self._numeric = [i for i in candidates if all(is_plain(cell) or is_missing(cell) for cell in self._heads[i])]
        if len(self._numeric) == len(dialect.header):  # some text must show which rows repeat the header
            del self._numeric[0]
        self._parser = Parser(dialect.delimiter, width, mark)
        self._bounds: list[tuple[int, int]] = []
        self._values = np.empty((len(self._numeric), text.most_lines - dialect.lines_above))
        self._places = {column: place for place, column in enumerate(self._numeric)}

    def columns(self) -> tuple[list[Column], Indices]:
        width = len(self._dialect.header)
        found = _Found({i: [] for i in range(self._parser.width) if i not in self._places})
        for start, stop, data in chunk_bounds(self._text, self._dialect):
            self._bounds.append((start, stop))
            self._read_chunk(data, found)
        if not found.rows:
            raise IrregularError
        columns: dict[int, Column] = {i: text_column(chunks) for i, chunks in found.labels.items()}
        if any(any(column.texts) for i, column in columns.items() if i >= width):
            raise IrregularError
        columns |= self._number_columns(found.rows, found.left_out)
        in_order = [columns[i] for i in range(width)]
        lines = self._lines(found)
        if not found.left_out:
            return in_order, lines
        kept = np.delete(np.arange(found.rows), found.left_out)
        return [column.take(kept) for column in in_order], lines[kept]

    def _read_chunk(self, data: bytes, found: _Found) -> None:
        if self._parser.has_space_before_quote(data):
            raise IrregularError
        table, values = self._parsed(data, list(found.labels))
        rows = slice(found.rows, found.rows + table.num_rows)
        self._values[[self._places[i] for i in self._numeric], rows] = values
        labels = {i: labels_of(table.column(len(values) + place)) for place, i in enumerate(found.labels)}
        for i, chunk in labels.items():
            found.labels[i].append(chunk)
        if (lines := lines_taken(data, list(labels.values()))) is not None:
            found.extra_lines[found.rows] = lines - 1
        found.left_out += [found.rows + row for row in self._rows_to_leave_out(data, labels, values)]
        found.rows += table.num_rows

    def _parsed(self, data: bytes, labelled: list[int]) -> tuple[pa.Table, Array]:
        try:
            table = self._parser.parse(data, self._numeric, labelled)
            values = numbers_of(table, len(self._numeric))
        except pa.ArrowInvalid:
            if not self._numeric:
                raise
            values = None
        if values is None:
            self._numeric = self._parser.plain_columns(data, self._numeric)
            table = self._parser.parse(data, self._numeric, labelled)
            values = numbers_of(table, len(self._numeric))
        assert values is not None
        return table, values

    def _rows_to_leave_out(self, data: bytes, labels: dict[int, Chunk], values: Array) -> list[int]:
        """The labels show which few rows are worth a look."""
        header = self._dialect.header
        may_be_empty = np.asarray(np.isnan(values).all(axis=0))
        may_be_header = np.ones(len(may_be_empty), bool)
        for i, (codes, texts) in labels.items():
            if i < len(header) and (may_be_empty.any() or may_be_header.any()):
                trimmed = np.array(list(map(str.strip, texts)), dtype=object)
                may_be_empty &= (trimmed == "").take(codes)
                may_be_header &= (trimmed == header[i]).take(codes)
        suspects = np.flatnonzero(may_be_empty | may_be_header)
        if not len(suspects):
            return []
        table = self._parser.parse(data, [], range(self._parser.width)).take(suspects)
        rows = zip(*(column.to_pylist() for column in table.columns), strict=True)
        return [
            number
            for number, row in zip(suspects.tolist(), rows, strict=True)
            if is_left_out([cell.strip() for cell in row], header)
        ]

    def _number_columns(self, rows: int, left_out: list[int]) -> dict[int, Column]:
        """For all those that seemed to hold numbers. One that has none, or more than finite ones, becomes text."""
        values = self._values[:, :rows]
        del self._values
        values[:, left_out] = np.nan
        has_numbers = np.isfinite(np.fmax.reduce(values, axis=1)) & np.isfinite(np.fmin.reduce(values, axis=1))
        self._numeric = [i for i in self._numeric if has_numbers[self._places[i]]]
        others = sorted(self._places.keys() - set(self._numeric))
        columns: dict[int, Column] = dict(zip(others, self._texts_of(others), strict=True))
        in_store = list(self._places)
        store = NumberStore(
            values,
            self._parser.decimal,
            read_texts=lambda places: self._texts_of([in_store[place] for place in places]),
            read_values=None if self._text.data is not None else lambda: self._values_again(rows),
        )
        return columns | {i: NumberColumn(store, self._places[i], self._heads[i]) for i in self._numeric}

    def _texts_of(self, columns: list[int]) -> list[Column]:
        chunks = []
        for bounds in self._bounds if columns else []:
            table = self._parser.parse(self._text.read(*bounds), [], columns)
            chunks.append(list(map(labels_of, table.columns)))
        return [text_column(own) for own in zip(*chunks, strict=True)]

    def _values_again(self, rows: int) -> Array:
        values = np.empty((len(self._places), rows))
        places = [self._places[i] for i in self._numeric]
        done = 0
        for bounds in self._bounds:
            table = self._parser.parse(self._text.read(*bounds), self._numeric, [])
            values[places, done : done + table.num_rows] = numbers_of(table, len(places))
            done += table.num_rows
        return values

    def _lines(self, found: _Found) -> Indices:
        """The last line of each row."""
        above = self._dialect.lines_above
        lines = np.arange(above + 1, above + 1 + found.rows, dtype=narrowest_integer(self._text.most_lines))
        for first, extra in found.extra_lines.items():
            lines[first : first + len(extra)] += np.cumsum(extra)
            lines[first + len(extra) :] += extra.sum()
        return lines


def _likely_mark(heads: list[tuple[str, ...]], delimiter: str) -> str:
    """A wrong guess costs only time."""
    has_commas = delimiter != "," and any(needs_mark(cell, ",") for head in heads for cell in head if "," in cell)
    return "," if has_commas else "."
