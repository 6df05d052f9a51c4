"""Conditioning as a map, from a table of base forecasts to paths and their means."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Table
from ..errors import ConflictError, DataError, ShortHistoryError, only_convergence_warnings
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import LinearMap
from .draws import conditioned
from .spreads import Spread, Variances
from .top_down import Groups, shared_among_items

if TYPE_CHECKING:
    from ..reconcilers.base.reconciler import Reconciler

_ONE_DEVIATION = 68.27  # percent
_DRAWS_FOR_MEAN = (1000, 10_000)  # the least and the most
_ENTRIES_FOR_MEAN = 250_000


@dataclass(frozen=True, eq=False)
class CountMap(LinearMap):
    """From a table of base forecasts to the means of the conditioned distributions about them."""

    hierarchy: Hierarchy
    reader: sparse.csr_array  # from the inputs to one forecast of each of the `series`
    series: Indices
    unreconciled: "Reconciler"  # of those series as they are. Its intervals give the sizes of their errors
    lead: int
    groups: Groups | None = None
    upper: "Reconciler | None" = None
    stated: Spread | None = None
    latest: dict[str, Any] = field(default_factory=dict)

    is_linear = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.reader.shape[0], self.hierarchy.n_series

    def apply(self, x: Array) -> Array:
        table = Table(np.atleast_2d(x))
        paths = int(np.clip(_ENTRIES_FOR_MEAN // self.hierarchy.n_series, *_DRAWS_FOR_MEAN))
        steps = self._steps(table, np.arange(len(table.values)), paths, 0)
        return np.array([self.hierarchy.S @ drawn.mean(axis=0) for drawn in steps]).reshape(*x.shape[:-1], -1)

    def draws(self, table: Table, steps: Indices, paths: int, seed: int) -> Array:
        """Paths × those steps × m."""
        return np.stack([drawn @ self.hierarchy.S.T for drawn in self._steps(table, steps, paths, seed)], axis=1)

    def _steps(self, table: Table, steps: Indices, paths: int, seed: int) -> Iterator[Indices]:
        """Each step's draws of the bottom series."""
        hierarchy = self.hierarchy
        base = table.values @ self.reader
        spread = self.stated or self._from_history(base)
        if self.groups is not None:
            columns = np.searchsorted(self.series, self.groups.series)
            totals = spread.paths_of(self.upper, base, columns, paths, seed)[..., self.groups.upper.bottom]
        least_size = float(paths)
        for step in steps.tolist():
            random = np.random.default_rng([seed, step])
            try:
                marginals = spread.marginals(base, step, self.series, hierarchy.names)
                if self.groups is None:
                    drawn, size = conditioned(hierarchy, marginals, paths, random)
                    least_size = min(least_size, size)
                else:
                    items = marginals.of_series(hierarchy.bottom)
                    drawn = shared_among_items(self.groups, totals[:, step], items, random)
            except (ConflictError, DataError) as error:
                when = f"At step {step + 1}" if table.index is None else f"In {table.period(step)}"
                raise type(error)(f"{when}: {error}") from None
            self.latest["size"] = least_size, paths
            yield drawn

    def _from_history(self, base: Array) -> Variances:
        """The errors of a later horizon do not grow any further."""
        factor = 1.0 if self.lead > 1 else None
        try:
            with only_convergence_warnings():
                found = self.unreconciled.intervals(base, _ONE_DEVIATION, spread=factor)
        except ShortHistoryError:
            return Variances(base.clip(min=0))
        return Variances((found.upper[_ONE_DEVIATION] - base) ** 2, are_from_history=True, factor=factor)
