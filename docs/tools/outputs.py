"""Compare the output that a page shows with what its example printed."""

import math
import re
from decimal import Decimal

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_PIECES = re.compile(rf"(\.\.\.|{_NUMBER}|\s+)")
_ROUNDING = 1e-6  # the solvers' default tolerance: gaps and residuals below it differ between machines
_DRIFT = 0.01  # relative; an optimiser inside a base model stops a little differently on each


def agrees(shown: str, printed: str) -> bool:
    """Words and whole numbers must be equal, and other numbers close. "..." stands for anything."""
    pattern = ""
    numbers = []
    for piece in _PIECES.split(_plain(shown)):
        if piece == "...":
            pattern += ".*?"
        elif re.fullmatch(_NUMBER, piece):
            pattern += f"({_NUMBER})"
            numbers.append(piece)
        else:
            pattern += re.escape(piece)
    found = re.fullmatch(pattern, _plain(printed))
    return found is not None and all(map(_is_close, numbers, found.groups()))


def _plain(text: str) -> str:
    """Without the padding and the rules of tables, whose widths follow the numbers."""
    return " ".join(text.replace("─", " ").split())


def _is_close(shown: str, printed: str) -> bool:
    if shown.lstrip("+-").isdigit() and float(shown) != 0:
        return float(shown) == float(printed)
    last_digit = 10.0 ** int(Decimal(shown).as_tuple().exponent) if float(shown) else 0.0
    allowed = max(1.01 * last_digit, _ROUNDING) if "." in shown.rstrip(".") else _ROUNDING
    return math.isclose(float(shown), float(printed), rel_tol=_DRIFT, abs_tol=allowed)
