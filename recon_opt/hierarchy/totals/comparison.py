"""Compare a series with the sum of some others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices, Mask
from ..actuals import allowed_mismatch, rounding_steps

_EXACT = 1e-9
_TELLING_VALUES = 3  # different ones. Fewer could match by chance, as 10 + 20 does 30
_AMPLE_VALUES = 8


@dataclass(frozen=True, eq=False)
class Comparison:
    """A series' values, and a row for each of its supposed parts. NaN is an absent value."""

    own: Array
    parts: Array

    @cached_property
    def sums(self) -> Array:
        return np.nansum(self.parts, axis=0)

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.own)

    @property
    def ratio(self) -> float:
        """The ratio of a row's size to its siblings' sum."""
        own = np.abs(self.own[self.known]).sum()
        sums = np.abs(self.sums[self.known]).sum()
        return float(own / sums) if sums else np.inf if own else 1.0

    @property
    def distance(self) -> float:
        """The distance of a row from its siblings' sum, as a share of the sum's size."""
        gap = np.abs(self.own - self.sums)[self.known].sum()
        size = np.abs(self.sums[self.known]).sum()
        return float(gap / size) if size else np.inf if gap else 0.0

    @cached_property
    def agrees(self) -> Mask:
        """Say for each period whether the row equals its siblings' sum, to rounding."""
        values = np.nan_to_num(np.vstack([self.own, self.parts])).T
        weights = np.ones((values.shape[1], 1))
        allowed = allowed_mismatch(values, weights, rounding_steps(values) if values.any() else values[0])
        return np.abs(self.own - self.sums) <= allowed[:, 0]

    @property
    def adds_up(self) -> bool:
        """Whether the row equals the sum in every period, but for a minority in which a part is absent."""
        differs = self.known & ~self.agrees
        is_explained = np.isnan(self.parts).any(axis=0)
        return not (differs & ~is_explained).any() and 2 * differs.sum() < self.known.sum()

    @property
    def is_exact(self) -> bool:
        return bool((np.abs(self.own - self.sums) <= _EXACT * np.abs(self.own))[self.agrees].all())

    @property
    def is_telling(self) -> bool:
        """Whether it agrees in too many ways for chance."""
        return self.is_beyond_doubt or (self.is_exact and self._agreements >= _TELLING_VALUES)

    @property
    def is_beyond_doubt(self) -> bool:
        """Even if it is rounded, or is one among thousands that were tried."""
        return self._agreements >= _AMPLE_VALUES

    @property
    def _agreements(self) -> int:
        return len(np.unique(self.own[self.agrees & (self.own != 0)]))

    @property
    def surplus_parts(self) -> Indices:
        """The parts without which the others add up exactly, if there are such parts."""
        parts = np.nan_to_num(self.parts[:, self.known])
        own = self.own[self.known]
        tolerance = _EXACT * np.abs(own).max()
        choices = [np.abs(parts - (parts.sum(axis=0) - own)).max(axis=1) > tolerance]  # all but one
        if len(parts) < len(own):
            choices.append(np.linalg.lstsq(parts.T, own)[0] > 0.5)
        for is_kept in choices:
            if parts[is_kept].any(axis=1).sum() > 1 and np.abs(is_kept @ parts - own).max() <= tolerance:
                return np.flatnonzero(~is_kept & parts.any(axis=1))
        return np.zeros(0, np.intp)

    @property
    def active_parts(self) -> int:
        return int(np.nan_to_num(self.parts[:, self.known]).any(axis=1).sum())
