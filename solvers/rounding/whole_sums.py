"""Find whole bottom values b with low ≤ Sb ≤ high: by a quick search, and where that fails by an integer programme.

Where the rows of S make at most two trees, S is totally unimodular. The programme is then a flow problem, which has a
whole solution whenever it has any.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, Mask

if TYPE_CHECKING:
    from .search_kernel import Lists

_LEAST_STEPS = 100
_STEPS_PER_SUM = 2
_THOROUGH = 20  # times as many steps, where a failure would cost a programme
_SECONDS = 20.0  # for one programme


class WholeSums:
    """S has whole entries. Its rows at `bottom` are the identity."""

    def __init__(self, S: sparse.csr_array, bottom: Indices) -> None:
        self._S = S
        self._bottom = bottom
        self._has_timed_out = False  # then no further programme is tried, and a failure proves nothing

    def within(self, targets: Array, start: Array, low: Array, high: Array) -> tuple[Array, Mask]:
        """Whole values of all the series, rows × m, near the targets; and which rows meet their whole limits."""
        values, is_met = self.quickly_within(targets, start, low, high, _THOROUGH)
        for row in np.flatnonzero((low <= high).all(axis=1) & ~is_met):
            if (found := self._by_programme(targets[row], low[row], high[row])) is not None:
                values[row] = found
                is_met[row] = True
        return values, is_met

    def quickly_within(
        self, targets: Array, start: Array, low: Array, high: Array, effort: int = 1
    ) -> tuple[Array, Mask]:
        """The same by the search alone, which may miss a solution."""
        bottom = self._bottom
        values = np.clip(start[:, bottom], low[:, bottom], high[:, bottom]) @ self._S.T
        is_met = ((low <= values) & (values <= high)).all(axis=1)
        if len(rows := np.flatnonzero((low <= high).all(axis=1) & ~is_met)):
            values[rows], is_met[rows] = self._searched(effort, values[rows], targets[rows], low[rows], high[rows])
        return values, is_met

    @cached_property
    def _lists(self) -> list["Lists"]:
        """Each series' parts, and each bottom series' sums."""
        from .search_kernel import Lists

        return [
            Lists(each.indptr.astype(np.intp), each.indices.astype(np.intp), each.data.astype(float))
            for each in (self._S, self._S.tocsc())
        ]

    def _searched(self, effort: int, *tables: Array) -> tuple[Array, Mask]:
        from .search_kernel import Row, search_rows

        parts_of, sums_of = self._lists
        rows = Row(*(np.array(table, order="C") for table in tables))
        most_steps = effort * (_LEAST_STEPS + _STEPS_PER_SUM * (self._S.shape[0] - len(self._bottom)))
        is_met = search_rows(parts_of, sums_of, self._bottom.astype(np.intp), rows, most_steps)
        return rows.values, is_met

    def _by_programme(self, target: Array, low: Array, high: Array) -> Array | None:
        """The variables are the steps up from the bottom targets' floors, which keeps them small."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        if self._has_timed_out:
            return None
        bottom = self._bottom
        S = sparse.csc_array(self._S)
        S.indices, S.indptr = S.indices.astype(np.int32), S.indptr.astype(np.int32)  # SciPy 1.14's HiGHS needs these
        floors = self._S @ np.floor(target[bottom])
        has_two_values = high - low == 1
        slopes = (np.abs(high - target) - np.abs(low - target)) * has_two_values  # of each series' distance
        result = milp(
            slopes @ self._S,
            integrality=np.ones(len(bottom)),
            bounds=Bounds((low - floors)[bottom], (high - floors)[bottom]),
            constraints=LinearConstraint(S, low - floors, high - floors),
            options={"time_limit": _SECONDS, "mip_rel_gap": 0.5},
        )
        self._has_timed_out = result.status == 1
        return None if result.x is None else floors + self._S @ np.rint(result.x)
