"""The scores of forecasts. Backtests and `score_table` both take theirs from here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..hierarchy import Hierarchy

ALL = "All"
_NEGLIGIBLE = 1e-12


class Errors(NamedTuple):
    """Forecasts less actuals, beside the sizes of the seasonal naive forecast's errors before each cutoff."""

    values: Array
    absolute_scale: Array
    squared_scale: Array


class Score(NamedTuple):
    """A series' score is its mean loss, or the root of that."""

    loss: Callable[[Errors], Array]
    finish: Callable[[Array], Array] = np.asarray
    is_scaled: bool = False


POINT_SCORES = {
    "mse": Score(lambda errors: errors.values**2),
    "rmse": Score(lambda errors: errors.values**2, np.sqrt),
    "mae": Score(lambda errors: np.abs(errors.values)),
    "bias": Score(lambda errors: errors.values),
    "mase": Score(lambda errors: np.abs(errors.values) / errors.absolute_scale, is_scaled=True),
    "rmsse": Score(lambda errors: (errors.values / errors.squared_scale) ** 2, np.sqrt, is_scaled=True),
}


def naive_scales(past: Array, season: int) -> Array:
    """The mean absolute, and root mean squared, error of the seasonal naive forecast. NaN where that is zero."""
    lag = season if len(past) > season else 1
    changes = past[lag:] - past[:-lag]
    scales = np.array([known_mean(np.abs(changes), 0), np.sqrt(known_mean(changes**2, 0))])
    return np.where(scales > 0, scales, np.nan)


def known_mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean of the values that are not missing, or NaN if all are."""
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)


def scored_levels(hierarchy: Hierarchy) -> dict[str, Indices]:
    """The hierarchy's own, and one of all its series."""
    levels = hierarchy.levels
    return levels | {f"{ALL} series" if ALL in levels else ALL: np.arange(hierarchy.n_series)}


def geometric_change(squares: Array, base_squares: Array, series: Indices) -> Array:
    """The geometric mean of those series' ratios, as a change in percent. The last axis holds all the series.

    A series whose base forecasts were perfect has no ratio.
    """
    least = _NEGLIGIBLE * known_mean(base_squares, -1)[..., None]
    ratios = squares / np.where(base_squares > least, base_squares, np.nan)
    return 100 * np.expm1(known_mean(np.log(np.maximum(ratios[..., series], _NEGLIGIBLE)), -1))


def crps(paths: Array, actual: Array) -> Array:
    """E|X − y| − ½E|X − X'| for each entry, with the second mean over all distinct pairs of paths."""
    count = len(paths)
    ranks = 2 * np.arange(count) - count + 1
    half_spread = np.tensordot(ranks, np.sort(paths, axis=0), 1) / max(count * (count - 1), 1)
    return np.abs(paths - actual).mean(axis=0) - half_spread


def energy_score(paths: Array, actual: Array) -> Array:
    """The same with the norm over series, for each step. Paths are independent, so each is paired with the next."""
    spread = np.linalg.norm(paths - np.roll(paths, 1, axis=0), axis=-1).mean(axis=0)
    return np.linalg.norm(paths - actual, axis=-1).mean(axis=0) - spread / 2
