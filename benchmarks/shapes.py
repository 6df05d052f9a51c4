"""Large simulated hierarchies."""

import numpy as np
import pandas as pd

from recon_opt import Hierarchy


def m5() -> Hierarchy:
    """The shape of the M5 competition: 3,049 items in 10 stores, at 12 levels, which is 42,840 series."""
    item, store = np.divmod(np.arange(30_490), 10)
    dept = np.searchsorted(np.cumsum([216, 398, 823, 416, 149, 532]), item, side="right")
    keys = {"cat": np.array([0, 0, 0, 1, 1, 2, 2])[dept], "dept": dept, "item": item}
    keys |= {"state": np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2])[store], "store": store}
    return Hierarchy.from_keys(pd.DataFrame(keys), "cat/dept/item * state/store")


def tree(leaves: int) -> Hierarchy:
    leaf = np.arange(leaves)
    return Hierarchy.from_keys(pd.DataFrame({"a": leaf // 1000, "b": leaf // 20, "c": leaf}).astype(str), "a/b/c")


def sales(hierarchy: Hierarchy, periods: int, level: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Counts with common swings, and forecasts of them. A lower `level` gives more zeros."""
    random, n = np.random.default_rng(0), hierarchy.n_bottom
    size, loadings = random.lognormal(level, 1, n), random.normal(0.1, 0.1, (5, n))
    actual, forecasts = (np.empty((periods, hierarchy.n_series)) for _ in range(2))
    spread = 0.3 * np.sqrt(hierarchy.S @ size) + 0.03 * (hierarchy.S @ size)
    for t in range(periods):  # row by row, so that making the data does not set the peak of memory
        mean = size * np.exp(random.normal(size=5) @ loadings)
        actual[t] = hierarchy.S @ random.poisson(mean * np.exp(0.05 * random.normal()))
        forecasts[t] = hierarchy.S @ mean + spread * random.normal(size=len(spread))
    return actual, forecasts


def long_frame(hierarchy: Hierarchy, start: int, **columns: np.ndarray) -> pd.DataFrame:
    """As the Nixtla libraries have them."""
    periods = len(next(iter(columns.values())))
    days = pd.date_range("2020-01-01", periods=start + periods)[start:]
    labels = {
        "unique_id": np.repeat(np.array(hierarchy.names, object), periods),
        "ds": np.tile(days, hierarchy.n_series),
    }
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})
