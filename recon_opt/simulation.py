"""A simulated chain of stores with base forecasts, for the demo, the manual and the examples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .arrays import Array
from .hierarchy import Hierarchy

__all__ = ["Simulation", "simulate", "simulate_tables"]

_SEASON = 12
_WARM_UP = 2 * _SEASON
_TRAINING = 120
_HELD_OUT = 60
_DAYS_OF_LAST_MONTH = 12  # an export is seldom made on the last day of a month
_WEEKDAY_SHARES = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])  # from Monday


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated hierarchy with its data.

    Attributes
    ----------
    hierarchy : Hierarchy
        53 series: a total, 4 regions, 12 cities and 36 stores.
    actual : DataFrame of shape (periods, m)
        Monthly sales.
    forecasts : DataFrame of shape (periods, m)
        Base forecasts, each made one month ahead by exponential smoothing.
    training : slice
        The rows that the base models were fitted on. The forecasts there are fitted values.
    held_out : slice
        The later rows.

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


def simulate(seed: int = 0, training: int = _TRAINING, held_out: int = _HELD_OUT) -> Simulation:
    """Simulate the monthly sales of 36 stores in 12 cities and 4 regions.

    Stores differ in size and season, and all feel one business cycle, which reaches each region a month after
    the last. Every series is forecast from its own past only, so the others' forecasts hold news for it.

    Parameters
    ----------
    seed : int
        Another seed simulates other data.
    training : int
        The number of months that the base models are fitted on.
    held_out : int
        The number of months after those.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate(training=48, held_out=12).forecasts.shape
    (60, 53)
    """
    hierarchy, actual = _sales(seed, _WARM_UP + training + held_out)
    forecasts, _ = _smooth(actual, _WARM_UP + training)
    actual_frame = _by_month(actual, hierarchy)
    return Simulation(hierarchy, actual_frame, _by_month(forecasts, hierarchy), slice(training), slice(training, None))


def simulate_tables(seed: int = 0) -> dict[str, pd.DataFrame]:
    """Lay out the data of `simulate` as long tables, with the key columns region, city and store.

    These are the files that `recon-opt demo --write` saves.

    Parameters
    ----------
    seed : int
        Another seed simulates other data.

    Returns
    -------
    dict of DataFrame
        "history" has the stores' monthly sales for 2010 to 2019, and "future" has them for 2020. "fitted" has every
        series' fitted values, and "forecasts" its base forecasts for 2020, made at the end of 2019. "daily" has the
        stores' sales by day, from 2010 to part of January 2020.

    Examples
    --------
    >>> list(simulate_tables()["forecasts"].columns)
    ['region', 'city', 'store', 'month', 'forecast']
    """
    origin = _WARM_UP + _TRAINING
    hierarchy, actual = _sales(seed, origin + _HELD_OUT)
    forecasts, season = _smooth(actual, origin)
    level = forecasts[origin] / season[origin]
    forecasts[origin:] = level * season[origin:]  # the level is not updated after the origin

    sales = _by_month(actual, hierarchy).iloc[:, hierarchy.bottom].round(2)
    base = _by_month(forecasts, hierarchy).round(2)
    past = slice(_TRAINING)
    next_year = slice(_TRAINING, _TRAINING + _SEASON)
    daily = _by_day(sales.iloc[: _TRAINING + 1], seed)
    return {
        "history": _long(sales.iloc[past], hierarchy, "month", "sales"),
        "fitted": _long(base.iloc[past], hierarchy, "month", "fitted"),
        "forecasts": _long(base.iloc[next_year], hierarchy, "month", "forecast"),
        "future": _long(sales.iloc[next_year], hierarchy, "month", "sales"),
        "daily": _long(daily, hierarchy, "date", "sales"),
    }


def _sales(seed: int, periods: int) -> tuple[Hierarchy, Array]:
    random = np.random.default_rng(seed)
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
    return hierarchy, hierarchy.aggregate(random.lognormal(5, 0.6, n) * np.exp(cycle + local + season + noise))


def _by_month(values: Array, hierarchy: Hierarchy) -> pd.DataFrame:
    kept = values[_WARM_UP:]
    return pd.DataFrame(kept, pd.period_range("2010-01", periods=len(kept), freq="M"), hierarchy.names)


def _by_day(monthly: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Share each month's sales among its days in whole hundredths, so that they sum back exactly."""
    random = np.random.default_rng(seed)
    months = []
    for month, sales in zip(monthly.index, monthly.to_numpy(), strict=True):
        days = pd.date_range(month.start_time, month.end_time)
        shares = random.dirichlet(40 * _WEEKDAY_SHARES[days.day_of_week], len(sales))
        hundredths = random.multinomial(np.rint(100 * sales).astype(int), shares)
        months.append(pd.DataFrame(hundredths.T / 100, days.strftime("%d/%m/%Y"), monthly.columns))
    months[-1] = months[-1].head(_DAYS_OF_LAST_MONTH)
    return pd.concat(months)


def _long(wide: pd.DataFrame, hierarchy: Hierarchy, time: str, value: str) -> pd.DataFrame:
    assert hierarchy.keys is not None
    keys = hierarchy.keys.set_axis(hierarchy.names)
    table = keys.loc[np.tile(wide.columns, len(wide))].reset_index(drop=True)
    table[time] = wide.index.astype(str).repeat(wide.shape[1])
    table[value] = wide.to_numpy().ravel()
    return table


def _autoregression(random: np.random.Generator, periods: int, count: int, memory: float, shock: float) -> Array:
    values = random.normal(0, shock, (periods, count))
    for t in range(1, periods):
        values[t] += memory * values[t - 1]
    return values


def _smooth(y: Array, seen: int) -> tuple[Array, Array]:
    """One-step exponential smoothing and its seasonal factors. Season and rate are learnt on the first `seen` rows."""
    months = np.array([y[month:seen:_SEASON].mean(axis=0) for month in range(_SEASON)])
    season = (months / months.mean(axis=0))[np.arange(len(y)) % _SEASON]
    rates = np.linspace(0.05, 0.95, 19)[:, None]
    level = np.tile((y / season)[:_SEASON].mean(axis=0), (len(rates), 1))
    forecasts = np.empty((len(y), *level.shape))
    for t in range(len(y)):
        forecasts[t] = level * season[t]
        level += rates * (y[t] / season[t] - level)
    best = np.mean((forecasts[:seen] - y[:seen, None]) ** 2, axis=0).argmin(axis=0)
    return forecasts[:, best, np.arange(y.shape[1])], season
