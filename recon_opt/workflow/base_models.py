"""Fit a base model to one series, for its forecasts and its fitted values at each horizon."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import silencing

_ORDINARY = (1e-2, 1e10)  # sizes at which the models' absolute tolerances do no harm
_EXPLOSION = 1e4  # times the largest actual
_USUAL_ERRORS = 4  # times the median one
_LONGEST_SEASON = 24  # that AutoETS fits
_AMPLE_CYCLES = 2  # with no more, the models seldom afford a season
_CLEAR_GAIN = 0.9  # in squared errors, since the harmonics were chosen on the same periods
_IN_MODEL = "in the model"
_TAKEN_OUT = "taken out first"
_NO_SEASON = "not used"
LEAST_SPARE = 6  # periods beyond one cycle, which show the noise
_RECENT_CYCLES = 6  # seasons change, so older ones are not used
_ROUNDS = 8
_NOISE_MULTIPLE = 2.0  # of its own variance, that a harmonic's square must exceed to be kept at all


class SeriesFit(NamedTuple):
    past: Array  # leads × T: row h − 1 holds the forecasts made h periods before
    ahead: Array
    season_use: str
    failure: str = ""  # why the model failed, if it did


def _ets_from_states(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    """The fit keeps its state after each period, and a forecast reads only the last state."""
    states = model.model_["states"]
    return _from_each_origin(model, len(y), leads, lambda origin: {"states": states[: origin + 1]})


def _ces_from_states(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    """The fit keeps all its states, and a forecast reads those after period "n"."""
    return _from_each_origin(model, len(y), leads, lambda origin: {"n": origin})


def _from_each_origin(model: Any, periods: int, leads: int, as_at: Callable[[int], dict[str, Any]]) -> Array:
    """Forecast from each past origin. `as_at` gives the entries of the fit that differ there."""
    whole = model.model_
    past = np.full((leads, periods + leads), np.nan)
    for origin in range(periods):
        model.model_ = whole | as_at(origin)
        past[np.arange(leads), origin + np.arange(leads)] = model.predict(leads)["mean"]
    return past[:, :periods]


def _theta_from_errors(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    """Theta is exponential smoothing with a drift, so the share α of each error stays in all later forecasts."""
    return _from_errors(y, fitted, np.r_[1.0, np.full(leads - 1, model.model_["par"]["alpha"])])


def _arima_from_errors(model: Any, y: Array, fitted: Array, leads: int) -> Array:
    from scipy.signal import lfilter

    form = model.model_["model"]
    autoregression = np.convolve(np.r_[1.0, -form["phi"]], np.r_[1.0, -form["delta"]])
    psi = lfilter(np.r_[1.0, form["theta"]], autoregression, np.eye(1, leads)[0])
    return _from_errors(y, fitted, psi)


def _from_errors(y: Array, fitted: Array, psi: Array) -> Array:
    """The error h steps ahead is a sum of the last h one-step errors, with the model's ψ weights."""
    past = np.full((len(psi), len(y)), np.nan)
    for lead in range(1, min(len(psi), len(y)) + 1):
        past[lead - 1, lead - 1 :] = y[lead - 1 :] - np.convolve(y - fitted, psi[:lead], "valid")
    return past


def _ets_has_season(model: Any) -> bool:
    return model.model_["components"][2] != "N"


def _arima_has_season(model: Any) -> bool:
    _, _, P, Q, _, _, D = model.model_["arma"]
    return bool(P or Q or D)


def _theta_has_season(model: Any) -> bool:
    return bool(model.model_.get("decompose"))


def _ces_has_season(model: Any) -> bool:
    return model.model_["seasontype"] != "N"


