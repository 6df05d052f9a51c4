"""Fit a base model to one series, for its forecasts and its fitted values at each horizon."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..solvers.numerics.maps import Array

_ORDINARY = (1e-2, 1e10)  # sizes at which the models' absolute tolerances do no harm
_EXPLOSION = 1e4  # times the largest actual


class Forecasts(NamedTuple):
    """Of one series, or with a further axis of several."""

    past: Array  # leads × T: row h − 1 holds the forecasts made h periods before
    ahead: Array


def _ets_from_states(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    """The fit keeps its state after each period, and a forecast reads only the last state."""
    whole = model.model_
    past = np.full((leads, len(y) + leads), np.nan)
    for origin in range(len(y)):
        model.model_ = whole | {"states": whole["states"][: origin + 1]}
        past[np.arange(leads), origin + np.arange(leads)] = model.predict(leads)["mean"]
    return past[:, : len(y)]


def _arima_from_errors(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    """The error h steps ahead is a sum of the last h one-step errors, with the model's ψ weights."""
    from scipy.signal import lfilter

    form = model.model_["model"]
    autoregression = np.convolve(np.r_[1.0, -form["phi"]], np.r_[1.0, -form["delta"]])
    psi = lfilter(np.r_[1.0, form["theta"]], autoregression, np.eye(1, leads)[0])
    past = np.full((leads, len(y)), np.nan)
    for lead in range(1, min(leads, len(y)) + 1):
        past[lead - 1, lead - 1 :] = y[lead - 1 :] - np.convolve(y - fitted, psi[:lead], "valid")
    return past


class BaseModel(NamedTuple):
    statsforecast_class: str | None
    cost: int  # in ETS fits
    multi_step: Callable[[Any, Array, Array, int], Array] | None = None


MODELS = {
    "ets": BaseModel("AutoETS", 1, _ets_from_states),
    "arima": BaseModel("AutoARIMA", 20, _arima_from_errors),
    "seasonal_naive": BaseModel(None, 0),
}


def forecast_series(y: Array, horizon: int, leads: int, name: str, season: int) -> tuple[Forecasts, str]:
    """Also says why the model failed, if it did. Unknown values are interpolated, and get no fitted value."""
    known = np.flatnonzero(~np.isnan(y))
    start = known[0]
    stop = known[-1] + 1
    filled = np.interp(np.arange(start, stop), known, y[known])
    steps = len(y) - stop + horizon
    made = _naive(filled, steps, leads, season)
    failure = ""
    if np.ptp(filled) == 0:
        made.past[:] = filled[0]
    elif MODELS[name].statsforecast_class:
        try:
            made = _automatic(filled, steps, leads, MODELS[name], season)
        except Exception as error:  # statsforecast raises many kinds, bare Exception among them
            failure = str(error).strip()[:60] or type(error).__name__
    past = np.full((leads, len(y)), np.nan)
    past[:, known] = made.past[:, known - start]
    return Forecasts(past, made.ahead[-horizon:]), failure


def _automatic(y: Array, steps: int, leads: int, kind: BaseModel, season: int) -> Forecasts:
    from statsforecast import models

    size = np.abs(y).mean()
    unit = 1.0 if _ORDINARY[0] <= size <= _ORDINARY[1] else 10 ** (np.floor(np.log10(size)) - 2)
    y = y / unit
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of the candidates that its search rejects
        model = getattr(models, str(kind.statsforecast_class))(season_length=season).fit(y)
        ahead = np.asarray(model.predict(steps)["mean"])
        fitted = np.asarray(model.predict_in_sample()["fitted"])
        past = kind.multi_step(model, y, fitted, leads) if leads > 1 and kind.multi_step else fitted[None]
    largest = _EXPLOSION * np.abs(y).max()
    if not (np.abs(np.r_[fitted, ahead]) <= largest).all():
        raise ArithmeticError("its forecasts are not finite, or explode")
    past[0] = fitted
    return Forecasts(unit * np.where(np.abs(past) > largest, fitted, past), unit * ahead)


def _naive(y: Array, steps: int, leads: int, season: int) -> Forecasts:
    """Seasonal, where there is more than a cycle of history."""
    cycle = season if len(y) > season + 1 else 1
    past = np.full((leads, len(y)), np.nan)
    for lead in range(1, leads + 1):
        lag = cycle * math.ceil(lead / cycle)
        past[lead - 1, lag:] = y[:-lag]
    return Forecasts(past, np.resize(y[-cycle:], steps))
