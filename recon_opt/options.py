"""Check a reconciler's options."""

from numbers import Real

import numpy as np

from .errors import OptionError

_LONGEST_HORIZON = 1_000_000


def require_number(option: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise OptionError(f"{option} must be {wanted}, not {value!r}.")
    return float(value)


def require_count(option: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_horizon(horizon: object) -> int:
    if (periods := require_count("horizon", horizon)) > _LONGEST_HORIZON:
        raise OptionError(
            f"The horizon is {periods:,} periods, and the limit is {_LONGEST_HORIZON:,}. Use a shorter one."
        )
    return periods


def require_tolerance(tol: object) -> float:
    return require_number("tol", tol, 1e-300, 0.5, "a small positive number such as 1e-6")


def require_decay(decay: object) -> float:
    return require_number("decay", decay, 1e-3, 1, "a number above 0 and at most 1, such as 0.97")


def require_flag(option: str, value: object) -> bool:
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise OptionError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def is_word(value: object, word: str) -> bool:
    return isinstance(value, str) and value == word


def tuned_or_given(option: str, value: object) -> float | None:
    """The number that was given, or None for "cv", which asks for it to be tuned."""
    if is_word(value, "cv"):
        return None
    return require_number(option, value, 0, 1e300, '"cv" or a finite number that is not negative')