def _start_up_periods(model: Any) -> int:
    """Theta's first level can be any distance from the data. Count the periods until that gap has faded."""
    errors = np.abs(model.model_["residuals"])
    left_over = errors[0] * (1 - model.model_["par"]["alpha"]) ** np.arange(len(errors) // 4)
    return max(int(np.sum(left_over > _USUAL_ERRORS * np.median(errors))), 1)


def _differenced_periods(model: Any) -> int:
    """The d + Dm periods lost to differencing. The filter starts from the actuals, so it nearly copies them."""
    return len(model.model_["model"]["delta"])


class BaseModel(NamedTuple):
    statsforecast_class: str | None
    cost: float  # in ETS fits
    multi_step: Callable[[Any, Array, Array, int], Array] | None = None
    has_season: Callable[[Any], bool] | None = None
    unforecast_periods: Callable[[Any], int] | None = None  # at the start
    options: Mapping[str, str] = MappingProxyType({})  # for that class
    is_plain: bool = False  # then a long season is ignored, and none is taken out first


MODELS = {
    "ets": BaseModel("AutoETS", 1, _ets_from_states, _ets_has_season),
    "additive_ets": BaseModel("AutoETS", 1, _ets_from_states, _ets_has_season, options={"model": "AZZ"}, is_plain=True),
    "arima": BaseModel("AutoARIMA", 20, _arima_from_errors, _arima_has_season, _differenced_periods),
    "arima_as_published": BaseModel("AutoARIMA", 20, _arima_from_errors, _arima_has_season),
    "theta": BaseModel("Theta", 0.05, _theta_from_errors, _theta_has_season, _start_up_periods),
    "ces": BaseModel("AutoCES", 0.1, _ces_from_states, _ces_has_season),
    "seasonal_naive": BaseModel(None, 0),
}


def forecast_series(y: Array, horizon: int, leads: int, name: str, season: int) -> SeriesFit:
    """Unknown values are interpolated, and get no fitted value."""
    known = np.flatnonzero(~np.isnan(y))
    start = known[0]
    stop = known[-1] + 1
    filled = np.interp(np.arange(start, stop), known, y[known])
    steps = len(y) - stop + horizon
    fit = _naive(filled, steps, leads, season)
    if np.ptp(filled) == 0:
        fit.past[:] = filled[0]
    elif MODELS[name].statsforecast_class:
        try:
            fit = _with_any_season(filled, steps, leads, MODELS[name], season)
        except Exception as error:  # statsforecast raises many kinds, bare Exception among them
            fit = fit._replace(failure=str(error).strip()[:60] or type(error).__name__)
    past = np.full((leads, len(y)), np.nan)
    past[:, known] = fit.past[:, known - start]
    return fit._replace(past=past, ahead=fit.ahead[-horizon:])


def _with_any_season(y: Array, steps: int, leads: int, kind: BaseModel, season: int) -> SeriesFit:
    """Fit the model. Where it could not weigh the season up, also try it on the series less its season."""
    if kind.is_plain:
        return _automatic(y, steps, leads, kind, season if season <= _LONGEST_SEASON else 1)
    plain = _automatic(y, steps, leads, kind, season)
    was_weighed = len(y) > _AMPLE_CYCLES * season and (season <= _LONGEST_SEASON or plain.season_use == _IN_MODEL)
    if season < 2 or was_weighed or len(y) < season + LEAST_SPARE:
        return plain
    if plain.season_use == _IN_MODEL and season <= _LONGEST_SEASON:
        return plain
    found = estimate_season(y, season)
    adjusted = y - found.at(0, len(y))
    without_season = _automatic(adjusted, steps, leads, kind, 1)
    errors = found.inflation * (adjusted - without_season.past)
    compared = ~np.isnan(errors[0] + plain.past[0])
    if np.sum(errors[0, compared] ** 2) >= _CLEAR_GAIN * np.sum((y - plain.past[0])[compared] ** 2):
        return plain
    return SeriesFit(y - errors, without_season.ahead + found.at(len(y), steps), _TAKEN_OUT)


def _automatic(y: Array, steps: int, leads: int, kind: BaseModel, season: int) -> SeriesFit:
    from statsforecast import models

    size = np.abs(y).mean()
    unit = 1.0 if _ORDINARY[0] <= size <= _ORDINARY[1] else 10 ** (np.floor(np.log10(size)) - 2)
    y = y / unit
    with silencing(), np.errstate(all="ignore"):  # the warnings are of candidates that its search rejects
        model = getattr(models, str(kind.statsforecast_class))(season_length=season, **kind.options).fit(y)
        ahead = np.asarray(model.predict(steps)["mean"])
        fitted = np.asarray(model.predict_in_sample()["fitted"])
        past = kind.multi_step(model, y, fitted, leads) if leads > 1 and kind.multi_step else fitted[None]
    largest = _EXPLOSION * np.abs(y).max()
    first = kind.unforecast_periods(model) if kind.unforecast_periods else 0
    if not (np.abs(np.r_[fitted[first:], ahead]) <= largest).all():
        raise ArithmeticError("its forecasts are not finite, or explode")
    past[0] = fitted
    past = unit * np.where(np.abs(past) > largest, fitted, past)
    if kind.unforecast_periods:
        for lead in range(leads):
            past[lead, : first + lead] = np.nan
    has_season = kind.has_season is not None and kind.has_season(model)
    return SeriesFit(past, unit * ahead, _IN_MODEL if has_season else _NO_SEASON)


def _naive(y: Array, steps: int, leads: int, season: int) -> SeriesFit:
    """The naive forecast, which is seasonal where there is more than a cycle of history."""
    cycle = season if len(y) > season + 1 else 1
    past = np.full((leads, len(y)), np.nan)
    for lead in range(1, leads + 1):
        lag = cycle * math.ceil(lead / cycle)
        past[lead - 1, lag:] = y[:-lag]
    return SeriesFit(past, np.resize(y[-cycle:], steps), _IN_MODEL if cycle > 1 else _NO_SEASON)


class SeasonalPattern(NamedTuple):
    pattern: Array  # over one cycle, from the first period
    inflation: float  # errors in sample, times this, are the size of those ahead

    def at(self, start: int, count: int) -> Array:
        return self.pattern[(start + np.arange(count)) % len(self.pattern)]


def estimate_season(y: Array, season: int) -> SeasonalPattern:
    """Estimate the season by regression on a trend and all the cycle's harmonics.

    Each is shrunk by how little it stands out from the noise. So a smooth season keeps a few harmonics, and one with
    spikes keeps most.
    """
    periods = np.arange(len(y))[-_RECENT_CYCLES * season :]
    y = y[periods]
    knots = np.linspace(periods[0], periods[-1], max(len(y) // season, 1) + 1)
    trend = np.column_stack([np.interp(periods, knots, unit) for unit in np.eye(len(knots))])
    frequencies = np.arange(2, season + 1) // 2
    phases = np.pi / 2 * (np.arange(season - 1) % 2)
    harmonics = np.cos(2 * np.pi * np.outer(np.arange(season), frequencies) / season - phases)
    X = harmonics[periods % season]
    X = X - trend @ np.linalg.lstsq(trend, X)[0]
    y = y - trend @ np.linalg.lstsq(trend, y)[0]

    gram = X.T @ X
    moments = X.T @ y
    coefficients = np.linalg.lstsq(gram, moments)[0]
    noise = np.sum((y - X @ coefficients) ** 2) / (len(y) - X.shape[1] - len(knots))
    noise = max(noise, 1e-12 * np.mean(y**2), np.finfo(float).tiny)
    variances = noise / np.diag(gram)
    penalties = np.zeros(len(gram))
    for _ in range(_ROUNDS):
        unshrunk = coefficients * (1 + penalties / np.diag(gram))
        power = (np.bincount(frequencies, unshrunk**2)[1:] / np.bincount(frequencies)[1:])[frequencies - 1]
        penalties = noise / np.maximum(power - _NOISE_MULTIPLE * variances, 1e-6 * variances)
        coefficients = np.linalg.solve(gram + np.diag(penalties), moments)
    # A harmonic that is kept costs a whole degree of freedom, however it is shrunk, since the data chose it.
    leverage = np.sum(power > _NOISE_MULTIPLE * variances) / len(y)
    return SeasonalPattern(harmonics @ coefficients, float(np.sqrt((1 + leverage) / (1 - leverage))))
