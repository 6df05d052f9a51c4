"""Find the series that each row of a planner's table names, by its keys or by its name."""

from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from ...arrays import Indices
from ...errors import DataError, listing
from ...hierarchy import Hierarchy
from ...hierarchy.key_groups import texts_of
from ...hierarchy.totals.labels import Key, TotalLabels, folded
from ..columns.roles import SERIES_NAMES
from ..files.cells import Cells
from ..series.matching import named_total
from ..series.panel import Panel


def first_column(cells: Cells, names: Iterable[str], taken: Iterable[str | None] = ()) -> str | None:
    """The first of those columns that the table has, and that has no other role."""
    return next((column for name in names if (column := cells.find(name)) and column not in taken), None)


def key_names(hierarchy: Hierarchy) -> list[str]:
    return [] if hierarchy.keys is None else list(map(str, hierarchy.keys.columns))


class Naming:
    """A key that is blank, or whose column is absent, is summed over. So are those above a key that is given alone."""

    def __init__(self, cells: Cells, hierarchy: Hierarchy, main: Panel, labels: TotalLabels) -> None:
        self._cells = cells
        self._hierarchy = hierarchy
        self._labels = labels
        self._key_columns = [cells.find(name) for name in key_names(hierarchy)]
        own_names = [*(main.roles.keys if main.roles.named else []), *SERIES_NAMES]
        self._name_column = None if any(self._key_columns) else first_column(cells, own_names)
        self.columns = [column for column in (*self._key_columns, self._name_column) if column]
        self._by_keys: dict[tuple[int, ...], dict[Key, list[int]]] = {}
        if not self.columns:
            wanted = listing(map(repr, key_names(hierarchy))) + ", or " * (hierarchy.keys is not None)
            raise DataError(
                f"{cells.source} does not say which series its rows are for. Add {wanted}a column 'series'."
            )

    def series_of(self, row: int) -> Indices:
        """Several, if a key such as a product occurs under several others that the row leaves blank."""
        if self._name_column:
            return np.array(self._by_name(self._cells.columns[self._name_column].text_at(row), row))
        typed = [self._cells.columns[column].text_at(row) if column else "" for column in self._key_columns]
        given = tuple(i for i, text in enumerate(typed) if not self._is_blank(text, i))
        found = self._with_keys(given).get(tuple(folded(typed[i]) for i in given), [])
        if not found:
            raise self._unknown("/".join(typed[i] for i in given), row)
        exact = [series for series in found if all(self._keys[series][i] == typed[i] for i in given)]
        return np.array(exact or found)

    def one_series_of(self, row: int) -> int:
        found = self.series_of(row)
        if len(found) > 1:
            names = listing([repr(self._hierarchy.names[i]) for i in found])
            raise DataError(f"{self._cells.where(row)} may mean any of {names}. Give all the keys of one.")
        return int(found[0])

    def _is_blank(self, text: str, key: int) -> bool:
        """A word such as "Total" is, unless some series has it as that key."""
        if text and (folded(text),) in self._with_keys((key,)):
            return False
        return self._labels.is_marker(text) or self._labels.is_total(text, key_names(self._hierarchy)[key])

    def _with_keys(self, given: tuple[int, ...]) -> dict[Key, list[int]]:
        """For each combination of those keys, the largest series that have it."""
        if given not in self._by_keys:
            found = defaultdict(list)
            for series, key in enumerate(self._keys):
                if all(key[i] for i in given):
                    found[tuple(folded(key[i]) for i in given)].append(series)
            self._by_keys[given] = {labels: self._least_specific(members) for labels, members in found.items()}
        return self._by_keys[given]

    def _least_specific(self, members: list[int]) -> list[int]:
        depths = [sum(map(bool, self._keys[series])) for series in members]
        least = min(depths)
        return [series for series, depth in zip(members, depths, strict=True) if depth == least]

    def _by_name(self, name: str, row: int) -> list[int]:
        found = self._folded_names.get(folded(name), [])
        if not found and name and (total := named_total(name, self._hierarchy, self._labels)) >= 0:
            return [total]
        if not found:
            raise self._unknown(name, row)
        return [series for series in found if self._hierarchy.names[series] == name] or found

    def _unknown(self, name: str, row: int) -> DataError:
        close = get_close_matches(name, self._hierarchy.names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else "Spell it as the forecasts do."
        return DataError(f"{self._cells.where(row)}: unknown series {name!r}. {hint}")

    @cached_property
    def _keys(self) -> list[Key]:
        return [] if self._hierarchy.keys is None else texts_of(self._hierarchy.keys)

    @cached_property
    def _folded_names(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for series, name in enumerate(self._hierarchy.names):
            found[folded(name)].append(series)
        return found
