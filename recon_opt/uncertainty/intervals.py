"""The interval methods. Each turns a fit's errors at each step into widths, or into sample paths."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, SameKind
from ..errors import DataError, OptionError
from ..options import require_number
from .steps import StepErrors
from .student import draw_bootstrap, draw_gaussian, gaussian_widths

Ends = dict[float, tuple[Array, Array]]  # lower and upper, by level


@dataclass(frozen=True, eq=False)
class Intervals:
    """Forecasts with their intervals.

    Attributes
    ----------
    forecast : array or data frame of shape (horizon, m)
        The reconciled point forecasts.
    lower, upper : dict
        The intervals' ends by level in percent, each shaped like the forecast.

    Examples
    --------
    >>> list(MinT().fit(hierarchy, actual, fitted).intervals(base).upper)
    [80, 95]
    """

    forecast: SameKind
    lower: dict[float, SameKind]
    upper: dict[float, SameKind]

    @staticmethod
    def checked_levels(level: ArrayLike) -> list[float]:
        """The levels in percent as `lower` and `upper` have them: ascending, and whole numbers where they can be."""
        wanted = "a percentage from 1 to 99.99, such as 95"
        levels = sorted({require_number("level", each, 1, 99.99, wanted) for each in np.atleast_1d(level).tolist()})
        if not levels:
            raise OptionError(f"level must hold {wanted}.")
        return [int(each) if each.is_integer() else each for each in levels]


def checked_spread(spread: ArrayLike | None, horizon: int) -> Array:
    try:
        factors = np.broadcast_to(np.asarray(1.0 if spread is None else spread, dtype=float), horizon)
    except (TypeError, ValueError):
        factors = np.array([np.nan])
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise OptionError(f"spread must be a positive number, or {horizon} of them: one for each step ahead.")
    return factors[:, None]


def _conformal_widths(errors: StepErrors, levels: list[float]) -> Array:
    count = errors.count
    for level in levels:
        needed = math.ceil(level / (100 - level) - 1e-9)
        if count < needed:
            raise DataError(
                f"A {level}% conformal interval needs {needed} past errors, and there are {count}. Give more "
                'history or folds, lower the level, or use method="gaussian".'
            )
    ranks = [math.ceil((count + 1) * level / 100 - 1e-9) for level in levels]
    sizes = (np.pad(np.abs(step.reconciled), ((1, 0), (0, 0))) for step in errors.every_path())  # rank 0 is for level 0
    return np.array([np.sort(each, axis=0)[ranks] for each in sizes])


def ends_about(forecast: Array, widths: Array, levels: list[float]) -> Ends:
    """The intervals' ends by level, from half-widths that are steps × levels × m."""
    return {level: (forecast - widths[:, i], forecast + widths[:, i]) for i, level in enumerate(levels)}


def ends_holding(ends: Ends, unrounded: Array, whole: Array) -> Ends:
    """The ends, widened where the rounding of a forecast has taken it out of its interval."""

    def holding(low: Array, high: Array) -> tuple[Array, Array]:
        was_inside = (low <= unrounded) & (unrounded <= high)
        return np.where(was_inside, np.minimum(low, whole), low), np.where(was_inside, np.maximum(high, whole), high)

    return {level: holding(*pair) if level else pair for level, pair in ends.items()}


def path_ends(paths: Array, levels: list[float], method: Literal["linear", "inverted_cdf"] = "linear") -> Ends:
    return ends_of_steps(paths.swapaxes(0, 1), levels, method)


def ends_of_steps(
    steps: Iterable[Array], levels: list[float], method: Literal["linear", "inverted_cdf"] = "linear"
) -> Ends:
    """The quantiles of paths that come a step at a time, so that the others need no room."""
    probabilities = [[0.5 - level / 200, 0.5 + level / 200] for level in levels]
    quantiles = np.stack([np.quantile(step, probabilities, axis=0, method=method) for step in steps], axis=2)
    return {level: (pair[0], pair[1]) for level, pair in zip(levels, quantiles, strict=True)}


PATH_METHODS = {"gaussian": draw_gaussian, "bootstrap": draw_bootstrap}
# A method's ends come from its formula, or from quantiles of its paths. One with both takes the paths under bounds.
FORMULAS = {"gaussian": gaussian_widths, "conformal": _conformal_widths}
INTERVAL_METHODS = tuple(PATH_METHODS | FORMULAS)
