"""Find the values of a history that must not decide a fit: wild fitted values, and lone spikes in the actuals.

A large error that an actual's own jump explains is real, and so are spikes that recur. See docs/safeguards.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..hierarchy import Hierarchy

_BLOCK = 512  # columns to work on at once
_LEAST_PERIODS = 8  # with fewer, no error can be called usual
_LARGE = 0.9  # the quantile that is a series' large error
_BIAS = 0.25  # the quantile of the errors that a lasting bias raises
_SUSPECT = 3  # times the large error
_WILD = 6  # times the root mean square of the errors that are not suspect
_LONE = 10  # times as far from the series' median as any ordinary actual
_MOST_SPIKES = 3  # in one series. More are its nature
_ROUNDING = 1e-12
_DECISIVE = 10  # times the root of the sum of the series' other squared errors


class Cells(NamedTuple):
    """Some values of a table, and what stands in for each."""

    periods: Indices
    columns: Indices
    values: Array
    stand_ins: Array
    sizes: Array  # each one's error, over the root of the sum of its column's ordinary squared errors

    def where(self, chosen: Mask) -> "Cells":
        return Cells(*(each[chosen] for each in self))  # type: ignore[arg-type]


_NO_CELLS = Cells(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Outliers:
    spikes: Cells  # of the actuals, in columns of bottom series
    wild: Cells  # of the fitted values
    forecast_count: int  # the columns that could have held one

    @classmethod
    def of(cls, hierarchy: Hierarchy, Y: Array, X: Array, series: Indices, only_decisive: bool) -> "Outliers":
        """Search the actuals Y and the fitted values X, whose columns forecast those `series`. Both may have gaps."""
        forecasts = np.flatnonzero(series >= 0)
        least = max(np.sqrt(len(Y)), _WILD) if only_decisive else _WILD  # a decisive error outweighs all the others
        doubtful = _doubtful(Y, X, series, forecasts, least) if len(Y) >= _LEAST_PERIODS else forecasts[:0]
        at_bottom = doubtful[np.isin(series[doubtful], hierarchy.bottom)]
        at_bottom = at_bottom[np.unique(series[at_bottom], return_index=True)[1]]
        spikes = _joined([_spikes(Y[:, series[part]], X[:, part], series[part]) for part in _blocks(at_bottom)])
        Y = _without_spikes(hierarchy, Y, spikes)
        wild = _joined([_wild(Y[:, series[part]], X[:, part], part) for part in _blocks(doubtful)])
        found = cls(spikes, wild, len(forecasts))
        return found.decisive if only_decisive else found

    def __bool__(self) -> bool:
        return bool(len(self.spikes.periods) or len(self.wild.periods))

    def replaced(self, hierarchy: Hierarchy, Y: Array, X: Array) -> tuple[Array, Array]:
        """Y and X with the stand-ins. One that needs none is not copied."""
        if len(self.wild.periods):
            X = X.copy()
            X[self.wild.periods, self.wild.columns] = self.wild.stand_ins
        return _without_spikes(hierarchy, Y, self.spikes), X

    @property
    def decisive(self) -> "Outliers":
        """Those that would decide a fit: each far outweighs its series' other errors, or they do in most series."""
        outweighed = np.unique(self.wild.columns[self.wild.sizes > 1])
        least = 1 if len(outweighed) > max(self.forecast_count / 2, 1) else _DECISIVE
        columns = self.wild.columns[self.wild.sizes > least]
        spikes = self.spikes.where(self.spikes.sizes > _DECISIVE)
        return Outliers(spikes, self.wild.where(np.isin(self.wild.columns, columns)), self.forecast_count)


def _blocks(columns: Indices) -> list[Indices]:
    return [columns[start : start + _BLOCK] for start in range(0, len(columns), _BLOCK)]


def _joined(parts: list[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(_NO_CELLS, *parts, strict=True)))


def _doubtful(Y: Array, X: Array, series: Indices, columns: Indices, least: float) -> Indices:
    """The columns whose largest error is `least` times the mean one in half of the history. Only they are sorted."""
    found = [columns[:0]]
    for part in _blocks(columns):
        errors = _columns(Y, series[part]) - _columns(X, part)
        np.abs(errors, out=errors)
        usual = np.minimum(*(half.mean(axis=0) for half in np.array_split(errors, 2)))
        if (has_gaps := np.isnan(usual)).any():  # a half may then be empty
            usual[has_gaps] = _quantile(errors[:, has_gaps], 0.5)
        found.append(part[np.fmax.reduce(errors, axis=0) > least * usual])
    return np.concatenate(found)


def _columns(values: Array, columns: Indices) -> Array:
    """Consecutive columns are not copied."""
    return values[:, columns[0] : columns[-1] + 1] if (np.diff(columns) == 1).all() else values[:, columns]


