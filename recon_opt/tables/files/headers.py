"""Find a table's header among its first rows, and make one row of a header that is stacked over several."""

from collections.abc import Sequence, Set
from itertools import zip_longest
from typing import NamedTuple

from ...calendars.spellings import is_date, is_year, unit_named
from ...errors import FileError
from ...hierarchy.totals.labels import folded
from .numbers import is_missing, is_number

HEADER_WITHIN = 50  # rows

Row = Sequence[str]


class Expected(NamedTuple):
    """What the structure says of a header: its key columns, and the series' names, folded, if they are known."""

    keys: Sequence[str] = ()
    names: Set[str] = frozenset()
    headings: Set[str] = frozenset()  # of a planner's table, folded. Its header is the first row with two of them


class Header(NamedTuple):
    names: list[str]
    last_row: int
    is_stacked: bool = False


def find_header(rows: Sequence[Row], expected: Expected) -> tuple[int, bool]:
    """The header's place among the first rows, and whether it has the expected keys and more.

    Without them, it is the first row as full as any, allowing for a blank corner above a column of row labels.
    """
    filled = [{folded(cell) for cell in row if cell.strip()} for row in rows]
    if matches := [i for i, cells in enumerate(filled) if len(cells & expected.headings) > 1]:
        return matches[0], True
    wanted = set(map(folded, expected.keys))
    if wanted and (matches := [i for i, cells in enumerate(filled) if wanted < cells]):
        return matches[0], True
    counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widths = [count + (count > 0 and not row[0].strip()) for count, row in zip(counts, rows, strict=True)]
    return next((i for i, width in enumerate(widths) if width >= max(counts) > 0), 0), False


def read_header(source: str, rows: Sequence[Row], expected: Expected) -> Header:
    place, has_keys = find_header(rows, expected)
    rows = [[cell.strip() for cell in row] for row in rows]
    if expected.headings:  # its rows may well have only words, and are never part of the header
        return Header(list(rows[place]), place)
    described = _rows_of_metadata(rows[place + 1 :])
    stack = rows[place : place + 1 + described]
    if described > 1 and (has_keys or not all(map(_is_words, stack))):
        return _above_metadata(stack, place, expected)
    try:
        return _stacked_or_single(source, rows, place, has_keys, expected)
    except FileError:
        has_names = len(set(stack[0][1:]) - {""}) == len(stack[0]) - 1
        if not (described and has_names and any(stack[-1][1:])):  # then its rows are keys, as pandas writes them
            raise
        return _above_metadata(stack, place, expected)


def _rows_of_metadata(below: Sequence[Row]) -> int:
    """How many rows under a header describe the columns, as with a statistics office's Unit, Frequency and Series ID.

    They have words or nothing where the rows of data have their period, and at least one of them has no number.
    """
    last = next((row for row in reversed(below) if _has_values(row) and any(map(_is_period, row))), [])
    column = next((i for i, cell in enumerate(last) if _is_period(cell)), None)
    if column is None:
        return 0
    count = next(i for i, row in enumerate(below) if any(map(_is_period, row[column : column + 1])))
    above = [row for row in below[:count] if any(row)]
    for row in above:
        label = "".join(row[column : column + 1])
        if any(map(str.isdigit, label)) or (is_missing(label) and _has_values(row)):
            return 0
    return count if not all(map(_has_values, above)) else 0


def _is_period(cell: str) -> bool:
    return is_date(cell) or is_year(cell)


def _above_metadata(stack: Sequence[Row], place: int, expected: Expected) -> Header:
    """The first row has the names, unless the structure knows those in another."""
    known = max(stack, key=lambda row: sum(folded(cell) in expected.names for cell in row))
    names = [
        name if folded(name) in expected.names else top for top, name in zip_longest(stack[0], known, fillvalue="")
    ]
    return Header(names, place + len(stack) - 1, True)


def _stacked_or_single(source: str, rows: Sequence[Row], place: int, has_keys: bool, expected: Expected) -> Header:
    own = list(rows[place])
    if has_keys:
        return _under_years(rows[place - 1], own, place) if place else Header(own, place)
    is_data = place > 0 and _has_values(own) and all(map(_is_words, rows[max(place - 2, 0) : place]))
    first_data = place if is_data else next((i for i in range(place, len(rows)) if not _is_words(rows[i])), 0)
    if first_data <= place and not is_data:
        return Header(own, place)
    top = first_data
    while top and _is_words(rows[top - 1]) and (top > place or sum(map(bool, rows[top - 1])) > 1):
        top -= 1
    if first_data - top < 2 or not _has_values(rows[first_data]):
        return Header(own, place)
    return Header(merged_header(source, rows[top:first_data], rows[first_data], expected), first_data - 1, True)


def _has_values(row: Row) -> bool:
    return any(map(is_number, row[1:]))


def _is_words(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return bool(cells) and not any(is_number(cell) or is_date(cell) for cell in cells) and not is_missing(cells[-1])


def _spread(row: Row, width: int) -> list[str]:
    """A merged cell has its text only in its first column."""
    spread = [*row, *[""] * (width - len(row))]
    for i in range(1, len(spread)):
        spread[i] = spread[i] or spread[i - 1]
    return spread


def _under_years(above: Row, own: list[str], place: int) -> Header:
    """Months or quarters, where the row above has their years."""
    years = _spread(above, len(own))
    joined = [f"{year} {cell}" for year, cell in zip(years, own, strict=False)]
    is_period = [bool(cell) and not is_date(cell) and is_date(text) for cell, text in zip(own, joined, strict=True)]
    if sum(is_period) < 2:
        return Header(own, place)
    names = [text if is_one else cell for cell, text, is_one in zip(own, joined, is_period, strict=True)]
    subtotals = [cell if not name and not is_number(cell) else name for name, cell in zip(names, above, strict=False)]
    return Header(subtotals + names[len(subtotals) :], place, True)


def merged_header(source: str, stack: Sequence[Row], first_data: Row, expected: Expected) -> list[str]:
    """The value columns get the row of known names, or their keys joined by /. The others get their lowest text."""
    width = max(map(len, [*stack, first_data]))
    stack = [[*row, *[""] * (width - len(row))] for row in stack]
    lowest = [next((cell for cell in reversed(column) if cell), "") for column in zip(*stack, strict=True)]
    cells = [*first_data, *[""] * (width - len(first_data))]
    labelled = [i for i in range(width) if unit_named(lowest[i]) or not (is_number(cells[i]) or is_missing(cells[i]))]
    start = max(labelled, default=0) + 1
    rows = [row[start:] for row in stack if any(row[start:])]
    # pandas puts the value column's name above the keys, and a row of units may come below them.
    varied = [row for row in rows if len(set(filter(None, row))) > 1 or len(rows) <= max(len(expected.keys), 1)]
    spread = [*(_spread(row, width - start) for row in varied[:-1]), *varied[-1:]]
    paths = ["/".join(filter(None, column)) for column in zip(*spread, strict=True)]
    known = [
        names for names in (*rows, paths) if 2 * sum(folded(name) in expected.names for name in names) > len(names)
    ]
    names = known[0] if known else paths if len(varied) == max(len(expected.keys), 1) else None
    if names is None:
        raise FileError(
            f"{source} has a header that is stacked over {len(stack)} rows, and they do not match the structure. Keep "
            "one header row, with the series' names."
        )
    above_labels = stack[-1][:start] if not any(stack[-1][start:]) else lowest[:start]
    return [*above_labels, *names]
