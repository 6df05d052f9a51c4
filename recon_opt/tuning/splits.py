"""Split a history into periods to fit on and later periods to score. Periods are places in the history."""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from ..errors import ShortHistoryError
from ..options import require_count

LEAST_TRAINING = 3  # periods
_LEAST_FOLDS = 2
_MOST_DEFAULT_FOLDS = 40


class Split(NamedTuple):
    """Fit on the periods from `start` up to `stop`, and score on `test`."""

    start: int
    stop: int
    test: Indices


def rolling_splits(test: Indices, lead: int = 1, refits: int | None = None, window: int | None = None) -> list[Split]:
    """A split for each test period, or for each of `refits` blocks of them.

    A fit sees only what was known `lead` periods before its block. Its window expands, or keeps a fixed length.
    """
    splits = []
    for block in np.array_split(test, min(refits or len(test), len(test))) if len(test) else []:
        stop = int(block[0]) - lead + 1
        splits.append(Split(window_start(stop, window), stop, block))
    return splits


def window_start(stop: int, window: int | None) -> int:
    return 0 if window is None else max(stop - require_count("window", window, LEAST_TRAINING), 0)


def validation_periods(periods: Indices, folds: int | None, lead: int = 1) -> Indices:
    """The last `folds` of the periods: by default a third of them, and at most 40."""
    if folds is None:
        folds = max(min(len(periods) // 3, _MOST_DEFAULT_FOLDS), _LEAST_FOLDS)
    needed = require_count("folds", folds, _LEAST_FOLDS) + LEAST_TRAINING + lead - 1
    if needed > len(periods):
        raise ShortHistoryError(
            f"The history is too short to choose λ or other parameters: {folds} validation periods need {needed} "
            f"periods in all, and there are {len(periods)}. Give more history, fewer folds, or fixed values."
        )
    return periods[-folds:]
