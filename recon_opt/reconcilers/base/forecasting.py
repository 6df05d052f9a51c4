"""What can be asked of any fitted reconciler: forecasts, sample paths and intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...arrays import Array, Indices, SameKind, Table, Values, like
from ...data.sources import is_by_model
from ...errors import (
    DataError,
    OptionError,
    ShortHistoryError,
    UnusedHistoryWarning,
    collecting,
    require_choice,
    warn,
)
from ...fitting.by_model import shares_of_plan, table_by_model, table_of_inputs, template_of
from ...fitting.fitted_map import Fit
from ...fitting.other_models import for_models
from ...fitting.overfitting import warn_of_small_errors
from ...fitting.past_errors import PastErrors
from ...options import require_count
from ...planning.bounds import Bound, Bounds, Fixed
from ...planning.explanation import explanation
from ...planning.naming import series_named
from ...planning.overrides import Override
from ...solvers.numerics.memory import require_memory_for_paths
from ...solvers.problems import NearestFeasible
from ...uncertainty.base_distribution import BaseDistribution, BaseUncertainty, checked_probability
from ...uncertainty.intervals import (
    FORMULAS,
    INTERVAL_METHODS,
    PATH_METHODS,
    Intervals,
    checked_spread,
    ends_about,
    ends_holding,
    ends_of_steps,
    path_ends,
)
from ...uncertainty.steps import StepErrors

ByModel: TypeAlias = Values | Mapping[str, Values]  # one table, or one for each named model
Method = TypeVar("Method", bound=Callable[..., Any])

_FEWER_PATHS = "Ask for fewer paths, or for Gaussian intervals without bounds."


def _for_any_models(method: Method) -> Method:
    """Run the method on a fit that takes the models which its base forecasts name."""

    @wraps(method)
    def call(self: "Forecasting", base: ByModel, *arguments: Any, **options: Any) -> Any:
        return method(self._taking(base), base, *arguments, **options)

    return cast(Method, call)


class Forecasting(ABC):
    @property
    @abstractmethod
    def _fitted(self) -> Fit: ...

    @abstractmethod
    def _past_errors(self) -> PastErrors:
        """Raises a `ShortHistoryError` if the history has none."""

    @_for_any_models
    def reconcile(
        self,
        base: ByModel,
        *,
        nonnegative: bool = False,
        lower: Bound = None,
        upper: Bound = None,
        fixed: Fixed = None,
        backend: str = "auto",
        integer: bool = False,
        overrides: Sequence[Override] = (),
    ) -> SameKind:
        """Make base forecasts coherent.

        Under bounds, the result is the nearest coherent point that meets them: in W's metric for MinT. Other
        methods share the change by the variances of the series' base errors, or equally if they had no history. A
        statement of the forecasts is solved with the bounds as constraints.

        Parameters
        ----------
        base : array or data frame of shape (horizon, k) or (k,), or dict
            With the columns that `fitted` had. A data frame is matched by label. Several models' tables, by name, make
            one plan. A model that had no fitted values counts as one more of the same accuracy.
        nonnegative : bool
            Keep every series at zero or above.
        lower, upper : number, array, data frame or dict
            A number, one for each series, horizon × m numbers, or {name: a number, or one for each period}.
        fixed : list, dict or data frame
            Names of series to hold at their base forecasts, or values to hold them at. Across time scales, here and
            in the bounds, "A" names A's single periods and "A@3" its sums of 3.
        backend : {"auto", "active_set", "osqp", "ecos", "clarabel"}
            For the bounded problem.
        integer : bool
            Give whole numbers that add up exactly and meet the bounds. If some series has to move by 1 or more, which
            takes more than two crossed trees or bounds that are not whole, a `RoundingWarning` says by how much.
        overrides : list
            As `tables.Inputs.bounds_for` makes them from a table.

        Returns
        -------
        array or data frame of shape (horizon, m) or (m,)
            Of the same kind as `base`.

        Examples
        --------
        >>> MinT("ols").fit(hierarchy).reconcile([10, -4, 5], nonnegative=True).round(9)
        array([7.5, 0. , 7.5])
        >>> BottomUp().fit(hierarchy).reconcile([10, 4.4, 5.3], integer=True)
        array([10,  5,  5])
        """
        table, restore = self._in_order(base)
        bounds = Bounds(nonnegative, lower, upper, fixed, backend, integer, overrides)
        return restore(self._forecast(table, table.values, bounds))

    @_for_any_models
    def explain(
        self, base: ByModel, *, series: str | Sequence[str] | None = None, top: int = 3, **bounds: Any
    ) -> pd.DataFrame:
        """Split each forecast's change into parts that add up to it.

        A base forecast pulls by its gap from the sum of its parts' forecasts, times its coefficient. What the method
        would change even if they all added up is the bias correction. No m × m array is formed.

        Parameters
        ----------
        base, **bounds
            As in `reconcile`.
        series : str or list of str, optional
            Explain only these.
        top : int
            How many forecasts to name for each.

        Returns
        -------
        DataFrame
            With a row for each `series`, `period` and `part`, whose `change`s sum to `reconciled` − `base`. A part is
            a "forecast", which `source` names; "its parts"; "other forecasts"; "bias correction"; "bounds";
            "overrides"; or "rounding". Parts of zero are left out. `plots.waterfall` draws it.

        Examples
        --------
        >>> MinT("ols").fit(hierarchy).explain([12, 4, 5], upper={"B": 5})[["series", "part", "source", "change"]]
          series       part source  change
        0  Total  its parts           -1.0
        1  Total     bounds           -0.5
        2      A   forecast  Total     1.0
        3      A     bounds            0.5
        4      B   forecast  Total     1.0
        5      B     bounds           -1.0
        """
        fit = self._fitted
        names = fit.hierarchy.names
        table, _ = self._in_order(base)
        require_learnt_forecasts(self, fit, base)
        listed = names if series is None else list(dict.fromkeys(map(str, np.array(series, object, ndmin=1))))
        chosen = series_named("series", listed, names)
        return explanation(fit, table, Bounds.of(bounds), require_count("top", top), chosen)

    @_for_any_models
    def model_weights(self, base: ByModel) -> "pd.Series[float]":
        """Get each model's share of the plan: of the plan's change, if all the forecasts rose by the same percentage.

        Parameters
        ----------
        base : dict
            Several models' forecasts, as in `reconcile`.

        Returns
        -------
        pandas.Series
            By model, with the sum 1. A regression, or MinT with correlated errors, can give a negative weight.

        Examples
        --------
        >>> BottomUp().fit(hierarchy).model_weights({"ets": [9, 3, 3], "sales": [4, 1, 1]}).to_dict()
        {'ets': 0.75, 'sales': 0.25}
        """
        table, _ = self._in_order(base)
        return shares_of_plan(self._fitted, table.values)

    @_for_any_models
    def bounded_problem(self, base: ByModel, **bounds: Any) -> NearestFeasible:
        """State the problem that `reconcile` solves under bounds.

        Parameters
        ----------
        base, **bounds
            As in `reconcile`.

        Returns
        -------
        NearestFeasible
            With a row for each period. Its `to_cvxpy()` gives the statement.

        Examples
        --------
        >>> MinT("ols").fit(hierarchy).bounded_problem([12, 4, 5], upper=10).violation()
        array([1.])
        """
        fit = self._fitted
        table, _ = self._in_order(base)
        if fit.by_horizon:
            raise OptionError("A model with a map for each horizon has a problem for each. Fit one horizon alone.")
        asked = Bounds.of(bounds)
        return asked.region(fit, table, table.values).problem(asked.targets(fit, table, table.values))

    def reconcile_paths(self, paths: ByModel, *, periods: "pd.Index[Any] | None" = None, **bounds: Any) -> Array:
        """Reconcile sample paths of the base forecasts.

        Parameters
        ----------
        paths : array of shape (paths, horizon, k), or a dict of them by model
            Each is reconciled as a table of base forecasts would be.
        periods : pandas.Index, optional
            The steps' labels, for bounds that come as data frames.
        **bounds
            As in `reconcile`.

        Returns
        -------
        ndarray of shape (paths, horizon, m)

        Examples
        --------
        >>> MinT("ols").fit(hierarchy).reconcile_paths([[[12, 4, 5]]])
        array([[[11.,  5.,  6.]]])
        """
        given: Any = paths
        shapes = {np.shape(own) for own in (given.values() if is_by_model(given) else [given])}
        shape = shapes.pop()
        if len(shape) != 3 or shapes:
            raise DataError(f"The paths must be paths × horizon × series, but their shape is {shape}, or varies.")
        if is_by_model(given):
            rows: Any = {model: np.reshape(own, (-1, shape[2])) for model, own in given.items()}
        else:
            rows = np.reshape(given, (-1, shape[2]))
        require_learnt_forecasts(self, self._fitted)
        model = self._taking(rows)
        values = table_of_inputs(model._fitted, rows, "paths").values.reshape(*shape[:2], -1)  # noqa: SLF001
        return model._forecast(Table(values[0], index=periods), values, Bounds.of(bounds))  # noqa: SLF001

    @_for_any_models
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
        """Draw coherent sample paths about the reconciled forecasts, with errors that persist as they did in the past.

        Parameters
        ----------
        base, **bounds
            As in `reconcile`. Every path meets the bounds.
        paths : int
            The number of paths.
        method : {"bootstrap", "gaussian"}
            Add blocks of past errors, all series together, and a shift for what so few cannot show; or draw with
            their covariance.
        seed : int
            The same seed draws the same paths.
        block : int, optional
            Consecutive periods in a block. By default the horizon, up to half the errors.
        spread : float or array of shape (horizon,), optional
            A factor on the one-step errors for each step, in place of the growth that the history shows. Where each
            horizon has a map of its own, or with `uncertainty`, it is a factor on that horizon's errors.
        uncertainty : array, data frame or dict, optional
            The base models' own: variances shaped like `base`, or quantiles as {0.1: lower, 0.9: upper}. The errors
            then have these sizes and shapes, and the past gives only their correlations.

        Returns
        -------
        ndarray of shape (paths, horizon, m)
            With the steps in order of time, and the series in the hierarchy's order.

        Examples
        --------
        >>> MinT().fit(hierarchy, actual, fitted).sample(base, paths=50).shape
        (50, 2, 3)
        """
        require_choice("method", method, PATH_METHODS)
        table, _ = self._in_order(base)
        fit = self._fitted
        require_learnt_forecasts(self, fit, base)
        shape = require_count("paths", paths), len(table.values), fit.hierarchy.n_series
        require_memory_for_paths(shape, _FEWER_PATHS)
        asked = Bounds.of(bounds)
        forecasts = asked.targets(fit, table, table.values)
        drawn = np.empty(shape)
        for step, values in enumerate(
            self._drawn_steps(table, forecasts, paths, method, seed, block, spread, uncertainty)
        ):
            drawn[:, step] = values
        return asked.enforce(fit, table, np.broadcast_to(table.values, (len(drawn), *table.values.shape)), drawn)

    def intervals(
        self,
        base: ByModel,
        level: ArrayLike = (80, 95),
        method: str = "gaussian",
        *,
        paths: int = 1000,
        seed: int = 0,
        spread: ArrayLike | None = None,
        uncertainty: BaseUncertainty = None,
        **bounds: Any,
    ) -> Intervals:
        """Reconcile, and give an interval for each series. Intervals nest, and widen as the errors do with the horizon.

        Parameters
        ----------
        base, paths, seed, spread, uncertainty, **bounds
            As in `sample`.
        level : float or sequence of float
            In percent.
        method : {"gaussian", "bootstrap", "conformal"}
            Under bounds, the first two take quantiles of paths that meet them, and the last is cut to the bounds.

        Returns
        -------
        Intervals
            The `forecast`, and the `lower` and `upper` ends by level, each horizon × m.

        Examples
        --------
        >>> found = MinT().fit(hierarchy, actual, fitted).intervals(base, level=80)
        >>> bool((found.lower[80] < found.forecast).all())
        True
        """
        levels = Intervals.checked_levels(level)
        return self._intervals(base, levels, method, paths, seed, spread, uncertainty, **bounds)

    def quantiles(self, base: ByModel, probabilities: ArrayLike, **options: Any) -> dict[float, SameKind]:
        """Reconcile, and give quantiles for each series. They never cross.

        Parameters
        ----------
        base, **options
            As in `intervals`, whose ends they are.
        probabilities : float or sequence of float
            Between 0 and 1.

        Returns
        -------
        dict
            By probability, ascending: an array or data frame of shape (horizon, m).

        Examples
        --------
        >>> found = BottomUp().fit(hierarchy).quantiles([12, 4, 5], [0.5, 0.975], uncertainty=[1, 9, 16])
        >>> found[0.975].round(1)
        array([18.8,  9.9, 12.8])
        """
        asked = sorted({checked_probability(each) for each in np.atleast_1d(probabilities).tolist()})
        levels = {each: round(abs(200 * each - 100), 9) for each in asked}
        found = self._intervals(base, sorted(set(levels.values())), **options)
        return {each: (found.lower if each < 0.5 else found.upper)[level] for each, level in levels.items()}

    @_for_any_models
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
        """Compute the intervals at levels that are not checked, so that 0 gives the median."""
        require_choice("method", method, INTERVAL_METHODS)
        table, restore = self._in_order(base)
        require_learnt_forecasts(self, self._fitted, base)
        asked = Bounds.of(bounds)
        centre = self._forecast(table, table.values, replace(asked, integer=False))
        forecast = asked.rounded(self._fitted, table, table.values, centre)
        distribution = None if uncertainty is None else BaseDistribution.of(uncertainty, table, self._fitted)
        if distribution is not None and method != "gaussian":
            raise OptionError(
                f"{method} intervals come from past errors alone, so they cannot use the base models' uncertainty."
            )
        has_formula = method in FORMULAS and (distribution is None or distribution.is_normal)
        if method in PATH_METHODS and asked:
            unrounded = bounds | {"integer": False}  # only the ends need rounding
            drawn = self.sample(base, paths, method, seed=seed, spread=spread, uncertainty=uncertainty, **unrounded)
            ends = path_ends(drawn, levels)
        elif not has_formula:
            steps = self._drawn_steps(table, centre, paths, method, seed, None, spread, uncertainty)
            ends = ends_of_steps(steps, levels)
        else:
            if distribution is None:
                widths = FORMULAS[method](self._step_errors(table, spread), levels)
            else:
                widths = distribution.widths(self._fitted, table.values, self._any_step_errors(table), levels)
            ends = ends_about(centre, widths * checked_spread(spread, len(forecast))[:, None], levels)
        if asked.integer:
            ends = ends_holding(ends, centre, forecast)
        region = asked.region(self._fitted, table, table.values, asked.integer)
        lower = {each: restore(region.clipped(low)) for each, (low, _) in ends.items()}
        upper = {each: restore(region.clipped(high)) for each, (_, high) in ends.items()}
        return Intervals(restore(forecast), lower, upper)

    def _drawn_steps(
        self,
        base: Table,
        forecasts: Array,
        paths: int,
        method: str,
        seed: int,
        block: int | None,
        spread: ArrayLike | None,
        uncertainty: BaseUncertainty,
    ) -> Iterator[Array]:
        """Each step of the paths about these forecasts, paths × m, before any bounds."""
        fit = self._fitted
        paths = require_count("paths", paths)
        require_memory_for_paths((paths, 1, fit.hierarchy.n_series), _FEWER_PATHS)
        random = np.random.default_rng(require_count("seed", seed, 0))
        factors = checked_spread(spread, len(forecasts))
        if uncertainty is None:
            steps = PATH_METHODS[method](self._step_errors(base, spread), paths, random, block)
        else:
            distribution = BaseDistribution.of(uncertainty, base, fit)
            steps = distribution.draw(fit, base.values, self._any_step_errors(base), paths, random)
        for errors, factor, forecast in zip(steps, factors, forecasts, strict=True):
            errors *= factor
            errors += forecast
            yield errors

    def _taking(self, base: ByModel) -> "Forecasting":
        """This, unless the base forecasts name other models or series than it was fitted on."""
        table = table_by_model(self._fitted, base)
        if table is None or set(table.columns or []) == set(self._fitted.inputs):
            return self
        return self._for_models(table)

    def _for_models(self, base: Table) -> "Forecasting":
        return _ForOtherModels(self, *for_models(self._fitted, base.columns or []))

    def _in_order(self, base: ByModel) -> tuple[Table, Callable[[Array], SameKind]]:
        """The base forecasts in order of time, and the way back to the order and kind that they came in."""
        fit = self._fitted
        table = table_of_inputs(fit, base, "base forecasts")
        order = table.time_order()
        return table.take(order), lambda values: like(template_of(base), values[np.argsort(order)], fit.hierarchy.names)

    def _forecast(self, periods: Table, base: Array, bounds: Bounds) -> Array:
        return bounds.forecasts(self._fitted, periods, base)

    def _step_errors(self, periods: Table, spread: ArrayLike | None = None) -> StepErrors:
        """The errors that give the intervals their size."""
        fit = self._fitted
        fit.step_maps(len(periods.values))  # every step must have one
        past = self._past_errors()
        if spread is None:
            of_series = past.leads[0].base if fit.inputs == fit.hierarchy.names else None
            warn_of_small_errors(past.error_ratio, fit.hierarchy, of_series, periods.values)
        return StepErrors(fit, past, periods.values, grows=spread is None)

    def _any_step_errors(self, periods: Table) -> StepErrors | None:
        """The errors that give the base models' own uncertainty its correlations."""
        past = self._past_errors_if_any()
        return None if past is None else StepErrors(self._fitted, past, periods.values)

    def _past_errors_if_any(self) -> PastErrors | None:
        try:
            return self._past_errors()
        except ShortHistoryError:
            return None
        except DataError as error:
            warn(f"The history gives no past errors, so they are left out. {error}", UnusedHistoryWarning)
            return None


