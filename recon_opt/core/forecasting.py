"""What can be asked of any fitted reconciler: forecasts, sample paths and intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import uncertainty
from ..arrays import Table, as_table, like
from ..bounds import Demands
from ..errors import DataError, OptionError, require_choice
from ..fitting.fitted_map import Fit
from ..solvers.numerics.maps import Array
from ..solvers.problems import NearestFeasible
from ..uncertainty import INTERVAL_METHODS, PATH_METHODS, Intervals


class Forecasting(ABC):
    @property
    @abstractmethod
    def _fitted(self) -> Fit: ...

    @abstractmethod
    def _past_errors(self, which: int) -> Array:
        """Out-of-sample errors of one of the fit's maps, periods × m."""

    def reconcile(
        self,
        base: Any,
        *,
        nonnegative: bool = False,
        lower: Any = None,
        upper: Any = None,
        fixed: Any = None,
        backend: str = "auto",
    ) -> Any:
        """Coherent forecasts, horizon × m, from base forecasts with the columns that `fitted` had.

        A data frame is matched by label and gives a data frame. A vector gives a vector. Under bounds, the result is
        the nearest coherent point that meets them: in W's metric for MinT, and the Euclidean one for other methods.

        Parameters
        ----------
        nonnegative : keep every series at zero or above.
        lower, upper : a number, one for each series, horizon × m numbers, a frame, or {name: number or one a period}.
        fixed : names of series to hold at their base forecasts, or a dict or frame of values to hold them at.
        backend : for the bounded problem: "auto", "active_set", "osqp", "ecos" or "clarabel".
        """
        table, restore = self._in_order(base)
        return restore(self._forecast(table, table.values, Demands(nonnegative, lower, upper, fixed, backend)))

    def bounded_problem(self, base: Any, **limits: Any) -> NearestFeasible:
        """The problem that `reconcile` solves under these limits. Its `to_cvxpy()` gives the statement."""
        fit, table = self._fitted, self._in_order(base)[0]
        if fit.by_horizon:
            raise OptionError("A model with a map for each horizon has a problem for each. Fit one horizon alone.")
        return Demands.of(limits).problem(fit, table, table.values, fit.apply(table.values))

    def reconcile_paths(self, paths: Any, *, periods: Any = None, **limits: Any) -> Array:
        """Reconcile sample paths of the base forecasts, paths × horizon × inputs. `limits` are `reconcile`'s.

        `periods` labels the steps, for limits that come as frames.
        """
        if np.ndim(paths) != 3:
            raise DataError(f"The paths must be paths × horizon × series, but their shape is {np.shape(paths)}.")
        shape = np.shape(paths)
        values = as_table(np.reshape(paths, (-1, shape[2])), "paths", self._fitted.inputs).values.reshape(shape)
        return self._forecast(Table(values[0], index=periods), values, Demands.of(limits))

    def sample(
        self,
        base: Any,
        paths: int = 1000,
        method: str = "bootstrap",
        *,
        seed: int = 0,
        block: int | None = None,
        spread: Any = None,
        **limits: Any,
    ) -> Array:
        """Coherent sample paths, paths × horizon × m, with the steps in order of time and the series in `names`' order.

        Parameters
        ----------
        method : "bootstrap" adds blocks of past errors, all series together. "gaussian" draws with their covariance.
        block : consecutive periods in a block; by default the horizon, up to half the errors.
        spread : a factor on the errors for each step. One-step errors understate later ones where shocks persist.
        limits : as in `reconcile`. Every path meets them.
        """
        require_choice("method", method, PATH_METHODS)
        fit, table = self._fitted, self._in_order(base)[0]
        drawn = uncertainty.draw_errors(self._step_errors(table), method, paths, seed, block)
        drawn *= uncertainty.checked_spread(spread, len(table.values))
        drawn += fit.apply(table.values)
        return Demands.of(limits).enforce(
            fit, table, np.broadcast_to(table.values, (paths, *table.values.shape)), drawn
        )

    def intervals(
        self,
        base: Any,
        level: Any = (80, 95),
        method: str = "gaussian",
        *,
        paths: int = 1000,
        seed: int = 0,
        spread: Any = None,
        **limits: Any,
    ) -> Intervals:
        """The forecasts with intervals for each series, at one or several levels in percent. Intervals nest.

        `method` is "gaussian", "bootstrap" or "conformal". Under `limits`, the first two take quantiles of `paths` that
        meet them, and conformal intervals are cut to the bounds. The rest is as in `sample`.
        """
        require_choice("method", method, INTERVAL_METHODS)
        (table, restore), demands, levels = self._in_order(base), Demands.of(limits), uncertainty.checked_levels(level)
        forecast = self._forecast(table, table.values, demands)
        if method == "bootstrap" or (method == "gaussian" and demands):
            found = uncertainty.path_limits(
                self.sample(base, paths, method, seed=seed, spread=spread, **limits), levels
            )
        else:
            route = uncertainty.gaussian_limits if method == "gaussian" else uncertainty.conformal_limits
            found = route(forecast, self._step_errors(table), levels, uncertainty.checked_spread(spread, len(forecast)))
        bounds = demands.bounds(self._fitted, table, table.values)
        lower, upper = ({each: restore(np.clip(found[each][side], *bounds)) for each in levels} for side in (0, 1))
        return Intervals(restore(forecast), lower, upper)

    def _in_order(self, base: Any) -> tuple[Table, Callable[[Array], Any]]:
        """The base forecasts in order of time, and the way back to the order and kind that they came in."""
        fit = self._fitted
        table = as_table(base, "base forecasts", fit.inputs)
        order = table.time_order()
        return table.take(order), lambda values: like(base, values[np.argsort(order)], fit.hierarchy.names)

    def _forecast(self, periods: Table, base: Array, demands: Demands) -> Array:
        return demands.enforce(self._fitted, periods, base, self._fitted.apply(base))

    def _step_errors(self, periods: Table) -> list[Array]:
        return [self._past_errors(which) for which in self._fitted.step_maps(len(periods.values))]
