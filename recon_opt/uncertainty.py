"""Sample paths and intervals about coherent forecasts, from their past errors.

`errors` holds, for each step ahead, the periods × m errors of that step's map. Each row is coherent, so every
combination of rows is too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import DataError, OptionError
from .options import require_count, require_number
from .solvers.numerics.maps import Array
from .solvers.numerics.memory import require_memory

PATH_METHODS = ("gaussian", "bootstrap")
INTERVAL_METHODS = (*PATH_METHODS, "conformal")
Limits = dict[float, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Intervals:
    """The point `forecast`, and the `lower` and `upper` limits by level in percent, each shaped like the forecast."""

    forecast: Any
    lower: dict[float, Any]
    upper: dict[float, Any]


def checked_levels(level: Any) -> list[float]:
    wanted = "a percentage from 1 to 99.99, such as 95"
    levels = sorted({require_number("level", each, 1, 99.99, wanted) for each in np.atleast_1d(level).tolist()})
    if not levels:
        raise OptionError(f"level must hold {wanted}.")
    return [int(each) if each.is_integer() else each for each in levels]


def checked_spread(spread: Any, horizon: int) -> Array:
    try:
        factors = np.broadcast_to(np.asarray(1.0 if spread is None else spread, dtype=float), horizon)
    except (TypeError, ValueError):
        factors = np.array([np.nan])
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise OptionError(f"spread must be a positive number, or {horizon} of them: one for each step ahead.")
    return factors[:, None]


def draw_errors(errors: Sequence[Array], method: str, paths: int, seed: int, block: int | None = None) -> Array:
    """paths × steps × m."""
    paths, horizon, m = require_count("paths", paths), len(errors), errors[0].shape[1]
    require_memory(
        32.0 * paths * horizon * m,
        f"Drawing {paths:,} paths",
        "Ask for fewer, or for Gaussian intervals without bounds.",
    )
    random, drawn = np.random.default_rng(require_count("seed", seed, 0)), np.empty((paths, horizon, m))
    count = min(map(len, errors))
    block = min(horizon, max(count // 2, 1)) if block is None else require_count("block", block)
    starts = random.integers(count, size=(paths, -(-horizon // block)))
    for step, past in enumerate(errors):
        if method == "bootstrap":  # circular blocks, so that every period is as likely
            drawn[:, step] = past[-count:][(starts[:, step // block] + step % block) % count]
        else:
            # The covariance is an estimate, which makes the forecast's error Student's t.
            size = np.sqrt(random.chisquare(len(past), (paths, 1)))
            drawn[:, step] = random.standard_normal((paths, len(past))) / size @ past
    return drawn


def gaussian_limits(forecast: Array, errors: Sequence[Array], levels: list[float], spread: Array) -> Limits:
    """The mean square is about zero, not about the errors' mean, so that a bias widens the interval."""
    from scipy.special import stdtrit

    sizes = spread * np.array([np.sqrt(np.mean(past**2, axis=0)) for past in errors])
    counts = np.array([[len(past)] for past in errors])
    widths = {level: sizes * stdtrit(counts, 0.5 + level / 200) for level in levels}
    return {level: (forecast - width, forecast + width) for level, width in widths.items()}


def conformal_limits(forecast: Array, errors: Sequence[Array], levels: list[float], spread: Array) -> Limits:
    ranked, limits = [np.sort(np.abs(past), axis=0) for past in errors], {}
    for level in levels:
        if (count := min(map(len, errors))) < (needed := int(np.ceil(level / (100 - level) - 1e-9))):
            raise DataError(
                f"A {level}% conformal interval needs {needed} rolling errors, and there are {count}. Give more "
                'history or folds, lower the level, or use method="gaussian".'
            )
        width = spread * np.array([past[int(np.ceil((len(past) + 1) * level / 100 - 1e-9)) - 1] for past in ranked])
        limits[level] = forecast - width, forecast + width
    return limits


def path_limits(paths: Array, levels: list[float]) -> Limits:
    quantiles = np.quantile(paths, [[0.5 - level / 200, 0.5 + level / 200] for level in levels], axis=0)
    return {level: (pair[0], pair[1]) for level, pair in zip(levels, quantiles, strict=True)}
