"""Read prices, and turn a job's units into revenue: each bottom series' units times its price, summed upwards."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...errors import DataError, FileError, listing
from ...hierarchy import Hierarchy
from ..files.numbers import parse_numbers
from ..options import ReadOptions
from ..series.located import Located
from ..series.panel import Panel
from ..series.structure import is_formula
from .rows import Rows
from .timeline import Timeline

_HEADINGS = ("price", "unit price", "unit_price", "sell_price", "value")


def price_column(price: Any) -> str | None:
    """The name, if the prices are a column of the forecasts or the history, and not a number or a table."""
    return price if is_formula(price) and _as_number(price) is None else None


def _as_number(price: Any) -> float | None:
    try:
        return float(price) if isinstance(price, str | Real) and not os.path.isfile(str(price)) else None
    except ValueError:
        return None


@dataclass(frozen=True, eq=False)
class Prices:
    """Entry i is the price of `series[i]`, and so of its parts that have none, from its period until the next."""

    source: str
    hierarchy: Hierarchy
    series: Indices
    values: Array
    rows: tuple[Rows, Indices] | None = None  # the table and the entries' rows in it, which give their periods
    dates: "pd.Index[Any] | None" = None  # or the periods themselves

    @classmethod
    def read(cls, price: Any, tables: Mapping[str, Located], main: Panel, options: ReadOptions) -> "Prices":
        hierarchy = next(iter(tables.values())).hierarchy
        if (number := _as_number(price)) is not None:
            if not np.isfinite(number):
                raise DataError(f"`price` must be a finite number, a column or a table, not {price}.")
            return cls("`price`", hierarchy, hierarchy.bottom, np.full(hierarchy.n_bottom, number))
        if name := price_column(price):
            return cls._of_column(name, tables)
        rows = Rows(price, "prices", _HEADINGS, hierarchy, main, options)
        column = rows.take(_HEADINGS) or rows.take(rows.others() if len(rows.others()) == 1 else [])
        if column is None:
            raise FileError(f"{rows.cells.source} needs a column 'price'. It has {listing(rows.cells.columns)}.")
        rows.refuse_others("price")
        (values,) = parse_numbers(rows.cells, [column], options.decimal)
        if not np.isfinite(values).all():
            raise DataError(f"{rows.cells.where(int(np.argmin(np.isfinite(values))))} has no price. Give one.")
        found = [rows.naming.series_of(row) for row in range(len(rows))]
        places = np.repeat(np.arange(len(rows)), list(map(len, found)))
        return cls(rows.cells.source, hierarchy, np.concatenate(found), values[places], (rows, places))

    @classmethod
    def _of_column(cls, name: str, tables: Mapping[str, Located]) -> "Prices":
        for table in (tables[role] for role in ("forecasts", "history") if role in tables):
            panel = table.panel
            if (column := panel.cells.find(name)) and panel.roles.keys:
                values = parse_numbers(panel.cells, [column], panel.decimal)[0][panel.rows(np.arange(panel.size))]
                entries = np.flatnonzero(np.isfinite(values) & (True if panel.spans is None else panel.spans == 1))
                dates = panel.times.index[panel.times.codes[entries]]
                source = f"The column {column!r} of {table.source}"
                return cls(source, table.hierarchy, table.places[panel.series[entries]], values[entries], None, dates)
        raise FileError(
            f"`price` names the column {name!r}, but it is not beside the keys of the forecasts or the history, or "
            "their rows were summed. Give the prices as a table of their own."
        )

    def revenue(self, units: Array, timeline: Timeline, joint: Hierarchy) -> Array:
        """For units of the `joint` hierarchy, (paths ×) steps × m."""
        series = timeline.series
        bottom = pd.Index(self.hierarchy.names)[self.hierarchy.bottom].get_indexer(
            pd.Index(series.names)[series.bottom]
        )
        prices = np.zeros(units.shape[-2:])
        prices[timeline.steps[:, None], timeline.columns[:, series.bottom]] = self._at_bottom(timeline)[:, bottom]
        is_sold = (units != 0).reshape(-1, *prices.shape).any(axis=0)
        if len(unpriced := np.flatnonzero((np.isnan(prices) & is_sold).any(axis=0))):
            names = listing([repr(joint.names[i]) for i in unpriced])
            raise DataError(
                f"{self.source} has no price for {names}, in some period or in all. Add one, or its group's."
            )
        parts = (units * np.nan_to_num(prices))[..., joint.bottom]
        return (parts.reshape(-1, joint.n_bottom) @ joint.S.T).reshape(units.shape)

    def _at_bottom(self, timeline: Timeline) -> Array:
        """The horizon's periods × bottom series. Each has the price of the smallest series above it that has one."""
        hierarchy = self.hierarchy
        by_series = self._by_series(timeline)
        prices = by_series[:, hierarchy.bottom]
        S = hierarchy.S
        sizes = np.diff(S.indptr)
        owners = hierarchy.bottom.copy()  # the last series that gave each bottom one a price
        priced = np.setdiff1d(self.series, hierarchy.bottom)
        lacks_own = np.any(np.isnan(prices), axis=0)
        for series in priced[np.argsort(sizes[priced], kind="stable")]:
            parts = S.indices[S.indptr[series] : S.indptr[series + 1]]
            if not lacks_own[parts].any():
                continue
            for owner in np.setdiff1d(owners[parts[lacks_own[parts]]], hierarchy.bottom):
                if not np.isin(S[[owner]].indices, parts).all():
                    raise DataError(
                        f"{self.source} has prices for both {hierarchy.names[owner]!r} and "
                        f"{hierarchy.names[series]!r}, which overlap. Leave one out, or price their parts."
                    )
            prices[:, parts] = np.where(np.isnan(prices[:, parts]), by_series[:, [series]], prices[:, parts])
            owners[parts] = series
        return prices

    def _by_series(self, timeline: Timeline) -> Array:
        """The horizon's periods × all the series, with NaN where one has no price of its own."""
        starts = np.zeros(len(self.series), np.intp) if self.dates is None else timeline.index.searchsorted(self.dates)
        stops = np.full(len(starts), timeline.stop)
        order = np.arange(len(starts)) if self.dates is None else np.argsort(self.dates, kind="stable")
        if self.rows is not None:
            starts, stops, order = self._periods_of_rows(timeline)
        prices = np.full((timeline.stop - timeline.first, self.hierarchy.n_series), np.nan)
        for period, own in enumerate(prices, start=timeline.first):
            holding = order[(starts[order] <= period) & (period < stops[order])][::-1]
            series, latest = np.unique(self.series[holding], return_index=True)
            own[series] = self.values[holding[latest]]
        return prices

    def _periods_of_rows(self, timeline: Timeline) -> tuple[Indices, Indices, Indices]:
        """Each entry's first period and the one after its last; and the entries in order of time."""
        assert self.rows is not None
        rows, places = self.rows
        spans = {}
        seen: dict[tuple[int, str], int] = {}
        ranges = []
        for series, row in zip(self.series.tolist(), places.tolist(), strict=True):
            first, last = labels = rows.labels(row)
            if labels not in spans:
                start, stop = rows.periods(row, timeline)
                spans[labels] = start if first else -1, timeline.stop if first == last else stop, rows.moment(row)
            if (other := seen.setdefault((series, first), row)) != row:
                raise DataError(
                    f"{rows.cells.where(row)}: {self.hierarchy.names[series]!r} has a price already, on "
                    f"{rows.cells.row_word} {rows.cells.lines[other]}. Remove one, or give each a date."
                )
            ranges.append(spans[labels])
        starts, stops, moments = np.transpose(ranges)
        return starts, stops, np.lexsort((moments, starts))