@dataclass(frozen=True, eq=False)
class _ForOtherModels(Forecasting):
    """A fit with other inputs. Each has the past errors of the input that it is `like`."""

    model: Forecasting
    fit: Fit
    like: Indices

    @property
    def _fitted(self) -> Fit:
        return self.fit

    def _past_errors(self) -> PastErrors:
        return self.model._past_errors().with_inputs(self.like)  # noqa: SLF001


def require_learnt_forecasts(model: Forecasting, fit: Fit, *bases: ByModel) -> None:
    """Refuse a subclass whose own `reconcile` gives other forecasts than its map, which all else is built on."""
    if type(model).reconcile is Forecasting.reconcile:
        return
    twin = copy(model)
    vars(twin)["_state"] = fit
    probe = pd.DataFrame(np.random.default_rng(0).normal(0, 100, (1, len(fit.inputs))), columns=fit.inputs)
    for base in (*bases, probe):
        with collecting():  # the probe is like no forecast in the history
            learnt = np.asarray(Forecasting.reconcile(twin, base))
            own = np.asarray(twin.reconcile(base), dtype=float)
        if own.shape != learnt.shape or not np.allclose(own, learnt, rtol=0, atol=1e-9 * np.abs(learnt).max()):
            raise OptionError(
                f"{type(model).__name__} overrides reconcile, so its forecasts are not those of the map that it "
                "learnt, which intervals, paths, saving and other methods would use. Instead, have learn return a "
                "function from the base forecasts (horizon × k) to the coherent ones."
            )
