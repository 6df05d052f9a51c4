"""A simulated monthly hierarchy with base forecasts, for the demo and the examples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .hierarchy import Hierarchy
from .solvers.numerics.maps import Array

__all__ = ["Simulation", "simulate"]

_SEASON = 12
_WARM_UP = 2 * _SEASON


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated hierarchy with its data.

    Attributes
    ----------
    hierarchy : Hierarchy
    actual, forecasts : DataFrame of shape (periods, m)
        The forecasts are one step ahead.
    training, held_out : slice
        The rows that the base models saw, and the rest.

    Examples
    --------
    >>> data = simulate()
    >>> data.actual[data.training].shape
    (120, 53)
    """

    hierarchy: Hierarchy
    actual: pd.DataFrame
    forecasts: pd.DataFrame
    training: slice
    held_out: slice


def simulate(seed: int = 0, training: int = 120, held_out: int = 60) -> Simulation:
    """Simulate the monthly sales of 36 stores in 12 cities and 4 regions.

    Stores differ in size and season, and all feel one business cycle, which reaches each region a month after
    the last. Every series is forecast from its own past only, so the others' forecasts hold news for it.

    Parameters
    ----------
    seed : int
    training, held_out : int
        Numbers of months.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate(training=48, held_out=12).forecasts.shape
    (60, 53)
    """
    random = np.random.default_rng(seed)
    periods = _WARM_UP + training + held_out
    regions = ["East", "North", "South", "West"]
    stores = pd.MultiIndex.from_product([regions, ["A", "B", "C"], ["1", "2", "3"]], names=["region", "city", "store"])
    hierarchy = Hierarchy.from_keys(stores.to_frame(), "region/city/store")
    n = len(stores)
    region = np.asarray(stores.codes[0])
    month = np.arange(periods)[:, None]

    cycle = _autoregression(random, periods + len(regions), 1, 0.8, 0.06)[month + region, 0]
    local = np.repeat(_autoregression(random, periods, n // 3, 0.5, 0.04), 3, axis=1)
    season = random.uniform(0.05, 0.25, n) * np.cos(2 * np.pi * (month + random.normal(0, 1, n)) / _SEASON)
    noise = random.normal(0, 0.08, (periods, n))
    actual = hierarchy.aggregate(random.lognormal(5, 0.6, n) * np.exp(cycle + local + season + noise))

    index = pd.period_range("2010-01", periods=training + held_out, freq="M")
    actual, forecasts = (
        pd.DataFrame(values[_WARM_UP:], index, hierarchy.names)
        for values in (actual, _smooth(actual, _WARM_UP + training))
    )
    return Simulation(hierarchy, actual, forecasts, slice(training), slice(training, None))


def _autoregression(random: np.random.Generator, periods: int, count: int, memory: float, shock: float) -> Array:
    values = random.normal(0, shock, (periods, count))
    for t in range(1, periods):
        values[t] += memory * values[t - 1]
    return values


def _smooth(y: Array, seen: int) -> Array:
    """One-step exponential smoothing, with each series' season and rate learnt on the first `seen` rows."""
    months = np.array([y[month:seen:_SEASON].mean(axis=0) for month in range(_SEASON)])
    season = (months / months.mean(axis=0))[np.arange(len(y)) % _SEASON]
    rates = np.linspace(0.05, 0.95, 19)[:, None]
    level = np.tile((y / season)[:_SEASON].mean(axis=0), (len(rates), 1))
    forecasts = np.empty((len(y), *level.shape))
    for t in range(len(y)):
        forecasts[t] = level * season[t]
        level += rates * (y[t] / season[t] - level)
    best = np.mean((forecasts[:seen] - y[:seen, None]) ** 2, axis=0).argmin(axis=0)
    return forecasts[:, best, np.arange(y.shape[1])]