def _quantile(values: Array, probability: float | Array) -> Array:
    """Each column's quantile without its gaps. NumPy's `nanquantile` takes one column at a time."""
    ordered = np.sort(values, axis=0)
    place = probability * np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0)
    columns = np.arange(values.shape[1])
    below = ordered[np.floor(place).astype(np.intp), columns]
    above = ordered[np.ceil(place).astype(np.intp), columns]
    return below + (above - below) * (place % 1)


def _large_errors(Y: Array, errors: Array) -> Array:
    """Each column's large error. A spike's echo can fill many periods, so the actuals' own changes put a cap on it."""
    changes = np.abs(np.diff(Y, axis=0))
    large, bias = _quantile(errors, np.array([[_LARGE], [_BIAS]]))
    return np.fmin(large, _quantile(changes, _LARGE) + bias)


def _spikes(Y: Array, X: Array, series: Indices) -> Cells:
    """Actuals that stand far apart from the others, were not foreseen, and have left no trace in the latest error."""
    distances = np.nan_to_num(np.abs(Y - _quantile(Y, 0.5)))
    farthest = np.sort(distances, axis=0)[-_MOST_SPIKES - 1 :]
    is_gap = (farthest[1:] > _LONE * farthest[:-1]) & (farthest[:-1] > 0)
    limit = np.where(is_gap, _LONE * farthest[:-1], np.inf).min(axis=0)
    if not len(apart := np.flatnonzero(is_gap.any(axis=0))):
        return _NO_CELLS
    return _unforeseen(Y[:, apart], X[:, apart], series[apart], distances[:, apart], limit[apart])


def _unforeseen(Y: Array, X: Array, series: Indices, distances: Array, limit: Array) -> Cells:
    """The spikes among actuals at those distances from their medians."""
    errors = np.abs(Y - X)
    large = _large_errors(Y, errors)
    latest = errors[-1 - np.argmax(~np.isnan(errors[::-1]), axis=0), np.arange(len(series))]
    is_spike = (distances > limit) & (errors > np.maximum(limit, _LONE * large)) & (latest <= _SUSPECT * large)
    periods, columns = np.nonzero(is_spike)
    sizes = errors[is_spike] / np.maximum(large[columns] * np.sqrt(len(Y)), 1e-100 * errors[is_spike])
    return Cells(periods, series[columns], Y[is_spike], X[is_spike], sizes)


def _without_spikes(hierarchy: Hierarchy, Y: Array, spikes: Cells) -> Array:
    if not len(spikes.periods):
        return Y
    Y = Y.copy()
    Y[spikes.periods, spikes.columns] = spikes.stand_ins
    periods = np.unique(spikes.periods)
    Y[periods] = (hierarchy.S @ Y[np.ix_(periods, hierarchy.bottom)].T).T
    return Y


def _wild(Y: Array, X: Array, places: Indices) -> Cells:
    """Fitted values far from an actual that is near one of its neighbours. Each gets an error of the usual size."""
    errors = np.abs(Y - X)
    changes = np.full((len(Y) + 1, len(places)), np.nan)
    changes[1:-1] = np.abs(np.diff(Y, axis=0))
    is_unexplained = np.fmin(changes[:-1], changes[1:]) < errors / 2
    # The explained errors are all ordinary, so they bound the usual one from below. That rules most columns out.
    squares = np.fmax(errors, 0.0) ** 2
    largest = np.max(squares * is_unexplained, axis=0)
    possible = largest * len(Y) >= _WILD**2 * np.sum(squares * ~is_unexplained, axis=0)
    return _far_beyond_usual(Y[:, possible], X[:, possible], places[possible], is_unexplained[:, possible])


def _far_beyond_usual(Y: Array, X: Array, places: Indices, is_unexplained: Mask) -> Cells:
    """The wild fitted values among those whose errors no jump of the actuals explains."""
    errors = np.abs(Y - X)
    counts = np.sum(~np.isnan(errors), axis=0)
    large = _large_errors(Y, errors)
    is_suspect = (errors > _SUSPECT * large) & is_unexplained & (large > 0)
    ordinary = np.sqrt(np.nansum(np.where(is_suspect, 0.0, errors) ** 2, axis=0))
    usual = ordinary / np.sqrt(np.maximum(counts, 1))
    has_usual = (usual > _ROUNDING * np.fmax.reduce(np.abs(Y), axis=0)) & (counts >= _LEAST_PERIODS)
    is_wild = is_suspect & (errors > _WILD * usual) & has_usual
    periods, columns = np.nonzero(is_wild)
    stand_ins = Y[is_wild] + usual[columns] * (-1.0) ** periods  # with one sign, a long echo would teach a bias
    return Cells(periods, places[columns], X[is_wild], stand_ins, errors[is_wild] / ordinary[columns])
