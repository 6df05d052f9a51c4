"""Sums over time that need not fill a cycle, such as the calendar weeks and months of some days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..solvers.numerics.maps import Indices
from .hierarchy import Hierarchy

_SAME_SCALE = 0.8  # the least ratio of two lengths at one scale, as of months of 4 and 5 weeks


def scale_numbers(lengths: Indices) -> Indices:
    """For each length its time scale, from 0 for the longest."""
    distinct = np.unique(lengths)[::-1]
    numbers = np.cumsum(np.r_[0, distinct[1:] < _SAME_SCALE * distinct[:-1]])
    return numbers[np.searchsorted(-distinct, -lengths)]


@dataclass(frozen=True, eq=False)
class Spans:
    """Span i is the sum of `lengths[i]` periods from number `starts[i]`. It has the single periods too, in order."""

    starts: Indices
    lengths: Indices
    scales: Indices  # from 0 for the longest

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Spans × periods."""
        periods = np.concatenate(
            [np.arange(length) + start for start, length in zip(self.starts, self.lengths, strict=True)]
        )
        return sparse.csr_array((np.ones(len(periods)), periods, np.r_[0, np.cumsum(self.lengths)]))

    def columns(self, scale: int, series: int) -> Indices:
        """That scale's spans × series, as positions in the joint hierarchy."""
        return np.flatnonzero(self.scales == scale)[:, None] + len(self.starts) * np.arange(series)

    def names(self, series: Hierarchy) -> list[str]:
        """Of each series in each span. "A@7.3" names A's sum of 7 periods from the third."""
        labels = [f"{length}.{start + 1}" for start, length in zip(self.starts, self.lengths, strict=True)]
        return [f"{name}@{label}" for name in series.names for label in labels]

    def across(self, series: Hierarchy) -> Hierarchy:
        """The joint hierarchy of each series in each span."""
        levels: dict[str, Indices] = {}
        for scale in np.unique(self.scales):
            longest = self.lengths[self.scales == scale].max()
            columns = self.columns(scale, series.n_series)
            levels |= {f"{level} @ {longest}": columns[:, rows].T.ravel() for level, rows in series.levels.items()}
        bottom = self.columns(self.scales.max(), series.n_series)[:, series.bottom].T.ravel()
        S = sparse.csr_array(sparse.kron(series.S, self.matrix, format="csr"))
        return Hierarchy(S, self.names(series), bottom, None, levels)
