"""A table as columns of cells, whatever it was read from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask
from ...errors import FileError, listing
from ...hierarchy.key_groups import group_numbers
from ...hierarchy.totals.labels import folded

_FEW_ROWS = 1000
_CODES_AT_ONCE = 2**15


class Column:
    """Each distinct text is kept once: row i reads `texts[codes[i]]`, trimmed. The codes' type is narrow."""

    def __init__(self, codes: Indices, texts: Iterable[str]) -> None:
        self._given = codes, texts

    @cached_property
    def _coded(self) -> tuple[Indices, np.ndarray]:
        codes, texts = self._raw()
        merged, distinct = pd.factorize(np.fromiter(map(str.strip, texts), dtype=object))
        return looked_up(merged.astype(narrowest_integer(len(distinct))), codes), distinct

    def _raw(self) -> tuple[Indices, Iterable[str]]:
        return self.__dict__.pop("_given")

    @property
    def codes(self) -> Indices:
        return self._coded[0]

    @property
    def texts(self) -> np.ndarray:
        return self._coded[1]

    @property
    def first_texts(self) -> Sequence[str]:
        """A few distinct ones."""
        return list(self.texts[:5])

    @property
    def numbers(self) -> Array | None:
        """The values, if the source already holds them as numbers."""
        return None

    def split_by_type(self) -> tuple[Array, "Column"] | None:
        """Split a mixed column into numbers, with NaN for its texts, and texts, with blanks for its numbers."""
        return None

    @property
    def zone(self) -> tzinfo | None:
        """The time zone, if the source holds one."""
        return None

    def take(self, rows: Indices) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(codes, self.texts[used])

    def rows_with(self, is_wanted: Mask) -> Mask:
        """Turn a mask of the distinct texts into a mask of the rows."""
        wanted = np.flatnonzero(is_wanted).tolist()
        if len(wanted) > 1:
            return looked_up(is_wanted, self.codes)
        return self.codes == (wanted[0] if wanted else -1)

    def text_at(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def as_given(self, rows: Indices) -> Any:
        return self.texts[self.codes[rows]]


class TypedColumn(Column):
    """A data frame's or a workbook's column, which is spelled out as text only where it holds labels."""

    def __init__(self, values: "pd.Series[Any]") -> None:
        self._values = values

    def _raw(self) -> tuple[Indices, Iterable[str]]:
        codes, distinct = pd.factorize(self._values, use_na_sentinel=False)
        return codes, map(as_text, distinct)

    @property
    def numbers(self) -> Array | None:
        return self._values.to_numpy(float, na_value=np.nan) if self._values.dtype.kind in "fiu" else None

    def split_by_type(self) -> tuple[Array, Column] | None:
        if self._values.dtype.kind in "fiu":
            return None
        codes, distinct = pd.factorize(self._values, use_na_sentinel=False)
        is_number = [isinstance(each, Real | Decimal) and not isinstance(each, bool) for each in distinct]
        if not any(is_number):
            return None
        numbers = np.array(
            [float(each) if is_one else np.nan for each, is_one in zip(distinct, is_number, strict=True)]
        )
        texts = ["" if is_one else as_text(each) for each, is_one in zip(distinct, is_number, strict=True)]
        return numbers[codes], Column(codes, texts)

    @property
    def zone(self) -> tzinfo | None:
        kind = self._values.dtype
        zone = getattr(getattr(kind, "pyarrow_dtype", kind), "tz", None)
        return zone and pd.DatetimeTZDtype(tz=zone).tz

    def take(self, rows: Indices) -> "Column":
        return TypedColumn(self._values.iloc[rows])

    def as_given(self, rows: Indices) -> Any:
        return self._values.array.take(rows)


class NumberColumn(Column):
    """A column that was parsed straight to numbers. Its file's `store` reads the texts only if they are needed."""

    def __init__(self, store: Any, place: int, head: Sequence[str], rows: Indices | None = None) -> None:
        """Refer to a stored column. `head` has its first few texts, and `rows` its rows of the store, if not all."""
        self.store = store
        self.place = place
        self.head = head
        self.rows = rows

    def _raw(self) -> tuple[Indices, Iterable[str]]:
        whole = self.store.as_texts(self.place)
        own = whole if self.rows is None else whole.take(self.rows)
        return own.codes, own.texts

    @property
    def numbers(self) -> Array:
        values = self.store.values[self.place]
        return values if self.rows is None else values[self.rows]

    @property
    def first_texts(self) -> Sequence[str]:
        return list(dict.fromkeys(self.head))[:5]

    def take(self, rows: Indices) -> Column:
        chosen = rows if self.rows is None else self.rows[rows]
        first = chosen[: len(self.head)].tolist()
        head = [self.head[row] for row in first if row < len(self.head)] if self.rows is None else []
        return NumberColumn(self.store, self.place, head, chosen)


def as_one_block(columns: Sequence[Column]) -> Array | None:
    """The columns' numbers as one array of columns × rows, without a copy, if they lie so in one store."""
    first = columns[0]
    if not isinstance(first, NumberColumn):
        return None
    for place, column in enumerate(columns, start=first.place):
        if not isinstance(column, NumberColumn) or column.rows is not None or column.place != place:
            return None
    return first.store.values[first.place : first.place + len(columns)]


def narrowest_integer(largest: int) -> Any:
    return next(kind for kind in (np.int8, np.int16, np.int32, np.int64) if largest <= np.iinfo(kind).max)


def looked_up(table: np.ndarray, codes: np.ndarray) -> Any:
    """Compute table[codes] in blocks, since NumPy would first widen all the codes to 8 bytes."""
    result = np.empty(len(codes), table.dtype)
    for start in range(0, len(codes), _CODES_AT_ONCE):
        block = slice(start, start + _CODES_AT_ONCE)
        result[block] = table.take(codes[block])
    return result


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):  # a column's keys, in a header of several levels
        return "/".join(filter(None, map(as_text, value)))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime):
        is_a_day = value.time() == datetime.min.time() and value.tzinfo is None
        return value.date().isoformat() if is_a_day else value.isoformat(" ")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


