"""The roots of the error and warning families, and the members that a solver can raise."""

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar


class ReconError(Exception):
    """Base class of every error that bad input can cause.

    Examples
    --------
    >>> try:
    ...     MinT().fit(hierarchy)
    ... except ReconError as error:
    ...     print(type(error).__name__)
    ShortHistoryError
    """


class OptionError(ReconError, ValueError):
    """An option has a value that is unknown, out of range or at odds with another."""


class BackendError(ReconError):
    """A backend does not accept the problem, or failed on it."""


class NoSolutionError(BackendError):
    """A statement is infeasible or unbounded."""


class StatementError(ReconError, ValueError):
    """A user's statement is malformed, or not convex."""


class NoMatrixError(OptionError, AttributeError):
    """A map that is not linear has no `coef_`."""


class TooLargeError(ReconError):
    """The request needs more memory than is free."""


class ReconWarning(UserWarning):
    """Base class of every warning.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=ReconWarning):
    ...     model = IComb(grid=[1e5, 1e4]).fit(hierarchy, actual, fitted)
    """


class ConvergenceWarning(ReconWarning):
    """A solution's certificate misses the tolerance."""


_collected: ContextVar[list[tuple[str, str]] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[tuple[str, str]]]:
    """Gather this thread's warnings as (class name, message), and do not show them."""
    found: list[tuple[str, str]] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


class _SilencedHere:
    """Stands in a filter for the pattern of its messages, and matches only within `silencing`."""

    def match(self, message: str) -> bool:
        return any(message.startswith(start) for start in _silenced.get())


_silenced: ContextVar[tuple[str, ...]] = ContextVar("silenced", default=())
_silencing_lock = threading.Lock()
_silencing_users: list[ExitStack] = []


@contextmanager
def silencing(start: str = "") -> Iterator[None]:
    """Hide this thread's warnings that begin so.

    Python's filters are the whole process's, and threads that each save and restore them leave each other's behind.
    So the first user saves them, and the last restores them.
    """
    with _silencing_lock:
        shared = _silencing_users[0] if _silencing_users else ExitStack()
        if not _silencing_users:
            shared.enter_context(warnings.catch_warnings())
            warnings.filters.insert(0, ("ignore", _SilencedHere(), Warning, None, 0))  # type: ignore[attr-defined]
        _silencing_users.append(shared)
    token = _silenced.set((*_silenced.get(), start))
    try:
        yield
    finally:
        _silenced.reset(token)
        with _silencing_lock:
            _silencing_users.pop()
            if not _silencing_users:
                shared.close()


def warn(message: str, category: type[ReconWarning]) -> None:
    """Point at the nearest caller outside the package, however deep this is."""
    if (found := _collected.get()) is not None:
        found.append((category.__name__, message))
        return
    package = __name__.partition(".")[0]
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
