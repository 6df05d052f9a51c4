"""Undo a pivot table's habits: labels that are written once, and rows that total all the periods."""

from dataclasses import replace

import numpy as np

from ..errors import listing
from ..solvers.numerics.maps import Indices, Mask
from .cells import Cells, Column, combinations
from .notes import Notes
from .options import ReadOptions
from .roles import Roles


def without_sums_over_time(cells: Cells, roles: Roles, options: ReadOptions, notes: Notes) -> Cells:
    """Such a row has "Total" for its period, or has no period and that for a key."""
    if not roles.time:
        return cells
    labels = options.total_labels
    dropped = np.zeros(len(cells.lines), bool)
    for name in roles.time:
        column = cells.columns[name]
        is_total = [
            not text[-1:].isdigit() and (labels.is_total(text) or labels.mentions_total(text)) for text in column.texts
        ]
        dropped |= np.array(is_total)[column.codes]
    undated = np.flatnonzero(_is_blank(cells.columns[roles.time[-1]]))
    for name in roles.keys if len(undated) else ():
        column = cells.columns[name]
        is_total = [labels.is_total(text) or labels.mentions_total(text) for text in column.texts]
        is_dated = np.bincount(np.delete(column.codes, undated), minlength=len(column.texts)) > 0
        dropped[undated] |= (is_total & ~is_dated)[column.codes[undated]]
    if not dropped.any() or dropped.all():
        return cells
    rows = listing(cells.lines[dropped].tolist())
    notes.add(f"{cells.source}: left out {cells.row_word} {rows}, a total over time (--not-total)")
    return cells.take(np.flatnonzero(~dropped))


def filled_down(cells: Cells, roles: Roles, chains: list[list[str]], options: ReadOptions, notes: Notes) -> Cells:
    """A blank to the left of a label repeats the one above, where the table makes no sense otherwise."""
    if options.fill_down is False:
        return cells
    in_order = [name for name in cells.columns if name in (*roles.keys, *roles.time)]
    blanks = np.column_stack([_is_blank(cells.columns[name]) for name in in_order])
    leading = np.logical_and.accumulate(blanks, axis=1)
    leading[leading.all(axis=1)] = False  # a wide table's total
    for name in roles.time[:-1]:
        leading[:, in_order.index(name)] = blanks[:, in_order.index(name)]
    if not leading.any() or (leading[0].any() and not options.fill_down):
        return cells
    sources = {name: _row_above(leading[:, i]) for i, name in enumerate(in_order) if leading[:, i].any()}
    filled = replace(
        cells, columns=cells.columns | {name: cells.columns[name].take(rows) for name, rows in sources.items()}
    )
    if options.fill_down is None:
        is_undated = not sources.keys().isdisjoint(roles.time)
        is_pivot = _is_written_once(cells.columns[next(iter(sources))]) and not _repeats(filled, roles)
        if not (is_pivot and (is_undated or _skips_a_level(cells, chains) or _repeats(cells, roles))):
            return cells
        notes.add(f"{cells.source}: a blank {listing(map(repr, sources))} repeats the label above it (--no-fill-down)")
    return filled


def _is_blank(column: Column) -> Mask:
    return np.asarray(column.texts == "")[column.codes]


def _row_above(is_blank: Mask) -> Indices:
    """For each row, the nearest one at or above it that is not blank."""
    return np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))


def _is_written_once(column: Column) -> bool:
    return not ((np.diff(column.codes) == 0) & ~_is_blank(column)[1:]).any()


def _repeats(cells: Cells, roles: Roles) -> bool:
    return len(combinations([cells.columns[name] for name in roles.labels])[1]) < len(cells.lines)


def _skips_a_level(cells: Cells, chains: list[list[str]]) -> bool:
    """Whether some row has a key but not the one that it is nested in."""
    for chain in chains:
        blanks = [_is_blank(cells.columns[column]) for name in chain if (column := cells.find(name))]
        if len(blanks) > 1 and (np.diff(np.array(blanks, int), axis=0) < 0).any():
            return True
    return False
