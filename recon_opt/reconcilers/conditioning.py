"""Conditioning as a method, so that it has tables, bounds and backtests."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array, Indices, Table, labels_of
from ..counts.conditioning import require_counts
from ..counts.count_map import CountMap
from ..counts.spreads import Quantiles, Samples, Spread, Variances
from ..counts.top_down import Groups
from ..data.forecasts import Forecasts, averaging, mean_by_series
from ..data.history import History, with_stand_in
from ..errors import DataError, OptionError, ShortHistoryError, only_convergence_warnings
from ..fitting.by_model import table_of_inputs
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Level
from ..options import require_count
from ..planning.bounds import Bounds
from ..solvers.numerics.memory import require_memory_for_paths
from ..uncertainty.base_distribution import BaseDistribution, BaseUncertainty
from ..uncertainty.intervals import Intervals, path_ends
from .base.forecasting import ByModel
from .base.reconciler import Reconciler, require_reconciler
from .single_level import BottomUp


@dataclass(eq=False, repr=False)
class Conditioning(Reconciler):
    """Reconcile counts by `condition`, period by period. Its forecasts are the means, and its paths whole numbers.

    The base distributions are the quantiles or variances of `uncertainty`, or the sample paths of `reconcile_paths`.
    Without those they are negative binomial, with the variances of the past errors; and without a history, Poisson.

    Parameters
    ----------
    top_down : Reconciler, optional
        Reconcile the aggregates among themselves by this method. The bottom series then only share out its paths.
    level : str, int or list of str, optional
        The level whose totals are shared out. By default it is the lowest above the bottom.

    Examples
    --------
    >>> model = Conditioning(top_down=MinT()).fit(hierarchy, actual, fitted)
    >>> paths = model.sample(base, paths=50)
    >>> paths.dtype, hierarchy.incoherence(paths[0])
    (dtype('int64'), 0.0)
    """

    top_down: Reconciler | None = None
    level: Level | None = None

    any_regressors = True
    _takes_any_series = True

    @property
    def effective_size_(self) -> tuple[float, int] | None:
        """The least effective sample size among the periods of the last draws, and the number of those draws."""
        return self._maps[0].latest.get("size")

    def learn(self, history: History) -> FittedMap:
        hierarchy = history.hierarchy
        require_counts(hierarchy)
        if self.level is not None and self.top_down is None:
            raise OptionError("level is for top-down conditioning. Give the method for the upper series too.")
        has_past = history.actual is not None and history.fitted is not None
        inputs = history.forecasts(repr(self)).inputs if has_past else labels_of(history.base) or hierarchy.names
        columns = Forecasts.named(inputs, hierarchy.names)
        if (columns.series < 0).any():
            raise DataError(f"{inputs[np.argmin(columns.series)]!r} is no series of the hierarchy. Leave it out.")
        series = np.unique(columns.series)
        reader = averaging(columns.own_series, hierarchy.n_series)[:, series]
        flat = Hierarchy.from_summing_matrix(sparse.eye_array(len(series)), [hierarchy.names[i] for i in series])
        past = _past_of(history, series)
        own = CountMap(hierarchy, reader, series, BottomUp().fit(flat, *past, missing="unknown"), history.lead)
        if self.top_down is None:
            return FittedMap(own, inputs, reason="all the series at once", joins_periods=True)

        groups = Groups.of(hierarchy, self.level, series)
        if lacking := sorted(set(groups.upper.names) - set(flat.names)):
            raise DataError(f"Top-down conditioning needs a forecast of {lacking[0]!r}. Add it.")
        upper = require_reconciler(self.top_down, "top_down").clone()
        with only_convergence_warnings():  # the whole history is checked anyway
            upper.fit(groups.upper, *(table[groups.upper.names] for table in past), missing="unknown")
        reason = f"from the top down, on {groups.upper.n_bottom:,} totals from {self.top_down!r}"
        return FittedMap(replace(own, groups=groups, upper=upper), inputs, reason=reason, joins_periods=True)

    def sample(
        self,
        base: ByModel,
        paths: int = 1000,
        method: str = "bootstrap",
        *,
        seed: int = 0,
        block: int | None = None,
        spread: ArrayLike | None = None,
        uncertainty: BaseUncertainty = None,
        **bounds: Any,
    ) -> Array:
        """Draw whole, coherent paths, as paths × horizon × m. `method` and `block` have no effect."""
        if spread is not None:
            raise OptionError("Conditioning takes no spread. Give the base models' variances as uncertainty.")
        table, _ = self._in_order(base)
        return self._knowing(table, uncertainty, None)._drawn(table, paths, seed, bounds)  # noqa: SLF001

    def reconcile_paths(self, paths: ByModel, *, periods: "pd.Index[Any] | None" = None, **bounds: Any) -> Array:
        """Take the paths (paths × horizon × k) as samples of the base distributions, and draw as many coherent ones."""
        if isinstance(paths, Mapping) or np.ndim(paths) != 3:
            raise DataError("Conditioning takes the paths of one model, as an array of paths × horizon × series.")
        shape = np.shape(paths)
        samples = table_of_inputs(self._fitted, np.reshape(paths, (-1, shape[2])), "paths").values.reshape(shape)
        table = Table(samples.mean(axis=0), index=periods)
        return self._knowing(table, None, samples)._drawn(table, len(samples), 0, bounds)  # noqa: SLF001

    def save(self, path: str | Path) -> NoReturn:
        """It has no map to save."""
        raise OptionError("Conditioning learns no map, so it cannot be saved. Fit it again, which is quick.")

    def _intervals(
        self,
        base: ByModel,
        levels: list[float],
        method: str = "gaussian",
        paths: int = 1000,
        seed: int = 0,
        spread: ArrayLike | None = None,
        uncertainty: BaseUncertainty = None,
        **bounds: Any,
    ) -> Intervals:
        table, restore = self._in_order(base)
        model = self._knowing(table, uncertainty, None)
        forecast = model.reconcile(base, **bounds)
        drawn = model.sample(base, paths, seed=seed, spread=spread, **bounds)
        ends = path_ends(drawn, levels, "inverted_cdf")
        lower, upper = ({level: restore(pair[side]) for level, pair in ends.items()} for side in (0, 1))
        return Intervals(forecast, lower, upper)

    def _knowing(self, base: ByModel, uncertainty: BaseUncertainty, paths: Array | None) -> Self:
        if uncertainty is None and paths is None:
            return self
        fit = self._fitted
        table, _ = self._in_order(base)
        reader = self._maps[0].reader

        def by_series(values: Array) -> Array:
            return (values.reshape(-1, values.shape[-1]) @ reader).reshape(*values.shape[:-1], -1)

        spread: Spread
        if paths is not None:
            spread = Samples(by_series(paths - table.values))
        elif isinstance(uncertainty, Mapping):
            stated = BaseDistribution.of(uncertainty, table, fit)
            spread = Quantiles(stated.scores, by_series(stated.knots))
        else:
            spread = Variances(by_series(BaseDistribution.of(uncertainty, table, fit).deviations ** 2))
        maps = [
            replace(each, linear=replace(own, stated=spread)) for each, own in zip(fit.maps, self._maps, strict=True)
        ]
        twin = copy(self)
        vars(twin)["_state"] = replace(fit, maps=tuple(maps))
        return twin

    def _forecast(self, periods: Table, base: Array, bounds: Bounds) -> Array:
        return super()._forecast(periods, base, replace(bounds, nonnegative=True) if bounds else bounds)

    def _drawn(self, table: Table, paths: int, seed: int, bounds: dict[str, Any]) -> Array:
        fit = self._fitted
        shape = require_count("paths", paths), len(table.values), fit.hierarchy.n_series
        require_memory_for_paths(shape)
        drawn: Any = np.empty(shape, np.int64)
        for number, steps in fit.steps_by_map(len(table.values)).items():
            drawn[:, steps] = self._maps[number].draws(table, steps, paths, require_count("seed", seed, 0))
        asked = Bounds.of(bounds)
        if not replace(asked, nonnegative=False):
            return drawn
        repeated = np.broadcast_to(table.values, (paths, *table.values.shape))
        return replace(asked, nonnegative=True, integer=True).enforce(fit, table, repeated, drawn.astype(float))

    @property
    def _maps(self) -> list[CountMap]:
        return [each.linear for each in self._fitted.maps if isinstance(each.linear, CountMap)]


def _past_of(history: History, series: Indices) -> list[pd.DataFrame]:
    """Those series' actuals and past forecasts, or a stand-in model's. It is empty if there is too little history."""
    names = [history.hierarchy.names[i] for i in series]
    try:
        history = with_stand_in(history) if history.fitted is None else history
        past = history.forecasts("Conditioning", any_regressors=True)
    except ShortHistoryError:
        return []
    fitted = mean_by_series(past.values, past.own_series, history.hierarchy.n_series)
    actual = history.actuals
    return [pd.DataFrame(each[:, series], actual.index, names) for each in (actual.values, fitted)]
