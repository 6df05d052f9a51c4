"""Undo a pivot table's habits: labels that are written once, and rows that total all the periods."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from ...arrays import Indices, Mask
from ...errors import Notes, listing
from ..files.cells import Cells, Column, as_text, combinations
from ..files.numbers import is_missing, is_number
from ..options import ReadOptions
from .roles import Roles, holds_numbers


def without_other_rows(cells: Cells, roles: Roles, options: ReadOptions, notes: Notes) -> Cells:
    """Drop the rows that are no observations: totals over time, and a row of units."""
    reasons = {_are_units: "which has no values", _are_sums_over_time: "a total over time (`not_total`)"}
    for is_other, what in reasons.items():
        dropped = is_other(cells, roles, options)
        if dropped.any() and not dropped.all():
            notes.add(f"{cells.source}: left out {cells.row_word} {listing(cells.lines[dropped].tolist())}, {what}")
            cells = cells.take(np.flatnonzero(~dropped))
    return cells


def _are_sums_over_time(cells: Cells, roles: Roles, options: ReadOptions) -> Mask:
    """Such a row has "Total" for its period; or has that for a key, as do all the rows without a period."""
    labels = options.total_labels

    def say_total(names: list[str]) -> Mask:
        found = np.zeros(len(cells.lines), bool)
        for column in (cells.columns[name] for name in names):
            is_total = [labels.is_total(text) or labels.mentions_total(text) for text in column.texts]
            found |= column.rows_with(np.array(is_total))
        return found

    is_undated = _is_blank(cells.columns[roles.time[-1]]) if roles.time else np.zeros(len(cells.lines), bool)
    texts = [name for name in (*roles.keys, *roles.unused(cells)) if not holds_numbers(cells.columns[name])]
    are_footers = is_undated.any() and say_total(texts)[is_undated].all()
    worded = [
        name
        for name in roles.time
        if any(text[:1].isalpha() or text[-1:].isalpha() for text in cells.columns[name].texts)
    ]
    return say_total(worded) | (is_undated & are_footers)


def _are_units(cells: Cells, roles: Roles, options: ReadOptions) -> Mask:
    """Mark a row of units: one under the header, with no period and no number."""
    has_label = any(_first_text(cells.columns[name]) for name in roles.time or roles.keys)
    is_units = np.zeros(len(cells.lines), bool)
    is_units[0] = not (
        has_label or any(_starts_with_number(cells.columns[name]) for name in (*roles.labels, *roles.values))
    )
    return is_units


def _first_text(column: Column) -> str:
    return as_text(column.as_given(np.zeros(1, np.intp))[0]).strip()


def _starts_with_number(column: Column) -> bool:
    return is_number(_first_text(column)) if column.numbers is None else bool(np.isfinite(column.numbers[0]))


def filled_down(cells: Cells, roles: Roles, chains: list[list[str]], options: ReadOptions, notes: Notes) -> Cells:
    """A blank to the left of a label repeats the one above, where the table makes no sense otherwise."""
    if options.fill_down is False:
        return cells
    in_order = [name for name in cells.columns if name in (*roles.keys, *roles.time)]
    for chain in chains:  # a key is written once for those nested in it, wherever its column is
        nested = [column for name in chain if (column := cells.find(name)) in in_order]
        for place, column in zip(sorted(map(in_order.index, nested)), nested, strict=True):
            in_order[place] = str(column)
    blanks = {name: _is_blank(cells.columns[name]) for name in in_order}
    so_far = list(accumulate(blanks.values(), np.logical_and))
    has_label = ~so_far[-1]  # a wide table's total has none
    leading = {name: is_blank & has_label for name, is_blank in zip(in_order, so_far, strict=True)}
    leading |= {name: _is_unwritten(cells.columns[name]) for name in roles.time[:-1]}
    leading = {name: is_blank for name, is_blank in leading.items() if is_blank.any()}
    if not leading or (any(is_blank[0] for is_blank in leading.values()) and not options.fill_down):
        return cells
    sources = {name: _row_above(is_blank) for name, is_blank in leading.items()}
    filled = replace(
        cells, columns=cells.columns | {name: cells.columns[name].take(rows) for name, rows in sources.items()}
    )
    if options.fill_down is None:
        is_undated = not sources.keys().isdisjoint(roles.time)
        outermost = next(iter(sources))
        is_blank = leading[outermost] | blanks[outermost]
        is_pivot = _is_written_once(cells.columns[outermost], is_blank) and not _repeats(filled, roles)
        if not (is_pivot and (is_undated or _skips_a_level(cells, chains) or _repeats(cells, roles))):
            return cells
        notes.add(
            f"{cells.source}: a blank {listing(map(repr, sources))} repeats the label above it (`fill_down=False`)"
        )
    return filled


def _is_blank(column: Column) -> Mask:
    return column.rows_with(column.texts == "")


def _is_unwritten(column: Column) -> Mask:
    """NA may be a key, but it is no year."""
    return column.rows_with(np.array(list(map(is_missing, column.texts))))


def _row_above(is_blank: Mask) -> Indices:
    """Find, for each row, the nearest one at or above it that is not blank."""
    return np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))


def _is_written_once(column: Column, is_blank: Mask) -> bool:
    return not ((column.codes[1:] == column.codes[:-1]) & ~is_blank[1:]).any()


def _repeats(cells: Cells, roles: Roles) -> bool:
    return len(combinations([cells.columns[name] for name in roles.labels])[1]) < len(cells.lines)


def _skips_a_level(cells: Cells, chains: list[list[str]]) -> bool:
    """Whether some row has a key but not the one that it is nested in."""
    for chain in chains:
        blanks = [_is_blank(cells.columns[column]) for name in chain if (column := cells.find(name))]
        if len(blanks) > 1 and (np.diff(np.array(blanks, int), axis=0) < 0).any():
            return True
    return False
