"""A cheap model whose errors stand in for those of a base model that gave no fitted values.

It is exponential smoothing with a drift and an additive season, at the best point of a coarse grid for each series.
"""

from itertools import product

import numpy as np

from ..arrays import Array

LEAST_PERIODS = 4
_MOST_PERIODS = 208  # four years of weeks
_LEVEL_RATES = (0.05, 0.2, 0.5, 0.9)
_SEASON_RATES = (0.05, 0.25)
_SEASONS = (4, 5, 7, 12, 24, 52)  # quarters, working days, days, months, hours and weeks
_START_CYCLES = 3
_BLOCK = 1024  # series to smooth at once


def stand_in_forecasts(Y: Array) -> Array:
    """One-step forecasts of the T × m actuals, with NaN in their gaps, in the first cycle and in the far past."""
    recent = Y[-_MOST_PERIODS:]
    filled = _without_gaps(recent)
    season = _season_of(filled[:, :: max(Y.shape[1] // _BLOCK, 1)])
    forecasts = np.full(Y.shape, np.nan)
    for start in range(0, Y.shape[1], _BLOCK):
        columns = slice(start, start + _BLOCK)
        forecasts[len(Y) - len(recent) + season :, columns] = _best_forecasts(filled[:, columns], season)
    forecasts[np.isnan(Y)] = np.nan
    return forecasts


def _without_gaps(Y: Array) -> Array:
    filled = Y.copy()
    for column in np.flatnonzero(np.isnan(Y).any(axis=0)):
        known = np.flatnonzero(~np.isnan(Y[:, column]))
        filled[:, column] = np.interp(np.arange(len(Y)), known, Y[known, column]) if len(known) else 0.0
    return filled


def _season_of(Y: Array) -> int:
    """The shortest season at which the changes repeat about as well as at any, or 1."""
    changes = np.diff(Y, axis=0)
    changes -= changes.mean(axis=0)
    sizes = changes.std(axis=0)
    changes = changes[:, sizes > 0] / sizes[sizes > 0]
    seasons = [season for season in _SEASONS if 2 * season <= len(Y)]
    if not seasons or not changes.size:
        return 1
    likeness = np.array([np.mean(changes[season:] * changes[:-season]) for season in seasons])
    return seasons[np.argmax(likeness >= 0.8 * likeness.max())] if likeness.max() > 0 else 1


def _best_forecasts(Y: Array, season: int) -> Array:
    """Each series' forecasts after the first cycle, from the candidate with the least squared error."""
    drifts = np.zeros(Y.shape[1]), (Y[-season:].mean(axis=0) - Y[:season].mean(axis=0)) / (len(Y) - season)
    seasonal = [(season, rate) for rate in _SEASON_RATES if season > 1]
    best = np.zeros(Y[season:].shape)
    least = np.full(Y.shape[1], np.inf)
    for rate, drift, (cycle, season_rate) in product(_LEVEL_RATES, drifts, [(1, 0.0), *seasonal]):
        errors = _smoothing_errors(Y, rate, drift, cycle, season_rate)[season:]
        squares = np.einsum("ti,ti->i", errors, errors)
        is_better = squares < least * (1 - 1e-9)  # a tie goes to the first, in any units
        best[:, is_better] = errors[:, is_better]
        least[is_better] = squares[is_better]
    return Y[season:] - best


def _smoothing_errors(Y: Array, rate: float, drift: Array, season: int, season_rate: float) -> Array:
    count = min(_START_CYCLES, len(Y) // season)
    cycles = Y[: count * season].reshape(count, season, -1)
    level = cycles[0].mean(axis=0)
    pattern = (cycles - cycles.mean(axis=1, keepdims=True)).mean(axis=0)
    errors = np.empty(Y.shape)
    for t, actual in enumerate(Y):
        errors[t] = actual - level - pattern[t % season]
        level += rate * errors[t] + drift
        pattern[t % season] += season_rate * (1 - rate) * errors[t]
    return errors
