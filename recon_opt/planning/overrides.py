"""A planner's overrides, once their series and periods have been found among the forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..hierarchy import Hierarchy

_LEAST_PROFILE = 1e-4
_STIFFNESS = 1e-5  # on the variances of a series whose sum must change, so that it changes pro rata


@dataclass(frozen=True, eq=False)
class Override:
    """Limits on each of some forecasts, or on their sum. Forecast i is at `steps[i]` and `series[i]`."""

    where: str  # its row, for messages
    subject: str  # its series and periods, for messages
    steps: Indices
    series: Indices
    lower: float
    upper: float
    is_sum: bool = False
    is_rough: bool = False  # then whole units may be on either side of it, as with a percentage
    has_ended: bool = False  # then its series are bottom ones, whose forecasts come off their aggregates

    def limits(self, for_whole_units: bool) -> tuple[float, float]:
        if for_whole_units and self.is_rough:
            return np.floor(self.lower), np.ceil(self.upper)
        return self.lower, self.upper

    def covers(self, step: int, series: int) -> bool:
        return bool(((self.steps == step) & (self.series == series)).any())


def cells_of(overrides: Sequence[Override], shape: tuple[int, ...]) -> Mask:
    """Which forecasts they cover, as steps × series."""
    is_covered = np.zeros(shape[-2:], bool)
    for each in overrides:
        is_covered[each.steps, each.series] = True
    return is_covered


def without_ended(forecasts: Array, overrides: Sequence[Override], hierarchy: Hierarchy) -> Array:
    """The forecasts without the ended products, so that no other product makes up for them."""
    has_ended = cells_of([each for each in overrides if each.has_ended], forecasts.shape)
    if not has_ended.any():
        return forecasts
    parts = np.where(has_ended, 0.0, forecasts)[..., hierarchy.bottom]
    return (parts.reshape(-1, hierarchy.n_bottom) @ hierarchy.S.T).reshape(forecasts.shape)


class Joined(NamedTuple):
    """Several periods as one hierarchy. Its series are all m in each of the `steps`, and then the `sums`."""

    steps: Indices
    sums: Sequence[Override]
    adding: sparse.csr_array  # sums × the periods' series
    S: sparse.csr_array
    bottom: Indices

    @classmethod
    def of(cls, hierarchy: Hierarchy, sums: Sequence[Override]) -> "Joined":
        m = hierarchy.n_series
        steps = np.unique(np.concatenate([each.steps for each in sums]))
        cells = np.concatenate([np.searchsorted(steps, each.steps) * m + each.series for each in sums])
        starts = np.cumsum([0, *(len(each.steps) for each in sums)])
        adding = sparse.csr_array((np.ones(len(cells)), cells, starts), (len(sums), len(steps) * m))
        periods = sparse.kron(sparse.eye_array(len(steps)), hierarchy.S, format="csr")
        S = sparse.csr_array(sparse.vstack([periods, adding @ periods]))
        return cls(steps, sums, adding, S, np.add.outer(m * np.arange(len(steps)), hierarchy.bottom).ravel())

    def rows(self, tables: Array, of_sums: Array | None = None) -> Array:
        """Each table, horizon × m, as a row. The sums' entries are given, or else added up."""
        cells = tables[..., self.steps, :].reshape(-1, self.adding.shape[1])
        sums = cells @ self.adding.T if of_sums is None else np.broadcast_to(of_sums, (len(cells), len(self.sums)))
        return np.hstack([cells, sums])

    def put(self, rows: Array, tables: Array) -> None:
        """The reverse of `rows`."""
        tables[..., self.steps, :] = rows[:, : self.adding.shape[1]].reshape(tables[..., self.steps, :].shape)

    def variances(self, of_series: Array, rows: Array, is_broken: Mask) -> Array:
        """A series' variance in a period is in proportion to its size there, which keeps its season.

        A sum has no forecast of its own to stay near, so its variance is far above its parts'.
        """
        sizes = np.abs(rows[:, : self.adding.shape[1]]).mean(axis=0).reshape(len(self.steps), -1)
        means = sizes.mean(axis=0)
        profiles = np.divide(sizes, means, out=np.ones(sizes.shape), where=means > 0)
        variances = (of_series * np.maximum(profiles, _LEAST_PROFILE)).ravel()
        of_sums = self.adding @ variances / _STIFFNESS
        variances[is_broken @ self.adding > 0] *= _STIFFNESS
        return np.r_[variances, of_sums]
