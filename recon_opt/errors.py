"""Every error derives from `ReconError`, and every warning from `ReconWarning`."""

from collections.abc import Collection, Iterable, Sized
from difflib import get_close_matches
from itertools import islice

from .solvers.errors import (
    BackendError,
    ConvergenceWarning,
    OptionError,
    ReconError,
    ReconWarning,
    TooLargeError,
)

__all__ = [
    "BackendError",
    "ConvergenceWarning",
    "DataError",
    "EncodingWarning",
    "FileError",
    "GridEdgeWarning",
    "HierarchyError",
    "NotFittedError",
    "OptionError",
    "ReconError",
    "ReconWarning",
    "TooLargeError",
    "UnusedHistoryWarning",
    "ZeroVarianceWarning",
]

_LISTED = 5


class HierarchyError(ReconError, ValueError):
    """The hierarchy is inconsistent, or lacks what the method needs."""


class DataError(ReconError, ValueError):
    """The values have the wrong shape or labels, are not finite, are too few, or do not add up."""


class FileError(ReconError):
    """A file cannot be read or written, or can be read in more than one way."""


class NotFittedError(ReconError, AttributeError):
    """A result was asked for before `fit`."""


class GridEdgeWarning(ReconWarning):
    """Validation chose the first or last λ of its grid, so a better one may lie outside."""


class ZeroVarianceWarning(ReconWarning):
    """A series has no forecast error in the history, so MinT trusts its forecast fully."""


class EncodingWarning(ReconWarning):
    """A file is not Unicode, and its encoding was guessed."""


class UnusedHistoryWarning(ReconWarning):
    """Some periods of the history have no fitted values, and were left out."""


def listing(items: Iterable[object], total: int | None = None) -> str:
    """The first few items, for a message. Give `total` where `items` is lazy."""
    if total is None:
        items = items if isinstance(items, Sized) else list(items)
        total = len(items)
    shown = ", ".join(str(item) for item in islice(items, _LISTED))
    return shown if total <= _LISTED else f"{shown} and {total - _LISTED:,} more"


def require_choice(option: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        close = get_close_matches(str(value), [choice for choice in choices if choice], n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise OptionError(f"Unknown {option} {value!r}.{hint} Choose one of: {', '.join(map(str, choices))}.")
