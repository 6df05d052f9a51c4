"""Methods that keep one level's forecasts: bottom-up, top-down and middle-out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Indices, Values, as_table
from ..data.history import History
from ..errors import DataError, HierarchyError, OptionError, ShortHistoryError, require_choice
from ..fitting.fitted_map import FittedMap
from ..fitting.forecast_proportions import ForecastProportions
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Level, series_of_level
from ..hierarchy.parts import bottom_names
from ..solvers.numerics.maps import Product, Sparse, product_of
from .base.reconciler import Reconciler

Shares: TypeAlias = Values | Mapping[str, float] | None


def _shared(hierarchy: Hierarchy, source: Indices, shares: Array | None = None) -> FittedMap:
    """Each bottom series is a fixed share of one input."""
    linear = Product(Sparse.selecting(source, hierarchy.n_series, shares), product_of(hierarchy.S.T))
    return FittedMap(linear, hierarchy.names)


@dataclass(eq=False, repr=False)
class BottomUp(Reconciler):
    """Keep the n bottom series' forecasts, and sum them to all m series.

    Examples
    --------
    >>> BottomUp().fit(hierarchy).reconcile([10, 4, 5])
    array([9., 4., 5.])
    """

    _reads_one_level = True

    def learn(self, history: History) -> FittedMap:
        return _shared(history.hierarchy, history.hierarchy.bottom)

    @property
    def learns(self) -> bool:
        return False


class _Sharing(Reconciler):
    method: str
    shares: Shares

    _reads_one_level = True

    @property
    def learns(self) -> bool:
        return self.shares is None and self.method != "forecast_proportions"

    @property
    def needs_fitted(self) -> bool:
        return False


@dataclass(eq=False, repr=False)
class TopDown(_Sharing):
    """Keep the total's forecast, and share it among the n bottom series.

    Parameters
    ----------
    method : {"average_proportions", "proportion_averages", "forecast_proportions"}
        The mean over time of a series' share; its share of the sum over time; or, level by level, its share of its
        siblings' base forecasts. The first two need the actuals. Where there is nothing to go by, shares are equal.
    shares : array of shape (n,) or dict, optional
        Fixed shares instead, by position or by name, summing to one.
    path : str, optional
        For forecast proportions on crossed keys, the order of the splits, such as "state/zone/purpose".

    References
    ----------
    Athanasopoulos, Ahmed and Hyndman (2009), "Hierarchical forecasts for Australian domestic tourism".

    Examples
    --------
    >>> TopDown("forecast_proportions").fit(hierarchy).reconcile([10, 1, 3])
    array([10. ,  2.5,  7.5])
    """

    method: str = "average_proportions"
    shares: Shares = None
    path: str | None = None

    def learn(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        S = hierarchy.S
        whole = np.flatnonzero((np.diff(S.indptr) == hierarchy.n_bottom) & (abs(S - (S != 0)).sum(axis=1) == 0))
        if not len(whole):
            raise HierarchyError("Top-down needs a series that is the sum of all the bottom series. Add a total.")
        total = whole[np.argmin(np.isin(whole, hierarchy.bottom))]
        return _share_out(history, np.array([total]), self.method, self.shares, self.path)


@dataclass(eq=False, repr=False)
class MiddleOut(_Sharing):
    """Keep one level's forecasts; sum them upwards, and share them downwards as `TopDown` does.

    Parameters
    ----------
    level : str, int or list of str
        A name in `hierarchy.levels`, its position there (0 is the top), or series that between them cover each of
        the n bottom series once.
    method, shares, path
        As in `TopDown`. Given shares sum to one under each series of the level.

    Examples
    --------
    >>> MiddleOut(["A", "B"], "forecast_proportions").fit(hierarchy).reconcile([10, 4, 5])
    array([9., 4., 5.])
    """

    level: Level = 1
    method: str = "average_proportions"
    shares: Shares = None
    path: str | None = None

    def learn(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        kept = series_of_level(hierarchy, self.level)
        rows = hierarchy.S[kept]
        weighted = (rows.data != 1).any()
        uneven = hierarchy.bottom[rows.sum(axis=0) != 1]
        if weighted or len(uneven):
            which = "" if weighted else f" That fails for {hierarchy.names[uneven[0]]!r}."
            raise HierarchyError(
                f"The series of level {self.level!r} must be plain sums that cover each bottom series once.{which} "
                "Choose another level, or list the series to keep."
            )
        return _share_out(history, kept, self.method, self.shares, self.path)


def _share_out(history: History, kept: Indices, method: str, shares: Shares, path: str | None) -> FittedMap:
    require_choice("method", method, SHARE_METHODS)
    hierarchy = history.hierarchy
    group = hierarchy.S[kept].tocsc().indices  # for each bottom series, the kept series above it
    if shares is not None:
        return _shared(hierarchy, kept[group], _checked_shares(hierarchy, shares, kept, group))
    historical_shares = SHARE_METHODS[method]
    if historical_shares is None:
        return FittedMap(ForecastProportions.below(hierarchy, kept, group, path), hierarchy.names)
    if history.actual is None:
        raise DataError(
            f"The method {method!r} needs the history. Supply the actuals, or use forecast proportions or given shares."
        )
    parts = history.actuals.values[:, hierarchy.bottom]
    parts = parts[~np.isnan(parts).any(axis=1)]
    if not len(parts):
        raise ShortHistoryError(
            "Historical shares need a period in which all the actuals are known, and there is none."
        )
    fitted_map = _shared(hierarchy, kept[group], historical_shares(parts, group))
    return replace(fitted_map, periods_used=np.full(hierarchy.n_series, len(parts)))


def _mean_shares(parts: Array, group: Indices) -> Array:
    """Each part's mean share of its group, over the periods where that is not zero. With none, shares are equal."""
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    totals = parts @ members
    informative = (np.abs(totals) > 1e-12 * (np.abs(parts) @ members))[:, group]
    summed = np.divide(parts, totals[:, group], out=np.zeros(parts.shape), where=informative).sum(axis=0)
    return np.divide(summed, informative.sum(axis=0), out=1 / np.bincount(group)[group], where=informative.any(axis=0))


SHARE_METHODS: dict[str, Callable[[Array, Indices], Array] | None] = {
    "average_proportions": _mean_shares,
    "proportion_averages": lambda parts, group: _mean_shares(parts.sum(axis=0, keepdims=True), group),
    "forecast_proportions": None,  # they come from the forecasts, not the history
}


def _checked_shares(hierarchy: Hierarchy, shares: Shares, kept: Indices, group: Indices) -> Array:
    given = pd.Series(shares) if isinstance(shares, Mapping) else shares
    values = as_table(given, "shares", bottom_names(hierarchy)).values
    if len(values) != 1:
        raise OptionError(f"shares must hold one number for each bottom series, not {len(values)} rows.")
    sums = np.bincount(group, values[0])
    worst = np.argmax(abs(sums - 1))
    if abs(sums[worst] - 1) > 1e-6:
        raise OptionError(
            f"The shares of {hierarchy.names[kept[worst]]!r} sum to {sums[worst]:.8g}. Divide them by that sum."
        )
    return values[0] / sums[group]
