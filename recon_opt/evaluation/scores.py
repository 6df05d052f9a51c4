"""The scores of forecasts. Backtests and `score_table` both take theirs from here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..hierarchy import Hierarchy

ALL = "All"
NEGLIGIBLE = 1e-12
ROUNDING = 1e-9  # relative
_MOST_PAIRS = 10_000  # all those of 141 series
_PAIRS_AT_ONCE = 256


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


def in_percent(changes: ArrayLike) -> Array:
    """Relative changes in percent. Forecasts that a method leaves as they are show 0, not 1e-14."""
    return 100 * np.where(np.abs(changes) < ROUNDING, 0.0, changes)


def geometric_change(squares: Array, base_squares: Array, series: Indices) -> Array:
    """The geometric mean of those series' ratios, as a change in percent. The last axis holds all the series.

    A series whose base forecasts were perfect has no ratio.
    """
    least = NEGLIGIBLE * known_mean(base_squares, -1)[..., None]
    ratios = squares / np.where(base_squares > least, base_squares, np.nan)
    return in_percent(np.expm1(known_mean(np.log(np.maximum(ratios[..., series], NEGLIGIBLE)), -1)))


def crps(paths: Array, actual: Array) -> Array:
    """E|X − y| − ½E|X − X'| for each entry, with the second mean over all distinct pairs of paths."""
    count = len(paths)
    ranks = 2 * np.arange(count) - count + 1
    half_spread = np.tensordot(ranks, np.sort(paths, axis=0), 1) / max(count * (count - 1), 1)
    return np.abs(paths - actual).mean(axis=0) - half_spread


def rps(paths: Array, actual: Array) -> Array:
    """Σ (P(X ≤ k) − 1[y ≤ k])² over the counts k. That is the CRPS of the paths as counts: rounded, and cut at zero."""
    return crps(np.rint(paths).clip(min=0), actual)


def energy_score(paths: Array, actual: Array) -> Array:
    """The same with the norm over series, for each step. Paths are independent, so each is paired with the next."""
    spread = np.linalg.norm(paths - np.roll(paths, 1, axis=0), axis=-1).mean(axis=0)
    return np.linalg.norm(paths - actual, axis=-1).mean(axis=0) - spread / 2


def pinball(quantile: Array, probability: float, actual: Array) -> Array:
    """The loss that the true quantile at that probability minimises."""
    return (actual - quantile) * (probability - (actual < quantile))


def variogram_score(paths: Array, actual: Array) -> Array:
    """Σ (|yᵢ − yⱼ|^½ − E|Xᵢ − Xⱼ|^½)² over all i and j, for each step.

    With more than `_MOST_PAIRS` pairs, the sum is estimated from that many, the same ones in every call.
    """
    m = actual.shape[-1]
    if m * (m - 1) // 2 <= _MOST_PAIRS:
        first, second = np.triu_indices(m, 1)
    else:
        random = np.random.default_rng(0)
        first = random.integers(m, size=_MOST_PAIRS)
        second = (first + random.integers(1, m, size=_MOST_PAIRS)) % m
    by_series = np.ascontiguousarray(paths.T)  # so that a pair's values lie together
    total = np.zeros(len(actual))
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        i, j = first[start : start + _PAIRS_AT_ONCE], second[start : start + _PAIRS_AT_ONCE]
        expected = np.sqrt(np.abs(by_series[i] - by_series[j])).mean(axis=-1)
        observed = np.sqrt(np.abs(actual.T[i] - actual.T[j]))
        total += np.sum((observed - expected) ** 2, axis=0)
    return total * m * (m - 1) / max(len(first), 1)


def scored_probabilities(levels: list[float]) -> list[float]:
    """The quantiles that get a pinball loss, ascending: the median, and the ends of the intervals at those levels."""
    return sorted(round(0.5 + level / 200, 12) for level in [0, *levels, *(-level for level in levels)])
