"""Sample paths and intervals about coherent forecasts, from their past errors.

`errors` holds, for each step ahead, the periods × m errors of that step's map. Each row is coherent, so every
combination of rows is too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import SameKind
from .errors import DataError, OptionError, require_choice
from .options import require_count, require_number
from .solvers.numerics.maps import Array, Indices
from .solvers.numerics.memory import require_memory

Ends = dict[float, tuple[Array, Array]]  # lower and upper, by level


@dataclass(frozen=True, eq=False)
class Intervals:
    """Forecasts with their intervals.

    Attributes
    ----------
    forecast : array or data frame of shape (horizon, m)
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


def draw_errors(errors: Sequence[Array], method: str, paths: int, seed: int, block: int | None = None) -> Array:
    """paths × steps × m."""
    require_choice("method", method, PATH_METHODS)
    paths = require_count("paths", paths)
    shape = paths, len(errors), errors[0].shape[1]
    require_memory(
        32.0 * np.prod(shape, dtype=float),
        f"Drawing {paths:,} paths",
        "Ask for fewer, or for Gaussian intervals without bounds.",
    )
    random = np.random.default_rng(require_count("seed", seed, 0))
    count = min(map(len, errors))
    block = min(len(errors), max(count // 2, 1)) if block is None else require_count("block", block)
    starts = random.integers(count, size=(paths, math.ceil(len(errors) / block)))
    drawn = np.empty(shape)
    for step, past in enumerate(errors):
        # Blocks are circular, so that every period is as likely. They count back from the latest error.
        periods = (starts[:, step // block] + step % block) % count - count
        drawn[:, step] = PATH_METHODS[method](past, periods, random)
    return drawn


def _resample(past: Array, periods: Indices, random: np.random.Generator) -> Array:
    return past[periods]


def _draw_gaussian(past: Array, periods: Indices, random: np.random.Generator) -> Array:
    """The covariance is an estimate, which makes the forecast's error Student's t."""
    size = np.sqrt(random.chisquare(len(past), (len(periods), 1)))
    return random.standard_normal((len(periods), len(past))) / size @ past


def gaussian_ends(forecast: Array, errors: Sequence[Array], levels: list[float], spread: Array) -> Ends:
    """The mean square is about zero, not about the errors' mean, so that a bias widens the interval."""
    from scipy.special import stdtrit

    sizes = spread * np.array([np.sqrt(np.mean(past**2, axis=0)) for past in errors])
    counts = np.array([[len(past)] for past in errors])
    widths = {level: sizes * stdtrit(counts, 0.5 + level / 200) for level in levels}
    return {level: (forecast - width, forecast + width) for level, width in widths.items()}


def conformal_ends(forecast: Array, errors: Sequence[Array], levels: list[float], spread: Array) -> Ends:
    ranked = [np.sort(np.abs(past), axis=0) for past in errors]
    ends = {}
    for level in levels:
        count = min(map(len, errors))
        needed = math.ceil(level / (100 - level) - 1e-9)
        if count < needed:
            raise DataError(
                f"A {level}% conformal interval needs {needed} rolling errors, and there are {count}. Give more "
                'history or folds, lower the level, or use method="gaussian".'
            )
        width = spread * np.array([past[math.ceil((len(past) + 1) * level / 100 - 1e-9) - 1] for past in ranked])
        ends[level] = forecast - width, forecast + width
    return ends


def path_ends(paths: Array, levels: list[float]) -> Ends:
    quantiles = np.quantile(paths, [[0.5 - level / 200, 0.5 + level / 200] for level in levels], axis=0)
    return {level: (pair[0], pair[1]) for level, pair in zip(levels, quantiles, strict=True)}


PATH_METHODS = {"gaussian": _draw_gaussian, "bootstrap": _resample}
# A method's ends come from its formula, or from quantiles of its paths. One with both takes the paths under bounds.
FORMULAS = {"gaussian": gaussian_ends, "conformal": conformal_ends}
INTERVAL_METHODS = tuple(PATH_METHODS | FORMULAS)
