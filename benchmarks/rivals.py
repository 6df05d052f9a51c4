"""Methods and base models for `recon-opt benchmark`, as benchmarks/rivals.py:NAME. `make accuracy` uses them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from recon_opt import Auto, FittedMap, History, MinT, Reconciler


class OneStep(Reconciler):
    """Keeps a method and its intervals from the past forecasts of later horizons, which most users do not have."""

    def fit(self, *history: Any, multi_step: object = None, **options: Any) -> Self:
        return super().fit(*history, **options)


class AutoOneStep(OneStep, Auto):
    pass


class MinTOneStep(OneStep, MinT):
    pass


@dataclass(eq=False, repr=False)
class OnLatest(Reconciler):
    """A method that learns from only the latest one-step fitted values."""

    reconciler: Reconciler
    periods: int

    def learn(self, history: History) -> FittedMap:
        actual, fitted = (np.asarray(each)[-self.periods :] for each in (history.actual, history.fitted))
        return self.reconciler.map_for(History(history.hierarchy, actual, fitted))


@dataclass(eq=False, repr=False)
class Peer(Reconciler):
    """A method of hierarchicalforecast, which wants series × time, with the bottom series last."""

    kind: str
    method: str

    def learn(self, history: History) -> np.ndarray:
        from hierarchicalforecast import methods

        hierarchy = history.hierarchy
        order = np.r_[np.setdiff1d(np.arange(hierarchy.n_series), hierarchy.bottom), hierarchy.bottom]
        places = np.argsort(order)
        tables = history.base, history.actual, history.fitted
        base, actual, fitted = (np.ascontiguousarray(np.asarray(each).T[order]) for each in tables)
        model = getattr(methods, self.kind)(self.method)
        model.fit(S=hierarchy.S.toarray()[order], y_hat=base, y_insample=actual, y_hat_insample=fitted)
        return (hierarchy.S @ model.P[:, places]).T


auto_one_step = AutoOneStep()
mint_one_step = MinTOneStep()
auto_last_24 = OnLatest(Auto(), 24)
auto_last_12 = OnLatest(Auto(), 12)
mint_last_24 = OnLatest(MinT(), 24)
mint_last_12 = OnLatest(MinT(), 12)
hf_mint_shrink = Peer("MinTrace", "mint_shrink")
hf_mint_cov = Peer("MinTrace", "mint_cov")
hf_emint = Peer("MinTrace", "emint")
hf_erm = Peer("ERM", "closed")


def _trees(past: pd.DataFrame, horizon: int, season: int) -> tuple[object, pd.DataFrame, np.ndarray]:
    """One fitted model for all the series, on the lags of their seasonal differences; its data; and its forecasts."""
    from mlforecast import MLForecast
    from mlforecast.target_transforms import Differences, LocalStandardScaler
    from sklearn.ensemble import HistGradientBoostingRegressor

    T, m = past.shape
    long = pd.DataFrame({"unique_id": np.repeat(np.arange(m), T), "ds": np.tile(np.arange(T), m)})
    long["y"] = past.to_numpy().T.ravel()
    model = MLForecast(
        {"trees": HistGradientBoostingRegressor(min_samples_leaf=5, early_stopping=False)},
        freq=1,
        lags=range(1, season + 1),
        target_transforms=[Differences([season]), LocalStandardScaler()],
    )
    forecasts = model.fit(long, fitted=True).predict(horizon).trees.to_numpy().reshape(m, horizon).T
    return model, long, forecasts


def _wide(rows: pd.DataFrame, periods: int) -> np.ndarray:
    return rows.pivot(index="ds", columns="unique_id", values="trees").reindex(range(periods)).to_numpy()


def trees_in_sample(past: pd.DataFrame, horizon: int, season: int) -> tuple[np.ndarray, np.ndarray]:
    model, _, forecasts = _trees(past, horizon, season)
    return _wide(model.forecast_fitted_values(), len(past)), forecasts


def trees_with_cutoffs(past: pd.DataFrame, horizon: int, season: int) -> tuple[dict[int, np.ndarray], np.ndarray]:
    model, long, forecasts = _trees(past, horizon, season)
    earlier = model.cross_validation(long, n_windows=len(past) // 3, h=horizon, step_size=1, refit=4)
    return {lead: _wide(rows, len(past)) for lead, rows in earlier.groupby(earlier.ds - earlier.cutoff)}, forecasts
