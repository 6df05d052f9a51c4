"""Validate only the useful part of a wide grid of λ. Its far ends are where a solver is slowest, and never chosen."""

from collections.abc import Callable

import numpy as np

from ..solvers.numerics.maps import Array
from .validation import Validation

_REACH = 2  # values added on a side at a time


def validate_outwards(score: Callable[[Array], Validation], lams: Array, first_guess: float) -> Validation:
    """Go up and down the descending grid from a guess, until the error on each side is clearly past its least.

    That is once the last two values are both worse than the best, and the last by more than its standard error.
    """
    middle = int(np.argmin(np.abs(lams - first_guess)))
    start = max(middle - _REACH, 0)
    stop = min(middle + _REACH + 1, len(lams))
    validation = score(lams[start:stop])
    while True:
        if start > 0 and not _is_past_the_least(validation, lams[start], lams[start + 1]):
            start, known = max(start - _REACH, 0), start
            validation = _joined(score(lams[start:known]), validation)
        elif stop < len(lams) and not _is_past_the_least(validation, lams[stop - 1], lams[stop - 2]):
            stop, known = min(stop + _REACH, len(lams)), stop
            validation = _joined(validation, score(lams[known:stop]))
        else:
            return validation


def _is_past_the_least(validation: Validation, last: float, before: float) -> bool:
    scores = validation.scores
    best = int(np.argmin(scores))
    clearly_worse = scores[validation.lams == last].min() > scores[best] + validation.standard_errors[best]
    return bool(clearly_worse and scores[validation.lams == before].min() > scores[best])


def _joined(larger: Validation, smaller: Validation) -> Validation:
    """In the order of one grid: by the other parameters, and then by descending λ."""
    parts = (larger, smaller)
    combinations = np.concatenate([np.arange(len(part.lams)) // len(set(part.lams)) for part in parts])
    order = np.argsort(combinations, kind="stable")
    settings = larger.settings + smaller.settings
    return Validation(
        np.concatenate([part.lams for part in parts])[order],
        np.hstack([part.errors for part in parts])[:, order],
        np.hstack([part.gaps for part in parts])[:, order],
        [settings[i] for i in order] if settings else [],
    )
