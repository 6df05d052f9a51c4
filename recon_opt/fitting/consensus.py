"""Auto's mean of several models' forecasts of each series, which favours the accurate ones and resists a wild one.

A forecast's score is its past mean squared error, plus the square of its distance from the models' median beyond 4.5
usual errors. Both are in units of the median's own past errors. Its weight is proportional to

    1 / (its score × the geometric mean of its model's scores)²
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..data.forecasts import median_by_series, membership
from ..solvers.numerics.maps import LinearMap, Sparse

_REACH = 4.5  # usual errors
_POWER = 2.0
_BEST_SCORE = 0.5  # an in-sample error that is smaller still shows overfitting more than skill
_PRIOR_PERIODS = 2  # in which every model is taken to be as good as the median
_LEAST_SHARE = 0.01  # of the mean error
_RECENT_PERIODS = 12
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Consensus(LinearMap):
    """From k forecasts to one for each of m series. A missing one has no weight, and a series with none is NaN."""

    series: Indices  # for each input
    models: Indices  # for each input
    scores: Array  # for each input: its past mean squared error, over the median's
    errors: Array  # for each series: the root mean square of the median's past errors
    low: Array  # for each series: the range of its latest actuals, which decides between two models
    high: Array

    is_linear = False

    @classmethod
    def of(cls, series: Indices, models: Indices, Y: Array, X: Array) -> "Consensus":
        """Learn from the actuals Y (T × m) and the past forecasts X (T × k), which may have gaps, or no rows."""
        squares = (Y - median_by_series(X, series, Y.shape[1])) ** 2
        variances = np.nansum(squares, axis=0) / np.maximum(np.sum(~np.isnan(squares), axis=0), 1)
        errors = np.sqrt(variances)
        errors = np.maximum(errors, _LEAST_SHARE * errors.mean())
        own_squares = (Y[:, series] - X) ** 2
        prior = _PRIOR_PERIODS * variances[series]
        own_sums = np.nansum(own_squares, axis=0) + prior
        median_sums = np.sum(squares[:, series], axis=0, where=~np.isnan(own_squares)) + prior
        scores = np.divide(own_sums, median_sums, out=np.ones(len(series)), where=median_sums > 0)
        recent = Y[-_RECENT_PERIODS:]
        low = np.fmin.reduce(recent, axis=0, initial=np.nan)
        high = np.fmax.reduce(recent, axis=0, initial=np.nan)
        low = np.where(np.isnan(low), -np.inf, low)
        high = np.where(np.isnan(high), np.inf, high)
        return cls(series, models, np.maximum(scores, _BEST_SCORE), errors, low, high)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.series), len(self.errors)

    def apply(self, x: Array) -> Array:
        rows = np.atleast_2d(x)
        weights = self._weights(rows)
        means = (weights * np.nan_to_num(rows)) @ self._by_series
        means[weights @ self._by_series == 0] = np.nan
        return means.reshape(*x.shape[:-1], -1)

    def near(self, x: Array) -> LinearMap:
        return Sparse(sparse.csr_array(self._by_series * self._weights(x[None]).T))

    def _weights(self, rows: Array) -> Array:
        """Each forecast's share of its series, in each row."""
        is_known = ~np.isnan(rows)
        centres = self._centres(rows)
        least_error = _ROUNDING * np.fmax.reduce(np.abs(centres), axis=1, keepdims=True) + 1e-300
        distances = np.abs(rows - centres[:, self.series])
        # Without a history, only the models' own disagreement shows how large an error is usual.
        errors = self.errors[None] if self.errors.any() else median_by_series(distances, self.series, len(self.errors))
        distances /= np.maximum(errors[:, self.series], least_error)
        excess = np.nan_to_num(distances - _REACH).clip(0, 1 / _ROUNDING**2)
        log_scores = np.log(self.scores + excess**2) * is_known
        model_scores = (log_scores @ self._by_model) / np.maximum(is_known @ self._by_model, 1)
        weights = np.exp(-_POWER * (log_scores + model_scores[:, self.models]).clip(max=300)) * is_known
        totals = (weights @ self._by_series)[:, self.series]
        return weights / np.where(totals > 0, totals, 1.0)

    def _centres(self, rows: Array) -> Array:
        """The median. Of two forecasts it would be their mean, which is moved towards the one nearer to the actuals."""
        medians = median_by_series(rows, self.series, len(self.errors))
        is_pair = ~np.isnan(rows) @ self._by_series == 2
        half_gaps = np.nan_to_num(np.abs(rows - medians[:, self.series])) @ self._by_series / 2
        nearer = medians.clip(self.low, self.high).clip(medians - half_gaps, medians + half_gaps)
        return np.where(is_pair, nearer, medians)

    @cached_property
    def _by_series(self) -> sparse.csr_array:
        return membership(self.series, len(self.errors))

    @cached_property
    def _by_model(self) -> sparse.csr_array:
        return membership(self.models, int(self.models.max()) + 1)
