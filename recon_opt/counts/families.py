"""Distributions of counts. A family holds those of many series, and works out their probabilities together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask

_TAIL = 1e-9
_TAIL_SCORE = 6.0
_LEAST_SLOPE = 0.5  # of quantiles against normal scores, beyond the last. Otherwise equal ones would rule all else out
_MOST_UNSEEN = 0.02  # the share of a sample's values that occur once, which estimates the chance of a new one
_WIDEST = 10**7  # counts


class Family(ABC):
    """Its members are numbered from 0. A value below zero counts as zero, and a fraction as the nearest count."""

    @abstractmethod
    def bulk(self) -> tuple[Array, Array]:
        """For each member, two values between which nearly all of it lies. They are NaN if it is no distribution."""

    @abstractmethod
    def log_masses(self, members: Indices, counts: Array, is_aggregate: Mask) -> Array:
        """The log probability of each count, under its member. For an aggregate, a density will do."""


def _log_rounded(log_below: Callable[[Array], Array], log_above: Callable[[Array], Array], counts: Array) -> Array:
    """The log probability that a continuous value rounds to each count, from the tail that keeps its digits."""
    edges = np.array([np.where(counts > 0, counts - 0.5, -np.inf), counts + 0.5])
    below = log_below(edges)
    above = log_above(edges)
    larger, smaller = np.where(below[1] < above[0], below[::-1], above)
    return np.where(larger > smaller, larger + np.log1p(-np.exp(smaller - larger)), -np.inf)


@dataclass(frozen=True, eq=False)
class OfScipy(Family):
    """One of SciPy's distributions, with an array of each parameter."""

    distribution: Any
    arguments: Sequence[Array]
    keywords: dict[str, Array]

    def bulk(self) -> tuple[Array, Array]:
        low = self._call("ppf", slice(None), _TAIL)
        return np.atleast_1d(low), np.atleast_1d(self._call("isf", slice(None), _TAIL))

    def log_masses(self, members: Indices, counts: Array, is_aggregate: Mask) -> Array:
        if self._is_discrete:
            logs = self._call("logpmf", members, counts)
            logs[counts == 0] = self._call("logcdf", members[counts == 0], counts[counts == 0])
            return logs
        logs = self._call("logpdf", members, counts)
        is_rounded = ~is_aggregate | (logs == np.inf)
        own = members[is_rounded]
        tails = (lambda x: self._call("logcdf", own, x)), (lambda x: self._call("logsf", own, x))
        logs[is_rounded] = _log_rounded(*tails, counts[is_rounded])
        return logs

    @property
    def _is_discrete(self) -> bool:
        """SciPy's newer classes have both methods. A discrete one has some mass at its median."""
        if not hasattr(self.distribution, "icdf"):
            return hasattr(self.distribution, "logpmf")
        return hasattr(self.distribution, "pmf") and bool(self.distribution.pmf(self.distribution.median()) > 0)

    def _call(self, method: str, members: Indices | slice, x: Array | float) -> Array:
        if not hasattr(self.distribution, method):
            method = {"ppf": "icdf", "isf": "iccdf", "logsf": "logccdf"}[method]
        keywords = {name: values[members] for name, values in self.keywords.items()}
        found = getattr(self.distribution, method)(x, *(values[members] for values in self.arguments), **keywords)
        return np.array(found, dtype=float)


class Tabulated(Family):
    """Each member has a table of probabilities, from its least count to its greatest."""

    def __init__(self, tables: Sequence[tuple[float, Array]]) -> None:
        self._low = np.array([low for low, _ in tables])
        self._sizes = np.array([len(masses) for _, masses in tables])
        self._starts = np.cumsum(self._sizes) - self._sizes
        with np.errstate(divide="ignore"):
            self._logs = np.log(np.concatenate([masses for _, masses in tables]))

    def bulk(self) -> tuple[Array, Array]:
        return self._low, self._low + self._sizes - 1

    def log_masses(self, members: Indices, counts: Array, is_aggregate: Mask) -> Array:
        places = (counts - self._low[members]).astype(np.intp)
        is_inside = (places >= 0) & (places < self._sizes[members])
        return np.where(is_inside, self._logs[self._starts[members] + places * is_inside], -np.inf)


def is_too_wide(values: Array) -> bool:
    return bool(np.ptp(values) > _WIDEST)


def table_of(values: Array, weights: Array | None = None) -> tuple[float, Array]:
    """The least count among the values, and the share of each count from there."""
    counts = np.rint(values).clip(min=0)
    masses = np.bincount((counts - counts.min()).astype(np.intp), weights)
    return counts.min(), masses / masses.sum()


def table_of_sample(sample: Array) -> tuple[float, Array]:
    """The same, but smoothed if the sample is too thin to fill its range. Its gaps would be taken as impossible."""
    low, masses = table_of(sample)
    size = len(sample)
    if np.sum(np.isclose(masses * size, 1)) <= _MOST_UNSEEN * size:
        return low, masses
    deviation = sample.std()
    quartiles = np.quantile(sample, [0.25, 0.75])
    bandwidth = 0.9 * min(deviation, (quartiles[1] - quartiles[0]) / 1.34) * size**-0.2  # Silverman's rule
    if bandwidth <= 1:
        return low, masses
    from scipy.signal import convolve

    # The sample is first drawn in towards its mean, so that smoothing keeps its variance.
    low, masses = table_of(sample.mean() + (sample - sample.mean()) * np.sqrt(1 - (bandwidth / deviation) ** 2))
    offsets = np.arange(-np.ceil(_TAIL_SCORE * bandwidth), np.ceil(_TAIL_SCORE * bandwidth) + 1)
    smooth = convolve(masses, np.exp(-0.5 * (offsets / bandwidth) ** 2)).clip(min=0)
    return table_of(low + offsets[0] + np.arange(len(smooth)), smooth)


class OfQuantiles(Family):
    """A member's quantiles are linear in their normal scores, between those given and beyond them."""

    def __init__(self, scores: Array, quantiles: Array) -> None:
        """`quantiles` is scores × members, ascending."""
        slopes = np.diff(quantiles, axis=0) / np.diff(scores)[:, None]
        least = np.maximum((quantiles[-1] - quantiles[0]) / (scores[-1] - scores[0]) / 2, _LEAST_SLOPE)
        first = quantiles[0] - _TAIL_SCORE * np.maximum(slopes[0], least)
        last = quantiles[-1] + _TAIL_SCORE * np.maximum(slopes[-1], least)
        self._scores = np.r_[scores[0] - _TAIL_SCORE, scores, scores[-1] + _TAIL_SCORE]
        self._knots = np.vstack([first, quantiles, last])

    def bulk(self) -> tuple[Array, Array]:
        return self._knots[0], self._knots[-1]

    def log_masses(self, members: Indices, counts: Array, is_aggregate: Mask) -> Array:
        from scipy.special import log_ndtr

        def score(values: Array) -> Array:
            above = 1 + sum(knots[members] <= values for knots in self._knots[1:-1])
            low = self._knots[above - 1, members]
            high = self._knots[above, members]
            return self._scores[above - 1] + np.diff(self._scores)[above - 1] * (values - low) / (high - low)

        return _log_rounded(lambda x: log_ndtr(score(x)), lambda x: log_ndtr(-score(x)), counts)
