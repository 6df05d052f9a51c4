"""How a base model's error in one period carries into its later forecasts, estimated from its one-step history.

Each column of fitted values f is regressed on its own past and on its past errors e:

    f[t] = constant + Σ over the lags of ( φ[lag] f[t − lag] + θ[lag] e[t − lag] )

The lags are 1 and 2, and s and s + 1 if f has a season s. That holds exactly for a random walk, AR(2), simple or
seasonal exponential smoothing, the seasonal naive forecast and the airline model, and nearly for many others.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..covariance.moments import mean_squares

_BLOCK = 1024  # columns to regress at once
_PERIODS_PER_LAG = 8
_LONGEST_SEASON = 168  # the hours in a week
_SEASON_COLUMNS = 256
_SEASONAL = 0.1  # the least autocorrelation that counts
_REWEIGHTINGS = 6
_CHECKED_STEPS = 400


@dataclass(frozen=True, eq=False)
class Carryover:
    """How one-step errors carry over into later steps of a base forecast. φ and θ are lags × k."""

    lags: list[int]
    phi: Array
    theta: Array

    def carried(self, one_step_errors: Iterable[Array], horizon: float = np.inf) -> Iterator[Array]:
        """Yield, for each step of a path, the part of its base error that comes from the one-step errors before it."""
        due: dict[int, Array] = {}
        for step, errors in enumerate(one_step_errors):
            carried = due.pop(step) if step in due else np.zeros(errors.shape)
            yield carried
            for lag, phi, theta in zip(self.lags, self.phi, self.theta, strict=True):
                if step + lag < horizon:
                    effect = phi * carried
                    effect += theta * errors
                    effect += due.get(step + lag, 0.0)
                    due[step + lag] = effect


def estimate_carryover(fitted: Array, errors: Array) -> Carryover | None:
    """Estimate the carry-over from T × k arrays with NaN in any gaps. Return None if the history is too short."""
    T, k = fitted.shape
    if T < _PERIODS_PER_LAG:
        return None
    lags = [1, 2] if T >= 2 * _PERIODS_PER_LAG else [1]
    if season := _season_of(fitted[:, :: max(k // _SEASON_COLUMNS, 1)]):
        lags = sorted({*lags, season, season + 1})
    blocks = [slice(start, start + _BLOCK) for start in range(0, k, _BLOCK)]
    coefficients = np.vstack([_regress(fitted[:, block], errors[:, block], lags) for block in blocks])
    return _without_explosions(Carryover(lags, *np.split(coefficients.T.copy(), 2)))


def _season_of(fitted: Array) -> int:
    """The shortest lag at which the changes in the fitted values repeat about as well as at any, or 0."""
    changes = np.nan_to_num(np.diff(fitted, axis=0))
    changes -= changes.mean(axis=0)
    sizes = np.sqrt(mean_squares(changes))
    changes = changes[:, sizes > 0] / sizes[sizes > 0]
    # A season must leave a third of the periods to regress on, and then some.
    lags = np.arange(2, min(2 * len(fitted) // 3 - _PERIODS_PER_LAG, _LONGEST_SEASON) + 1)
    if not len(lags) or not changes.size:
        return 0
    likeness = np.array([1 - np.mean((changes[lag:] - changes[:-lag]) ** 2) / 2 for lag in lags])
    return int(lags[np.argmax(likeness >= 0.8 * likeness.max())]) if likeness.max() > _SEASONAL else 0


def _regress(fitted: Array, errors: Array, lags: list[int]) -> Array:
    """Fit φ and θ for each column by adaptive ridge, which drops a coefficient within two standard errors of zero."""
    T = len(fitted)
    first = max(lags)
    lagged = [values[first - lag : T - lag] for values in (fitted, errors) for lag in lags]
    data = np.stack([*lagged, fitted[first:]], axis=-1).transpose(1, 0, 2)  # columns × periods × variables
    known = ~np.isnan(data).any(axis=2, keepdims=True)
    counts = known.sum(axis=1)
    data = np.where(known, data, 0.0)
    data = (data - data.sum(axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]) * known
    X = data[..., :-1]
    y = data[..., -1:]
    size = X.shape[2]
    gram = X.mT @ X
    moments = X.mT @ y
    least_penalty = 1e-10 * np.trace(gram, axis1=1, axis2=2)[:, None] + np.finfo(float).tiny
    penalties = least_penalty * np.ones(size)
    spare_periods = counts - size - 1
    for _ in range(_REWEIGHTINGS):
        coefficients = np.linalg.solve(gram + penalties[..., None] * np.eye(size), moments)
        variances = np.sum((y - X @ coefficients) ** 2, axis=1) / np.maximum(spare_periods, 1)
        penalties = least_penalty + variances / (coefficients[..., 0] ** 2 + 1e-12)
    return np.where(spare_periods > 1, coefficients[..., 0], 0.0)


def _without_explosions(found: Carryover) -> Carryover:
    """Hold an error's effect level, as exponential smoothing does, where it would outgrow that of a random trend."""
    k = found.phi.shape[1]
    impulse = (np.full(k, float(step == 0)) for step in range(_CHECKED_STEPS))
    explodes = np.zeros(k, bool)
    with np.errstate(all="ignore"):
        for step, effect in enumerate(found.carried(impulse)):
            explodes |= np.abs(effect) > 1 + step
    first_lag = np.eye(len(found.lags), 1)
    phi = np.where(explodes, first_lag, found.phi)
    theta = np.where(explodes, first_lag * found.theta[0].clip(0, 1), found.theta)
    return Carryover(found.lags, phi, theta)
