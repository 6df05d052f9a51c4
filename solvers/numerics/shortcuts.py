"""What a backend may leave out, where the caller knows that nobody will read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Shortcut:
    """It is true within `allowed()`, in that thread alone."""

    def __init__(self, name: str) -> None:
        self._is_allowed = ContextVar(name, default=False)

    def __bool__(self) -> bool:
        return self._is_allowed.get()

    @contextmanager
    def allowed(self, condition: bool = True) -> Iterator[None]:
        token = self._is_allowed.set(condition)
        try:
            yield
        finally:
            self._is_allowed.reset(token)


NO_OBJECTIVE = Shortcut("no_objective")  # the report is not shown, as for an anchor
ONLY_FORECASTS = Shortcut("only_forecasts")  # nor is the map kept: it forecasts a few periods, as in a refit
