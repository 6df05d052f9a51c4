"""Read a column of numbers, written with a decimal point or a decimal comma."""

import re

import numpy as np

from ..errors import DataError, FileError
from ..solvers.maps import Array
from .text import Cells

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "..", "?"}
_SPACES = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups of three, or the Indian groups of two before the last.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    if "," not in grouping:
        whole = whole.rsplit("|", 1)[0]
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS = {".": _pattern(".", "," + _SPACES), ",": _pattern(",", "." + _SPACES)}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}


def is_number(text: str) -> bool:
    return any(form.fullmatch(_signed(text)) for form in _FORMS.values())


def parse_numbers(cells: Cells, column: str, decimal: str | None) -> Array:
    """The column in float64, with NaN for a missing value. One decimal mark serves the whole column."""
    texts = [_signed(text) for text in cells.columns[column]]
    rows = [i for i, text in enumerate(texts) if text.lower() not in _MISSING]
    misfits = {mark: [i for i in rows if not _FORMS[mark].fullmatch(texts[i])] for mark in decimal or ".,"}
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        row = misfits[mark][0]
        if texts[row].lower().lstrip("+-") in ("inf", "infinity"):
            raise _infinite(cells, column, row)
        raise FileError(
            f"{cells.where(row)}: {cells.columns[column][row]!r} in column {column!r} is not a number with "
            f"{mark!r} as its decimal mark. Correct it, or choose the column with --value or the mark with --decimal."
        )
    if decimal is None and not any(misfits.values()):
        # 1.234 is plainly a decimal only where commas part the cells.
        doubtful = "," if cells.delimiter == "," else ".,"
        for row in rows:
            if any(sign in texts[row] for sign in doubtful):
                raise FileError(
                    f"{cells.where(row)}: {texts[row]!r} may have a decimal mark or a thousands separator, and "
                    "nothing in the column says which. Give --decimal . or --decimal ,"
                )
    values = np.full(len(texts), np.nan)
    values[rows] = [float(texts[i].translate(_TO_PLAIN[mark])) for i in rows]
    if np.isinf(values).any():
        raise _infinite(cells, column, int(np.argmax(np.isinf(values))))
    return values


def _signed(text: str) -> str:
    """With a plain minus for a typographic one, or for an accountant's brackets."""
    return "-" + text[1:-1] if text[:1] == "(" and text[-1:] == ")" else text.replace("\u2212", "-")


def _infinite(cells: Cells, column: str, row: int) -> DataError:
    return DataError(f"{cells.where(row)}: the value {cells.columns[column][row]!r} is infinite. Give a finite one.")
