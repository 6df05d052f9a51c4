"""A table of only the upper levels may leave out the key columns that it sums over."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import listing
from ..hierarchy.totals.labels import folded
from .cells import Cells, Column
from .headers import Expected
from .notes import Notes
from .options import ReadOptions
from .roles import holds_numbers, is_about_time


def with_blank_keys(
    role: str, tables: Mapping[str, Cells], expected: Expected, options: ReadOptions, notes: Notes
) -> Cells:
    """Only where the history has those keys, and no other column could be one of them under another name."""
    cells = tables[role]
    history = tables.get("history")
    absent = [name for name in expected.keys if cells.find(name) is None]
    if not absent or history is None or role == "history":
        return cells
    others = [name for name in cells.columns if name not in map(cells.find, expected.keys)]
    others = [name for name in others if not is_about_time(cells, name, options)]
    if not all(holds_numbers(cells.columns[name]) for name in others):
        return cells
    if len(absent) == len(expected.keys) and (len(others) != 1 or _names_a_series(others[0], history, expected)):
        return cells  # it is wide, with a column for each series
    notes.add(
        f"{cells.source} has no column {listing(map(repr, absent))}, so its rows are sums over that (--structure)"
    )
    blanks = {name: Column(np.zeros(len(cells.lines), np.intp), [""]) for name in absent}
    return replace(cells, columns=cells.columns | blanks)


def _names_a_series(column: str, history: Cells, expected: Expected) -> bool:
    keys = [list(history.columns[name].texts) for key in expected.keys if (name := history.find(key))]
    labels = {folded(label) for texts in keys or [list(history.columns)] for label in texts}
    return folded(column.rpartition("/")[2]) in labels - {"total"}
