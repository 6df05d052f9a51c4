"""Read a column of numbers, written with a decimal point or a decimal comma."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import DataError, FileError
from .cells import Cells, NumberColumn, as_one_block

MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "..", "?"}
_SPACES = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups of three, or the Indian groups of two before the last.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    if "," not in grouping:
        whole = whole.rsplit("|", 1)[0]
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS = {".": _pattern(".", "," + _SPACES), ",": _pattern(",", "." + _SPACES)}
_WIDE_DIGITS = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_NOT_PLAIN = re.compile(r"[^0-9eE+\-.]")
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}


def is_number(text: str) -> bool:
    return any(form.fullmatch(_signed(text)) for form in _FORMS.values())


def is_missing(text: str) -> bool:
    return text.lower() in MISSING_WORDS


def plain_pattern(mark: str) -> str:
    """The regular expression of a number as programs write it, with this decimal mark."""
    return rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def needs_mark(text: str, mark: str) -> bool:
    """Whether it is a number with that decimal mark, and none with the other."""
    return [each for each, form in _FORMS.items() if form.fullmatch(text)] == [mark]


def parse_numbers(cells: Cells, names: list[str], decimal: str | None) -> Array:
    """Parse the columns into float64, columns × rows, with NaN for a missing value. One decimal mark serves all.

    The result may be the columns' own array.
    """
    mixed = {name: parts for name in names if (parts := cells.columns[name].split_by_type())}
    if mixed:
        cells = replace(cells, columns=cells.columns | {name: texts for name, (_, texts) in mixed.items()})
    columns = [cells.columns[name] for name in names]
    values = _by_known_mark(cells, names, decimal)
    if values is None:
        typed = [None if isinstance(column, NumberColumn) else column.numbers for column in columns]
        values = _from_texts(cells, names, typed, decimal)
    for i, name in enumerate(names):
        if name in mixed:  # a cell that holds a number is never spelled out and parsed
            np.copyto(values[i], mixed[name][0], where=np.isnan(values[i]))
    if np.isinf(values).any():
        which, row = divmod(int(np.argmax(np.isinf(values))), len(cells.lines))
        raise DataError(f"{cells.where(row)}: the value in column {names[which]!r} is infinite. Give a finite one.")
    return values


def _by_known_mark(cells: Cells, names: list[str], decimal: str | None) -> Array | None:
    """Use the numbers that were parsed with the file, unless their texts may mean something else."""
    columns = [cells.columns[name] for name in names]
    parsed = [column for column in columns if isinstance(column, NumberColumn)]
    if not parsed:
        return None
    mark = parsed[0].store.mark
    is_usual = cells.delimiter == "," and mark == "."
    if not (decimal or is_usual or any(needs_mark(text, mark) for column in parsed for text in column.head)):
        return None
    if (block := as_one_block(columns)) is not None:
        return block
    others = [text for column in columns if column.numbers is None for text in column.texts]
    if decimal is None and is_usual and any("," in text for text in others):
        return None
    try:
        return _from_texts(cells, names, [column.numbers for column in columns], mark)
    except FileError:  # with all the texts in view, the fault may lie elsewhere
        return None


def _from_texts(cells: Cells, names: list[str], typed: list[Array | None], decimal: str | None) -> Array:
    """Parse the columns from their texts. `typed` has the numbers of any columns that need no parsing."""
    columns = [cells.columns[name] for name in names]
    sizes = [len(column.texts) if numbers is None else 0 for column, numbers in zip(columns, typed, strict=True)]
    starts = np.cumsum([0, *sizes])

    def place(i: int) -> tuple[str, str]:
        which = int(np.searchsorted(starts, i, side="right")) - 1
        return cells.where(columns[which].first_row(i - starts[which])), names[which]

    texts = [text for column, size in zip(columns, sizes, strict=True) if size for text in column.texts.tolist()]
    parsed = _plain(texts) if decimal == "." or (decimal is None and cells.delimiter == ",") else None
    parsed = _spelled(texts, decimal, cells.delimiter, place) if parsed is None else parsed
    parts = zip(columns, typed, starts, strict=False)
    return np.array([parsed[start:][column.codes] if given is None else given for column, given, start in parts])


def _plain(texts: list[str]) -> Array | None:
    """The quick way, for numbers as programs write them."""
    texts = ["" if text == "NA" else text for text in texts]
    if _NOT_PLAIN.search("".join(texts)):
        return None
    try:
        return np.array([text or "nan" for text in texts], dtype=object).astype(float)
    except ValueError:
        return None


def _spelled(typed: list[str], decimal: str | None, delimiter: str, place: Callable[[int], tuple[str, str]]) -> Array:
    texts = [_signed(text) for text in typed]
    values = np.full(len(typed), np.nan)
    values[[text.lower().lstrip("+-") in ("inf", "infinity") for text in texts]] = np.inf
    given = [i for i, text in enumerate(texts) if not is_missing(text) and values[i] != np.inf]
    misfits = {mark: [i for i in given if not _FORMS[mark].fullmatch(texts[i])] for mark in decimal or ".,"}
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        where, column = place(i := misfits[mark][0])
        raise FileError(
            f"{where}: {typed[i]!r} in column {column!r} is not a number with {mark!r} as its decimal mark. Correct "
            "it, or give `decimal`; or if this is not a value column, give `value` or add it to the structure."
        )
    if decimal is None and not any(misfits.values()):
        # 1.234 is plainly a decimal only where commas part the cells.
        doubtful = "," if delimiter == "," else ".,"
        for i in given:
            if any(sign in texts[i] for sign in doubtful):
                raise FileError(
                    f"{place(i)[0]}: {texts[i]!r} may have a decimal mark or a thousands separator, and nothing in "
                    'the column says which. Give `decimal="."` or `decimal=","`'
                )
    values[given] = [float(texts[i].translate(_TO_PLAIN[mark])) for i in given]
    return values


def _signed(text: str) -> str:
    """Respell a number with plain digits, and a leading minus for a typographic or trailing one or for brackets."""
    text = text if text.isascii() else text.translate(_WIDE_DIGITS).replace("\u2212", "-")
    if text[:1] == "(" and text[-1:] == ")":
        return "-" + text[1:-1]
    return "-" + text[:-1] if len(text) > 1 and text[-1] == "-" else text
