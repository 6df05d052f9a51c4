"""Cut a text into chunks of whole rows, and parse each with Arrow."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...solvers.numerics.maps import Array, Indices
from ..numbers import MISSING, plain_pattern
from .columns import Chunk
from .dialect import Dialect
from .text import Text, count_line_ends

# Arrow has a cost for each column of each chunk, so a wide table needs larger ones.
_LEAST_BYTES = 2**20
_BYTES_PER_COLUMN = 2**13
_MOST_BYTES = 2**26
_LARGEST_BLOCK = 2**31 - 4
_LABEL = pa.dictionary(pa.int32(), pa.string())
_MISSING_IN_ANY_CASE = sorted(
    {"".join(each) for word in MISSING for each in product(*zip(word, word.upper(), strict=True))}
)
_LINE_END = re.compile(r"\r\n?|\n")
POOL = pa.system_memory_pool()  # Arrow's own keeps what it has freed


class IrregularError(Exception):
    """Arrow cannot read the text, or would not read it as Python's reader does."""


def chunk_bounds(text: Text, dialect: Dialect) -> Iterator[tuple[int, int, bytes]]:
    """The start, stop and bytes of each. A chunk ends at a line's end that is not within quotes."""
    size = min(max(_BYTES_PER_COLUMN * len(dialect.header), _LEAST_BYTES), _MOST_BYTES)
    start = dialect.body_start
    with text.opened(start) as file:
        while data := file.read(size) + file.readline():
            parts = [data]
            quotes = data.count(b'"') if b'"' in data else 0
            while quotes % 2 and (line := file.readline()):
                parts.append(line)
                quotes += line.count(b'"')
            data = b"".join(parts)
            is_last = start + len(data) >= text.stop
            if rows := data.rstrip(b"\r\n") if is_last else data:
                yield start, start + len(rows), rows
            start += len(data)


@dataclass(frozen=True, eq=False)
class Parser:
    delimiter: str
    width: int
    decimal: str

    def parse(self, data: bytes, numeric: Sequence[int], labelled: Sequence[int]) -> pa.Table:
        """Those columns in order, as one batch. An uneven row, or a cell that is no number, raises `ArrowInvalid`."""
        kinds = {str(i): pa.float64() for i in numeric} | {str(i): _LABEL for i in labelled}
        # Arrow would drop the mark, and would split so large a block.
        if data.startswith(codecs.BOM_UTF8) or len(data) >= _LARGEST_BLOCK:
            raise IrregularError
        return pyarrow.csv.read_csv(
            pa.BufferReader(data + b"\n" if data[-1:] not in b"\r\n" else data),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 2,
                column_names=list(map(str, range(self.width))),
            ),
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=_MISSING_IN_ANY_CASE,
                decimal_point=self.decimal,
                check_utf8=False,
            ),
            POOL,
        )

    def plain_columns(self, data: bytes, numeric: Sequence[int]) -> list[int]:
        """Those that hold only plain numbers and missing values."""
        pattern = f"^(?:[ \t]*{plain_pattern(self.decimal)}[ \t]*|{'|'.join(map(re.escape, _MISSING_IN_ANY_CASE))})$"
        table = self.parse(data, [], numeric)
        texts = [column.chunk(0).dictionary for column in table.columns]
        is_plain = pc.match_substring_regex(pa.concat_arrays(texts), pattern).to_numpy(zero_copy_only=False)
        by_column = np.split(is_plain, np.cumsum(list(map(len, texts)))[:-1])
        return [i for i, own in zip(numeric, by_column, strict=True) if own.all()]

    def has_space_before_quote(self, data: bytes) -> bool:
        """Python's reader takes the quote as opening the cell, and Arrow as a part of it."""
        if b'"' not in data or b' "' not in data:
            return False
        return re.search(b"(?:^|[\r\n" + re.escape(self.delimiter.encode()) + b']) +"', data) is not None


def numbers_of(table: pa.Table, count: int) -> Array | None:
    """The first columns, as columns × rows. None if Arrow made a NaN of some text, such as -nan."""
    if not count:
        return np.zeros((0, table.num_rows))
    (batch,) = table.select(range(count)).to_batches()
    values = batch.to_tensor(null_to_nan=True, row_major=False, memory_pool=POOL).to_numpy().T
    gaps = np.isnan(values).sum(axis=1)
    are_missing = all(gaps[i] == batch.column(i).null_count for i in np.flatnonzero(gaps).tolist())
    return values if are_missing else None


def labels_of(column: pa.ChunkedArray) -> Chunk:
    coded = column.chunk(0)
    texts = coded.dictionary.to_pylist()
    if max(map(len, texts), default=0) > csv.field_size_limit():  # most likely, a quote is not closed
        raise IrregularError
    return coded.indices.to_numpy().astype(np.min_scalar_type(len(texts))), texts


def lines_taken(data: bytes, labels: Sequence[Chunk]) -> Indices | None:
    """By each row of the chunk; None if each takes one."""
    if b'"' not in data:
        return None
    lines = np.ones(len(labels[0][0]), np.intp)
    for codes, texts in labels:
        if _LINE_END.search("".join(texts)):
            lines += np.array([len(_LINE_END.findall(text)) for text in texts])[codes]
    if lines.sum() != count_line_ends(data) + (data[-1:] not in b"\r\n"):  # a quote is not closed
        raise IrregularError
    return lines if lines.max() > 1 else None
