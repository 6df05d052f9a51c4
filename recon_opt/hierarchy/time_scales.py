"""Sums over time. `Spans` lays any out, and `TimeScales` those that fill a cycle, such as a year's quarters."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, Table, as_table
from ..calendars import require_regular
from ..errors import DataError, HierarchyError, IncompleteCycleWarning, OptionError, require_choice, warn
from ..solvers.problems.kronecker import Kronecker
from .actuals import read_actuals
from .sizes import require_cycle

if TYPE_CHECKING:
    from .hierarchy import Hierarchy
_SAME_SCALE = 0.8  # the least ratio of two lengths at one scale, as of months of 4 and 5 weeks
# The weight of a period in a span, from its place there and the span's length.
AGGREGATIONS: dict[str, Callable[[Indices, Indices], Array]] = {
    "sum": lambda places, lengths: np.ones(len(places)),
    "mean": lambda places, lengths: 1 / lengths,
    "first": lambda places, lengths: 1.0 * (places == 0),
    "last": lambda places, lengths: 1.0 * (places == lengths - 1),
}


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


def scale_numbers(lengths: Indices) -> Indices:
    """Number the time scale of each length, from 0 for the longest."""
    distinct = np.unique(lengths)[::-1]
    numbers = np.cumsum(np.r_[0, distinct[1:] < _SAME_SCALE * distinct[:-1]])
    return numbers[np.searchsorted(-distinct, -lengths)]


@dataclass(frozen=True, eq=False)
class Spans:
    """Span i aggregates `lengths[i]` periods from number `starts[i]`. The single periods come last, in order.

    Their joint hierarchy with some series has a column for each series in each span, series by series.
    """

    starts: Indices
    lengths: Indices
    scales: Indices  # from 0 for the longest
    numbers: Indices | None = None  # that name them, if not their first periods' places
    how: str = "sum"

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The matrix, spans × periods, that aggregates the periods into the spans."""
        ends = np.cumsum(self.lengths)
        places = np.arange(ends[-1]) - np.repeat(ends - self.lengths, self.lengths)
        weights = AGGREGATIONS[self.how](places, np.repeat(self.lengths, self.lengths))
        matrix = sparse.csr_array((weights, places + np.repeat(self.starts, self.lengths), np.r_[0, ends]))
        matrix.eliminate_zeros()  # so that a stock is known though the other periods are not
        return matrix

    @property
    def sizes(self) -> Array:
        """Each span's variance, if the periods are independent and have the variance 1."""
        return self.matrix.power(2).sum(axis=1)

    @classmethod
    def in_sequence(cls, lengths: Indices, how: str) -> "Spans":
        """Spans of one scale, each of which begins where the last one ends."""
        return cls(np.cumsum(lengths) - lengths, lengths, np.zeros(len(lengths), np.intp), how=how)

    def columns(self, scale: int, series: int) -> Indices:
        """That scale's spans × series, as positions in the joint hierarchy."""
        return np.flatnonzero(self.scales == scale)[:, None] + len(self.starts) * np.arange(series)

    def names(self, series: "Hierarchy") -> list[str]:
        """Each series in each span is named like "A@7.3", by the span's length and number."""
        numbers = self.starts if self.numbers is None else self.numbers
        labels = [f"{length}.{number + 1}" for length, number in zip(self.lengths, numbers, strict=True)]
        return [f"{name}@{label}" for name in series.names for label in labels]

    def across(self, series: "Hierarchy") -> "Hierarchy":
        """The hierarchy of these series at all these time scales."""
        levels: dict[str, Indices] = {}
        for scale in np.unique(self.scales):
            longest = self.lengths[self.scales == scale].max()
            columns = self.columns(scale, series.n_series)
            levels |= {f"{level} @ {longest}": columns[:, rows].T.ravel() for level, rows in series.levels.items()}
        bottom = self.columns(self.scales.max(), series.n_series)[:, series.bottom].T.ravel()
        S = sparse.csr_array(sparse.kron(series.S, self.matrix, format="csr"))
        kronecker = Kronecker(series.S, series.bottom, self.matrix, self.scales)
        return type(series)(S, self.names(series), bottom, None, levels, kronecker=kronecker)


@dataclass(frozen=True, eq=False)
class TimeScales:
    """The layout of a temporal hierarchy: a row is a cycle, and its columns hold each series' sums of each order.

    An order is a number of periods: with months, 3 means quarters. Columns go series by series, longest sums first.
    """

    series: "Hierarchy"
    season: int
    orders: tuple[int, ...]
    how: str = "sum"

    def __post_init__(self) -> None:
        require_choice("how", self.how, AGGREGATIONS)

    @cached_property
    def spans(self) -> Spans:
        """The sums within one cycle, each numbered among those of its order."""
        counts = [self.season // order for order in self.orders]
        lengths = np.repeat(self.orders, counts)
        starts = (np.cumsum(lengths) - lengths) % self.season
        return Spans(starts, lengths, np.repeat(np.arange(len(counts)), counts), starts // lengths, self.how)

    @property
    def slot_orders(self) -> Indices:
        """The order of each of one series' columns."""
        return self.spans.lengths

    @property
    def names(self) -> list[str]:
        return self.spans.names(self.series)

    def columns(self, order: int) -> Indices:
        """Places in the cycle × series."""
        return self.spans.columns(list(self.orders).index(order), self.series.n_series)

    def structure(self) -> tuple[sparse.csr_array, Indices, dict[str, Indices]]:
        """S, the bottom rows and the levels."""
        joint = self.spans.across(self.series)
        return joint.S, joint.bottom, joint.levels

    def sums(self, actual: Any, start: int | None = None, missing: str | None = None) -> dict[int, pd.DataFrame]:
        """The whole cycles' actuals at each order, aggregated as `how` says. Each has its first period's label."""
        table = read_actuals(self.series, self._as_columns(actual), missing)
        table = table.take(table.time_order())
        require_regular(table.index)
        kept = self._whole_cycles(table, 1, start)
        sums = {}
        for order in self.orders:
            spans = Spans.in_sequence(np.full(len(kept) // order, order), self.how)
            sums[order] = pd.DataFrame(spans.matrix @ kept.to_numpy(), kept.index[::order], kept.columns)
        return sums

    def arrange(self, values: Any, start: int | None = None, missing: str | None = None) -> pd.DataFrame:
        """Cycles × all columns, ready for `fit` and `reconcile`.

        Parameters
        ----------
        values : actuals by period, which are aggregated; or {order: forecasts or fitted values at that order}.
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
        """Name the series' columns. A single series may come as a vector over time, or under any name."""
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
