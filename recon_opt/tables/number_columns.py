"""Columns of a text file that were parsed straight to numbers. Their texts are read only if something needs them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ..solvers.numerics.maps import Array, Indices
from .cells import Column


@dataclass(eq=False)
class NumberStore:
    """All such columns of one file."""

    _values: Array | None  # columns × rows
    mark: str  # the decimal mark that they were parsed with
    read_texts: Callable[[list[int]], list[Column]]
    read_values: Callable[[], Array] | None  # if the file is large enough to be worth reading again
    _texts: dict[int, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._count = len(self.values)

    @property
    def values(self) -> Array:
        if self._values is None:
            assert self.read_values is not None
            self._values = self.read_values()
            self.read_values = None  # what is needed twice is kept
        return self._values

    def release(self) -> None:
        """Free the values' memory, if they can be read again."""
        if self.read_values is not None:
            self._values = None

    def as_texts(self, place: int) -> Column:
        """Each pass over the file takes ever more of the columns that follow, so that all of them need few passes."""
        if place not in self._texts:
            following = [each for each in range(place, self._count) if each not in self._texts]
            places = following[: 3 * len(self._texts) + 1]
            self._texts |= dict(zip(places, self.read_texts(places), strict=True))
        return self._texts[place]


class NumberColumn(Column):
    def __init__(self, store: NumberStore, place: int, head: Sequence[str], rows: Indices | None = None) -> None:
        """`head` has the texts of the first few rows. `rows` are those of the store that it holds, if not all."""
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
    """Their numbers as columns × rows, without a copy, if they lie so in one store."""
    first = columns[0]
    if not isinstance(first, NumberColumn):
        return None
    for place, column in enumerate(columns, start=first.place):
        if not isinstance(column, NumberColumn) or column.rows is not None or column.place != place:
            return None
    return first.store.values[first.place : first.place + len(columns)]
