"""Sums over time within one cycle, such as the quarters and months of a year."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Table, as_table
from ..calendars import require_regular
from ..errors import DataError, HierarchyError, IncompleteCycleWarning, OptionError, warn
from ..solvers.numerics.maps import Array, Indices
from .actuals import read_actuals
from .aggregation import Aggregation
from .sizes import require_cycle

Series = TypeVar("Series", bound=Aggregation)


def checked_orders(season: object, orders: Iterable[int] | None) -> tuple[int, ...]:
    """The lengths of the sums, from the longest down to 1. By default, every divisor of the season."""
    if isinstance(season, bool) or not isinstance(season, int | np.integer) or season < 2:
        raise HierarchyError(f"The season must be a whole number of periods, at least 2, not {season!r}.")
    require_cycle(int(season), 1, 1)
    small = [order for order in range(1, math.isqrt(season) + 1) if season % order == 0]
    divisors = sorted({*small, *(int(season) // order for order in small)}, reverse=True)
    wanted = set(divisors if orders is None else orders)
    if strays := wanted - set(divisors):
        raise HierarchyError(f"The order {strays.pop()!r} does not divide the season {season}. Choose from {divisors}.")
    return tuple(order for order in divisors if order in wanted or order == 1)


def temporal_summing_matrix(season: int, orders: Iterable[int]) -> sparse.csr_array:
    blocks = [sparse.kron(sparse.eye_array(season // order), np.ones((1, order))) for order in orders]
    S = sparse.csr_array(sparse.vstack(blocks))
    S.eliminate_zeros()
    return S


@dataclass(frozen=True, eq=False)
class TimeScales(Generic[Series]):
    """The layout of a temporal hierarchy: a row is a cycle, and its columns hold each series' sums of each order.

    An order is a number of periods: with months, 3 means quarters. Columns go series by series, longest sums first.
    """

    series: Series
    season: int
    orders: tuple[int, ...]

    @property
    def slot_orders(self) -> Indices:
        """The order of each of one series' columns."""
        return np.repeat(self.orders, [self.season // order for order in self.orders])

    @property
    def names(self) -> list[str]:
        slots = [f"{order}.{i + 1}" for order in self.orders for i in range(self.season // order)]
        return [f"{name}@{slot}" for name in self.series.names for slot in slots]

    def columns(self, order: int) -> Indices:
        """Places in the cycle × series."""
        slots = self.slot_orders
        return np.flatnonzero(slots == order)[:, None] + len(slots) * np.arange(self.series.n_series)

    def structure(self) -> tuple[sparse.csr_array, Indices, dict[str, Indices]]:
        """S, the bottom rows and the levels."""
        series = self.series
        require_cycle(self.season, len(self.orders), series.S.nnz)
        S = sparse.csr_array(sparse.kron(series.S, temporal_summing_matrix(self.season, self.orders), format="csr"))
        levels = {
            f"{level} @ {order}": self.columns(order)[:, members].T.ravel()
            for order in self.orders
            for level, members in series.levels.items()
        }
        return S, self.columns(1)[:, series.bottom].T.ravel(), levels

    def sums(self, actual: Any, start: int | None = None, missing: str | None = None) -> dict[int, pd.DataFrame]:
        """The actuals of the whole cycles at each order, for base models. A sum has its first period's label."""
        table = read_actuals(self.series, self._as_columns(actual), missing)
        table = table.take(table.time_order())
        require_regular(table.index)
        kept = self._whole_cycles(table, 1, start)
        return {
            order: pd.DataFrame(
                kept.to_numpy().reshape(-1, order, kept.shape[1]).sum(axis=1), kept.index[::order], kept.columns
            )
            for order in self.orders
        }

    def arrange(self, values: Any, start: int | None = None, missing: str | None = None) -> pd.DataFrame:
        """Cycles × all columns, ready for `fit` and `reconcile`.

        Parameters
        ----------
        values : actuals by period, which are summed; or {order: forecasts or fitted values at that order}.
        start : the periods that come before the first whole cycle. By default, cycles end at the last period, so that
            forecasts begin a new one. Periods that fill no cycle are left out, with an `IncompleteCycleWarning`.
        """
        if not isinstance(values, Mapping):
            return self.arrange(self.sums(values, start, missing))
        if set(values) != set(self.orders):
            raise DataError(f"Give a table for each of the orders {list(self.orders)}, not for {list(values)}.")
        tables = {}
        for order in self.orders:
            table = as_table(self._as_columns(values[order]), f"values of order {order}", self.series.names, gaps=True)
            tables[order] = self._whole_cycles(table.take(table.time_order()), order, start)
        counts = {order: len(table) * order // self.season for order, table in tables.items()}
        if len(set(counts.values())) > 1:
            raise DataError(f"The tables must cover the same cycles, but their numbers by order are {counts}.")
        arranged = np.empty((counts[1], len(self.slot_orders) * self.series.n_series))
        for order, frame in tables.items():
            arranged[:, self.columns(order).ravel()] = frame.to_numpy().reshape(len(arranged), -1)
        first = tables[1].index[:: self.season]
        dated = isinstance(first, pd.PeriodIndex | pd.DatetimeIndex)
        return pd.DataFrame(arranged, first if dated else None, self.names)

    def split(self, values: Any) -> dict[int, pd.DataFrame]:
        """The reverse of `arrange`: for each order, its periods × series, numbered from 0."""
        rows: Array = as_table(values, "values", self.names, gaps=True).values
        m = self.series.n_series
        return {
            order: pd.DataFrame(rows[:, self.columns(order)].reshape(-1, m), columns=self.series.names)
            for order in self.orders
        }

    def _as_columns(self, values: Any) -> Any:
        """One series may come as a vector over time, or under any name."""
        if self.series.n_series > 1:
            return values
        return pd.DataFrame(values).set_axis(self.series.names, axis=1) if np.size(values) == len(values) else values

    def _whole_cycles(self, table: Table, order: int, start: int | None) -> pd.DataFrame:
        count = len(table.values)
        per_cycle = self.season // order
        if start is not None and start not in range(self.season):
            raise OptionError(f"start must be a whole number from 0 to {self.season - 1}, not {start!r}.")
        first = count % per_cycle if start is None else start // order
        cycles = (count - first) // per_cycle
        if cycles < 1:
            raise DataError(f"The {count} values of order {order} do not fill one cycle of {self.season} periods.")
        last = count - first - cycles * per_cycle
        if order == 1 and (first or last):
            ends = [f"the {end} {number}" for end, number in (("first", first), ("last", last)) if number]
            warn(
                f"{' and '.join(ends).capitalize()} periods fill no cycle of {self.season}, and were left out.",
                IncompleteCycleWarning,
            )
        return Table(table.values, self.series.names, table.index).frame().iloc[first : count - last]
