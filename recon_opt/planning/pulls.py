"""Split the change that a fitted map makes into the pulls of its inputs.

Let r be the bottom series' base forecasts with their sums, and g = x − r each input's gap from that. Then

    f(x)_j − x_j  =  Σ_{i ≠ j} g_i B_ij  +  g_j (B_jj − 1)  +  f(r)_j − r_j
                     other forecasts        its parts          bias correction

B is made a block of rows at a time, and only each series' largest pulls are kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..data.forecasts import Forecasts, mean_by_series
from ..fitting.fitted_map import Fit
from ..solvers.numerics.maps import LinearMap

NOISE = 1e-11  # relative to the forecasts
_BLOCK_ENTRIES = 2**21
_MOST_BLOCK_ROWS = 64


class Pulls(NamedTuple):
    """Each array ends with the axes steps × m."""

    start: Array  # the base forecasts. A series without one has the sum of its parts'
    inputs: Indices  # first axis: the inputs that pull most, or −1
    amounts: Array
    of_parts: Array
    bias: Array


class _Largest:
    """For each step and series, the largest pulls so far."""

    def __init__(self, count: int, floor: Array) -> None:
        self.inputs = np.full((count, *floor.shape), -1)
        self.amounts = np.zeros(self.inputs.shape)
        self._floor = floor
        self.thresholds = floor.copy()  # that a further pull must pass

    def offer(self, source: int, steps: Indices, series: Indices, pulls: Array) -> None:
        """`pulls` is steps × series."""
        rows, columns = np.nonzero(np.abs(pulls) > self.thresholds[np.ix_(steps, series)])
        cells = steps[rows], series[columns]
        weakest = np.abs(self.amounts[:, *cells]).argmin(axis=0)
        self.inputs[weakest, *cells] = source
        self.amounts[weakest, *cells] = pulls[rows, columns]
        self.thresholds[cells] = np.maximum(np.abs(self.amounts[:, *cells]).min(axis=0), self._floor[cells])


def pulls_on(fit: Fit, base: Array, plain: Array, count: int) -> Pulls:
    """The `count` largest pulls on each forecast. `plain` is what the fit makes of `base`, which is steps × k."""
    hierarchy = fit.hierarchy
    columns = Forecasts.named(fit.inputs, hierarchy.names)
    series = columns.series
    own = mean_by_series(base, columns.own_series, hierarchy.n_series)
    coherent = np.where(np.isnan(own), plain, own)[:, hierarchy.bottom] @ hierarchy.S.T
    start = np.where(np.isnan(own), coherent, own)
    # A regressor that is no series' forecast, such as a price, pulls by its distance from its past mean.
    centres = np.array([each.input_centre + np.zeros(len(series)) for each in fit.step_maps(len(base))])
    reference = np.where(series >= 0, coherent[:, series], centres)
    gaps = base - reference
    gaps[np.abs(gaps) <= NOISE * np.abs(base)] = 0.0

    splitter = _Splitter(series, gaps, start - coherent, _Largest(count, NOISE * (np.abs(start) + np.abs(plain))))
    at_reference = np.empty(plain.shape)
    for steps, linear in _linear_pieces(fit, base):
        if not linear.is_linear:
            splitter.add_by_differences(fit, base, plain)
            at_reference = fit.apply(reference)
            break
        splitter.add_linear(linear, steps)
        at_reference[steps] = plain[steps] - linear.apply(gaps[steps])
    largest = splitter.largest
    return Pulls(start, largest.inputs, largest.amounts, splitter.of_parts, at_reference - coherent)


def _linear_pieces(fit: Fit, base: Array) -> Iterator[tuple[Indices, LinearMap]]:
    """The steps that each matrix serves. A map that chooses its weights by the forecasts has one for each step."""
    for number, steps in fit.steps_by_map(len(base)).items():
        own = fit.maps[number]
        if own.linear.is_linear or own.joins_periods:
            yield steps, own.linear
        else:
            for step in steps:
                yield np.array([step]), own.linear.near(base[step] - own.input_centre)


class _Splitter:
    def __init__(self, series: Indices, gaps: Array, own_gaps: Array, largest: _Largest) -> None:
        self._series = series  # of each input
        self._gaps = gaps  # of each input
        self._own_gaps = own_gaps  # of each series: the mean of its inputs'
        self.largest = largest
        self.of_parts = -own_gaps

    def add_linear(self, linear: LinearMap, steps: Indices) -> None:
        k, m = linear.shape
        steps = steps[self._gaps[steps].any(axis=1)]
        if not len(steps):
            return
        gaps = self._gaps[steps]
        scales = np.abs(gaps).mean(axis=1, keepdims=True)
        reaches = np.abs(gaps / scales).max(axis=0)
        sources = np.intersect1d(np.flatnonzero(reaches), linear.used_inputs())
        sources = sources[np.argsort(-reaches[sources], kind="stable")]
        size = int(np.clip(_BLOCK_ENTRIES // max(k, m), 1, _MOST_BLOCK_ROWS))
        for block in (sources[i : i + size] for i in range(0, len(sources), size)):
            units = np.zeros((len(block), k))
            units[np.arange(len(block)), block] = 1.0
            rows = np.ascontiguousarray(linear.apply(units))
            # Most coefficients are too small to give a large pull in any step.
            least = (self.largest.thresholds[steps] / scales).min(axis=0)
            for source, row in zip(block, rows, strict=True):
                is_reached = np.abs(row) * reaches[source] > least
                is_reached[self._series[source]] |= self._series[source] >= 0
                reached = np.flatnonzero(is_reached)
                self._add(source, steps, reached, np.outer(gaps[:, source], row[reached]))

    def add_by_differences(self, fit: Fit, base: Array, plain: Array) -> None:
        """For a map that is no matrix, a pull is what the forecasts lose if that one gap is closed."""
        steps = np.arange(len(base))
        for source in np.intersect1d(np.flatnonzero(self._gaps.any(axis=0)), fit.maps[0].linear.used_inputs()):
            closed = base.copy()
            closed[:, source] -= self._gaps[:, source]
            self._add(source, steps, np.arange(plain.shape[1]), plain - fit.apply(closed))

    def _add(self, source: int, steps: Indices, series: Indices, pulls: Array) -> None:
        """On its own series, an input pulls only as far as it differs from the other models. The rest is the parts'."""
        if (own := self._series[source]) >= 0:
            place = np.searchsorted(series, own)
            gaps = self._gaps[steps, source]
            shared = pulls[:, place] * self._own_gaps[steps, own] / np.where(gaps == 0, np.inf, gaps)
            self.of_parts[steps, own] += shared
            pulls[:, place] -= shared
        self.largest.offer(source, steps, series, pulls)
