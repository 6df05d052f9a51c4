"""Every error derives from `ReconError`, and every warning from `ReconWarning`."""

from collections.abc import Collection, Iterable, Iterator, Sized
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from itertools import islice
from typing import Any

from .solvers.errors import (
    BackendError,
    ConvergenceWarning,
    OptionError,
    ReconError,
    ReconWarning,
    StatementError,
    TooLargeError,
    collecting,
    warn,
)
from .solvers.errors import silencing as silencing

__all__ = [
    "BackendError",
    "CacheWarning",
    "ConflictError",
    "ConvergenceWarning",
    "DataError",
    "EncodingWarning",
    "FailureWarning",
    "FallbackWarning",
    "FileError",
    "GridEdgeWarning",
    "HierarchyError",
    "IncoherenceWarning",
    "IncompleteCycleWarning",
    "MeanInterceptWarning",
    "MissingExtraError",
    "MissingValuesWarning",
    "NotFittedError",
    "OptionError",
    "OutlierWarning",
    "ReadingWarning",
    "ReconError",
    "ReconWarning",
    "RoundingWarning",
    "SampleSizeWarning",
    "ShortHistoryError",
    "SmallErrorsWarning",
    "StandardizationWarning",
    "StatementError",
    "TooLargeError",
    "UnusedColumnWarning",
    "UnusedHistoryWarning",
    "UnusualForecastWarning",
    "ZeroVarianceWarning",
    "collecting",
    "warn",
]

_LISTED = 5


class HierarchyError(ReconError, ValueError):
    """The hierarchy is inconsistent, or lacks what the method needs."""


class DataError(ReconError, ValueError):
    """The values have the wrong shape or labels, are not finite, are too few, or do not add up."""


class ShortHistoryError(DataError):
    """There is too little history for the method, or none."""


class ConflictError(ReconError, ValueError):
    """No coherent forecasts meet all the bounds and fixed values."""


class FileError(ReconError):
    """A file cannot be read or written, or can be read in more than one way."""


class NotFittedError(ReconError, AttributeError):
    """A result was asked for before `fit`."""


class MissingExtraError(ReconError, ImportError):
    """An optional library is not installed."""


class FallbackWarning(ReconWarning):
    """A series' base model failed, and a simple one stood in."""


class FailureWarning(ReconWarning):
    """A benchmark went on without a data set, or without a method's results on one."""


class GridEdgeWarning(ReconWarning):
    """Validation chose the first or last λ of its grid, so a better one may lie outside."""


class ZeroVarianceWarning(ReconWarning):
    """A series has no forecast error in the history, so MinT trusts its forecast fully."""


class OutlierWarning(ReconWarning):
    """A few values of the history outweigh the rest. The message says whether the method set them aside."""


class UnusualForecastWarning(ReconWarning):
    """Forecasts moved far more than in the history, lie far outside it, or seem to be on another scale."""


class SmallErrorsWarning(ReconWarning):
    """The fitted values are too close to the actuals to be forecasts, so intervals from them are likely too narrow."""


class MissingValuesWarning(ReconWarning):
    """The history has gaps; the message says how they were handled."""


class IncompleteCycleWarning(ReconWarning):
    """Periods at the start or end do not fill a cycle, and were left out."""


class IncoherenceWarning(ReconWarning):
    """A prototype's forecasts do not add up."""


class MeanInterceptWarning(ReconWarning):
    """A prototype's loss is asymmetric, as for a quantile, but its intercept is the mean."""


class StandardizationWarning(ReconWarning):
    """A statement's constraint holds for the standardised coefficients, and not for those in the data's units."""


class RoundingWarning(ReconWarning):
    """Whole units moved some series by 1 or more."""


class SampleSizeWarning(ReconWarning):
    """Weighted draws are worth far fewer independent ones than were asked for."""


class CacheWarning(ReconWarning):
    """Finished work could not be kept for a later run."""


class EncodingWarning(ReconWarning):
    """A file is not Unicode, and its encoding was guessed."""


class ReadingWarning(ReconWarning):
    """A table could be read in more than one way, and the choice changes the forecasts."""


class UnusedColumnWarning(ReconWarning):
    """A column of a base model's uncertainty could not be reconciled, and was emptied."""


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


@contextmanager
def only_convergence_warnings() -> Iterator[None]:
    """Pass on only an inner fit's convergence warnings. Its others would repeat the outer fit's, or mean nothing."""
    with collecting() as found:
        yield
    for kind, message in dict(found).items():
        if kind == ConvergenceWarning.__name__:
            warn(message, ConvergenceWarning)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. In recon-opt's folder, run: "
            f'pip install ".[{extra}]"'
        ) from None


class Notes(list[str]):
    """What was decided for the user: a line each, which ends with the option that overrules it."""

    def add(self, line: str) -> None:
        if line not in self:
            self.append(line)

    def warn(self, line: str) -> None:
        """Note a choice that changes the forecasts on less than proof. It also warns, to be seen without a summary."""
        if line not in self:
            warn(line, ReadingWarning)
        self.add(line)
