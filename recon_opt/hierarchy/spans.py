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

    def across(self, series: Hierarchy) -> Hierarchy:
        """Each series in each span. "A@7.3" names A's sum of 7 periods from the third."""
        labels = [f"{length}.{start + 1}" for start, length in zip(self.starts, self.lengths, strict=True)]
        names = [f"{name}@{label}" for name in series.names for label in labels]
        levels = {
            f"{level} @ {self.lengths[self.scales == scale].max()}": self.columns(scale, series.n_series)[
                :, members
            ].T.ravel()
            for scale in np.unique(self.scales)
            for level, members in series.levels.items()
        }
        bottom = self.columns(self.scales.max(), series.n_series)[:, series.bottom].T.ravel()
        return Hierarchy(
            sparse.csr_array(sparse.kron(series.S, self.matrix, format="csr")), names, bottom, None, levels
        )
