"""Tell whether Ctrl-C stopped ECOS, which catches the signal itself."""

from collections.abc import Callable
from typing import Any

_SIGINT = -4
_INACCURATE = (10, 11, 12)  # optimal, infeasible and unbounded, each to reduced accuracy


def ecos_was_interrupted(raw: Any, solve_again: Callable[..., Any]) -> bool:
    """Stopped before its first step, it gives any inaccurate status. So it does if it fails there, but that recurs."""
    if _ended_at_once(raw):
        return not _ended_at_once(solve_again(max_iters=1))
    return raw["info"]["exitFlag"] == _SIGINT


def _ended_at_once(raw: Any) -> bool:
    return raw["info"]["iter"] == 0 and raw["info"]["exitFlag"] in _INACCURATE
