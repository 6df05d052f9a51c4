"""Methods that keep one level's forecasts: bottom-up, top-down and middle-out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import as_table
from ..core.reconciler import Reconciler
from ..data.history import History
from ..errors import DataError, HierarchyError, OptionError, listing, require_choice
from ..fitting.fitted_map import DIRECT, FittedMap
from ..fitting.forecast_proportions import ForecastProportions
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices, Product, Sparse

SHARE_METHODS = ("average_proportions", "proportion_averages", "forecast_proportions")


def _shared(hierarchy: Hierarchy, source: Indices, shares: Array | None = None) -> FittedMap:
    """Each bottom series is a fixed share of one input."""
    linear = Product(Sparse.selecting(source, hierarchy.n_series, shares), Sparse(sparse.csr_array(hierarchy.S.T)))
    return FittedMap(linear, hierarchy.names, DIRECT)


@dataclass(eq=False, repr=False)
class BottomUp(Reconciler):
    """Keep the bottom series' forecasts, and sum them.

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> BottomUp().fit(h).reconcile([10, 4, 5])
    array([9., 4., 5.])
    """

    def _fit(self, history: History) -> FittedMap:
        return _shared(history.hierarchy, history.hierarchy.bottom)

    @property
    def _learns(self) -> bool:
        return False


class _Sharing(Reconciler):
    method: str
    shares: Any

    @property
    def _learns(self) -> bool:
        return self.shares is None and self.method != "forecast_proportions"

    @property
    def _needs_fitted(self) -> bool:
        return False


@dataclass(eq=False, repr=False)
class TopDown(_Sharing):
    """Keep the total's forecast, and share it among the bottom series.

    Parameters
    ----------
    method : "average_proportions" is the mean over time of a series' share, and "proportion_averages" its
        share of the sum over time; both need the actuals. "forecast_proportions" splits each parent as its
        children's base forecasts do. Where there is nothing to go by, shares are equal.
    shares : fixed shares instead: one for each bottom series, by position or by name, summing to one.
    path : for forecast proportions on crossed keys, the order of the splits, such as "state/zone/purpose".

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> TopDown("forecast_proportions").fit(h).reconcile([10, 1, 3])
    array([10. ,  2.5,  7.5])
    """

    method: str = "average_proportions"
    shares: Any = None
    path: str | None = None

    def _fit(self, history: History) -> FittedMap:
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
    level : a name in `hierarchy.levels`, its position there (0 is the top), or a list of series that
        between them cover each bottom series once.
    method, shares, path : as in `TopDown`. Given shares sum to one under each series of the level.
    """

    level: str | int | Sequence[str] = 1
    method: str = "average_proportions"
    shares: Any = None
    path: str | None = None

    def _fit(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        kept = self._kept_series(hierarchy)
        rows = hierarchy.S[kept]
        if (rows.data != 1).any() or (uneven := np.flatnonzero(rows.sum(axis=0) != 1)).size:
            which = (
                "" if (rows.data != 1).any() else f" That fails for {hierarchy.names[hierarchy.bottom[uneven[0]]]!r}."
            )
            raise HierarchyError(
                f"The series of level {self.level!r} must be plain sums that cover each bottom series once.{which} "
                "Choose another level, or list the series to keep."
            )
        return _share_out(history, kept, self.method, self.shares, self.path)

    def _kept_series(self, hierarchy: Hierarchy) -> Indices:
        level, levels = self.level, hierarchy.levels
        if isinstance(level, list | tuple | np.ndarray | pd.Index):
            positions = pd.Index(hierarchy.names).get_indexer(pd.Index([str(name) for name in level]))
            if (positions < 0).any():
                unknown = [repr(name) for name, i in zip(level, positions, strict=True) if i < 0]
                raise OptionError(f"level lists series that the hierarchy lacks: {listing(unknown)}.")
            return positions
        if isinstance(level, int | np.integer) and 0 <= level < len(levels):
            level = list(levels)[level]
        require_choice("level", level, levels)
        kept = levels[str(level)]
        # In an unbalanced tree, a branch that ends above the level keeps its own forecast.
        return np.concatenate([kept, hierarchy.bottom[abs(hierarchy.S[kept]).sum(axis=0) == 0]])


def _share_out(history: History, kept: Indices, method: str, shares: Any, path: str | None) -> FittedMap:
    require_choice("method", method, SHARE_METHODS)
    hierarchy = history.hierarchy
    group = hierarchy.S[kept].tocsc().indices  # for each bottom series, the kept series above it
    if shares is None and method == "forecast_proportions":
        return FittedMap(ForecastProportions.below(hierarchy, kept, group, path), hierarchy.names, DIRECT)
    if shares is not None:
        shares = _checked_shares(hierarchy, shares, kept, group)
    elif history.actual is None:
        raise DataError(
            f"The method {method!r} needs the history. Supply the actuals, or use forecast proportions or given shares."
        )
    else:
        parts = history.actuals.values[:, hierarchy.bottom]
        parts = parts[~np.isnan(parts).any(axis=1)]
        if not len(parts):
            raise DataError("Historical shares need a period in which all the actuals are known, and there is none.")
        fitted = _shared(hierarchy, kept[group], _historical_shares(parts, group, method))
        return replace(fitted, periods_used=np.full(hierarchy.n_series, len(parts)))
    return _shared(hierarchy, kept[group], shares)


def _historical_shares(parts: Array, group: Indices, method: str) -> Array:
    if method == "proportion_averages":
        parts = parts.sum(axis=0, keepdims=True)
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    totals = parts @ members
    informative = (np.abs(totals) > 1e-12 * (np.abs(parts) @ members))[:, group]
    summed = np.divide(parts, totals[:, group], out=np.zeros(parts.shape), where=informative).sum(axis=0)
    return np.divide(summed, informative.sum(axis=0), out=1 / np.bincount(group)[group], where=informative.any(axis=0))


def _checked_shares(hierarchy: Hierarchy, shares: Any, kept: Indices, group: Indices) -> Array:
    given = pd.Series(shares) if isinstance(shares, Mapping) else shares
    values = as_table(given, "shares", [hierarchy.names[i] for i in hierarchy.bottom]).values
    if len(values) != 1:
        raise OptionError(f"shares must hold one number for each bottom series, not {len(values)} rows.")
    sums = np.bincount(group, values[0])
    if abs(sums[worst := np.argmax(abs(sums - 1))] - 1) > 1e-6:
        raise OptionError(
            f"The shares of {hierarchy.names[kept[worst]]!r} sum to {sums[worst]:.8g}. Divide them by that sum."
        )
    return values[0] / sums[group]