class SheetPlace(NamedTuple):
    """Where a table lies in its workbook."""

    workbook: bytes
    title: str
    header: list[str]  # each column's name, from the sheet's first
    header_row: int  # its last, from 0
    header_cells: tuple[Any, ...]  # of that row, as they were typed


@dataclass(frozen=True, eq=False)
class Cells:
    source: str  # for messages
    columns: dict[str, Column]
    lines: Indices  # each row's number in the source
    delimiter: str = ","
    row_word: str = "line"
    is_stacked: bool = False  # its header had several rows
    is_summed: bool = False  # then its rows are not the source's
    sheet: SheetPlace | None = None

    def take(self, rows: Indices, names: Iterable[str] | None = None) -> "Cells":
        columns = {name: self.columns[name].take(rows) for name in (self.columns if names is None else names)}
        return replace(self, columns=columns, lines=self.lines[rows])

    def find(self, name: str) -> str | None:
        """The column of this name, ignoring letter case and spacing unless one matches exactly."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if folded(column) == folded(name)]
        return matches[0] if len(matches) == 1 else None

    def where(self, row: int) -> str:
        return f"{self.source}, {self.row_word} {self.lines[row]}"


def combinations(columns: Sequence[Column]) -> tuple[Indices, Indices]:
    """A number for each row's combination of texts, in order of appearance; and the first row of each."""
    # A series' rows mostly follow each other, so only the first of each run is looked up.
    starts_run = np.zeros(len(columns[0].codes), bool)
    starts_run[0] = True
    for column in columns:
        starts_run[1:] |= column.codes[1:] != column.codes[:-1]
    starts = np.flatnonzero(starts_run)
    numbers = group_numbers(np.column_stack([column.codes[starts] for column in columns]), range(len(columns)))
    count = int(numbers.max()) + 1
    firsts = starts[np.searchsorted(np.maximum.accumulate(numbers), np.arange(count))]
    return np.repeat(numbers.astype(narrowest_integer(count)), np.diff(starts, append=len(starts_run))), firsts


def named_columns(source: str, header: Sequence[str], columns: Sequence[Column]) -> dict[str, Column]:
    """A first column without a name holds row labels, as pandas and R write them. Other such columns are dropped."""
    names = pd.Index([name.strip() for name in header])
    if repeated := sorted({repr(name) for name in names[names.duplicated()] if name}):
        raise FileError(f"{source} has more than one column named {listing(repeated)}. Rename or remove one.")
    found = {name: column for name, column in zip(names, columns, strict=True) if name}
    if not names[0] and "index" not in found and not _counts_rows(columns[0]):
        return {"index": columns[0], **found}
    return found


def _counts_rows(column: Column) -> bool:
    """Whether the column is empty or numbers the rows. Those may be shuffled, so any distinct whole numbers count."""
    numbers = column.numbers
    if numbers is not None and len(numbers) > _FEW_ROWS and (np.diff(numbers) == 1).all():
        return all(map(str.isdigit, column.first_texts))
    texts = column.texts
    return not any(texts) or (len(texts) == len(column.codes) and all(map(str.isdigit, texts)))
