"""What a fit leaves behind."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..data.history import History
from ..errors import DataError
from ..hierarchy import Hierarchy
from ..solvers import Covariance, Report, Solution
from ..solvers.numerics.maps import LinearMap, Product, Sparse, Sum
from ..tuning.validation import Params, Validation
from .past_errors import PastErrors
from .precedent import Precedent
from .stated_map import Limits, StatedMap

# For the methods that run no solver.
_DIRECT = Report(backend="direct", status="optimal", objective=np.nan, gap=0.0, iterations=0, seconds=0.0)
_SMALL_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class FittedMap:
    """What a fit learns: the function x @ coef + intercept, from k base forecasts to m coherent ones.

    `Reconciler.map_for` gives one, and so does each point of a `path`.

    Attributes
    ----------
    coef : ndarray of shape (k, m)
        B, formed on first use.
    intercept : ndarray of shape (m,)
    inputs : list of str
        The names of the k forecasts that it takes.
    report : Report
        The solver's status and gap.
    lam : float or None
    params : dict
        λ and any other tuned values, by name.
    validation : Validation or None
        The `candidates` that were tried, and their `scores`.

    Examples
    --------
    >>> MinT("ols").map_for(History(hierarchy)).apply(np.array([12.0, 4.0, 5.0]))
    array([11.,  5.,  6.])
    """

    linear: LinearMap
    inputs: list[str]
    report: Report = _DIRECT
    input_centre: Array | float = 0.0
    output_centre: Array | float = 0.0
    _: KW_ONLY
    drift: Array | None = None  # added once for each step after the first
    lam: float | None = None
    params: Params = field(default_factory=dict)
    validation: Validation | None = None
    periods_used: Indices | None = None  # for each input
    metric: Covariance | None = None  # W, if the map is the projection in its metric
    chosen: dict[str, float] | None = None  # Auto's weights, or sparse-G's ridge
    reason: str = ""  # for that choice
    errors: Array | None = None  # out of sample, if the fit has already found them
    members: tuple["FittedMap", ...] = ()  # of a combination
    solution: Solution | None = None  # of the problem as stated, on the prepared data
    joins_periods: bool = False  # then a period's forecasts may depend on the other rows that it is applied to

    def apply(self, x: Array) -> Array:
        """The m forecasts, for x with k columns."""
        return self.linear.apply(x - self.input_centre) + self.output_centre

    def response(self, x: Array, changes: Array) -> Array:
        """How the forecasts from the k values x move with each row of small changes in them."""
        linear = self.linear if self.linear.is_linear or self.joins_periods else self.linear.near(x - self.input_centre)
        if linear.is_linear:
            return linear.apply(changes)
        step = 1.0 if self.joins_periods else _SMALL_STEP  # a user's function may have no slope, as with rounding
        return (apply_to_each(self, x + step * changes) - self.apply(x)) / step

    @cached_property
    def coef(self) -> Array:
        return self.linear.dense()

    @cached_property
    def intercept(self) -> Array:
        if not self.linear.is_linear:
            return self.output_centre + np.zeros(self.linear.shape[1])
        return self.apply(np.zeros(len(self.inputs)))

    def reading(self, inputs: list[str], columns: Indices) -> "FittedMap":
        """The same map on wider `inputs`, of which its own are the `columns`."""
        if np.array_equal(columns, np.arange(len(inputs))):
            return replace(self, inputs=inputs)
        centre = np.zeros(len(inputs))
        centre[columns] = self.input_centre
        used = np.zeros(len(inputs), np.intp)
        used[columns] = 0 if self.periods_used is None else self.periods_used
        linear = chained(Sparse.selecting(columns, len(inputs)), self.linear)
        return replace(self, linear=linear, inputs=inputs, input_centre=centre, periods_used=used)


def chained(first: LinearMap, second: LinearMap) -> LinearMap:
    """One map after another. A statement's map stays one, so that it can still be given bounds."""
    return second.after(first) if isinstance(second, StatedMap) else Product(first, second)


def apply_to_each(fitted_map: FittedMap, rows: Array) -> Array:
    """The forecasts from rows that are unrelated, as those of different origins or draws are."""
    if isinstance(fitted_map.linear, StatedMap):
        return fitted_map.linear.apply_to_each(rows)
    return np.array(list(map(fitted_map.apply, rows))) if fitted_map.joins_periods else fitted_map.apply(rows)


def as_last_solved(fitted_map: FittedMap) -> FittedMap:
    """The map; or, if it is solved at each `reconcile`, a copy with the report and the solution of the last one."""
    solution = fitted_map.linear.latest.solution if isinstance(fitted_map.linear, StatedMap) else None
    return fitted_map if solution is None else replace(fitted_map, report=solution.report, solution=solution)


def combined(maps: Sequence[FittedMap], weights: Sequence[float]) -> FittedMap:
    """The weighted sum of maps of the same inputs, with the report that has the largest gap."""
    linear = Sum(tuple(each.linear for each in maps), np.array(weights, dtype=float))
    inputs = maps[0].inputs
    centre = np.zeros(len(inputs))
    if linear.is_linear:  # only then can the centre be moved to where it saves digits
        centre += maps[0].input_centre
    weighted = list(zip(weights, maps, strict=True))
    at_centre = [
        weight * (_value_at(each, centre) if linear.is_linear else each.intercept) for weight, each in weighted
    ]
    drifts = [weight * each.drift for weight, each in weighted if each.drift is not None]
    counts = [each.periods_used for each in maps if each.periods_used is not None]
    return FittedMap(
        linear,
        inputs,
        worst_report(maps),
        input_centre=centre,
        output_centre=np.sum(at_centre, axis=0),
        drift=np.sum(drifts, axis=0) if drifts else None,
        periods_used=np.max(counts, axis=0) if counts else None,
        joins_periods=any(each.joins_periods for each in maps),
    )


def _value_at(linear_map: FittedMap, x: Array) -> Array:
    if (x == linear_map.input_centre).all():
        return linear_map.output_centre + np.zeros(linear_map.linear.shape[1])
    return linear_map.apply(x)


def worst_report(maps: Sequence[FittedMap]) -> Report:
    """The maps' worst report: one that missed its tolerance comes first, and then the largest gap."""
    return max((each.report for each in maps), key=lambda report: (report.status == "inaccurate", report.gap))


@dataclass(eq=False)
class Fit:
    """What fitting leaves behind: one map for all horizons, or one for each."""

    hierarchy: Hierarchy
    maps: tuple[FittedMap, ...]
    by_horizon: bool
    histories: tuple[History, ...] = ()  # one for each horizon that has past forecasts
    errors: PastErrors | None = None  # once they are needed
    is_open_ended: bool = False  # then the last horizon's map also serves later ones
    precedent: Precedent | None = None  # once it is needed

    @property
    def first_history(self) -> History:
        """That of the one-step forecasts."""
        return self.histories[0].one_step or self.histories[0]

    def known_precedent(self) -> Precedent | None:
        """What was usual in the history, if there is one."""
        if self.precedent is None and self.histories:
            self.precedent = Precedent.of(self.first_history, self.inputs)
        return self.precedent

    def metric_of(self, fitted_map: FittedMap) -> Covariance:
        """The W by which bounds are shared: the map's own, or else the variances of the base errors, or else I."""
        if fitted_map.metric is not None:
            return fitted_map.metric
        precedent = self.known_precedent()
        return Covariance.diagonal(np.ones(self.hierarchy.n_series) if precedent is None else precedent.weights)

    @property
    def inputs(self) -> list[str]:
        return self.maps[0].inputs

    def used_inputs(self) -> Indices:
        """Those that any of the maps depends on."""
        return np.unique(np.concatenate([each.linear.used_inputs() for each in self.maps]))

    def step_maps(self, horizon: int) -> list[FittedMap]:
        """The map that serves each step."""
        return [self.maps[number] for number in self.map_numbers(horizon)]

    def steps_by_map(self, horizon: int) -> dict[int, Indices]:
        """The steps that each map serves, by its number."""
        numbers = np.array(self.map_numbers(horizon))
        return {number: np.flatnonzero(numbers == number) for number in np.unique(numbers).tolist()}

    def map_numbers(self, horizon: int) -> list[int]:
        if self.by_horizon and horizon > len(self.maps) and not self.is_open_ended:
            raise DataError(
                f"The model was fitted for {len(self.maps)} horizons, but there are {horizon} periods to forecast. "
                "Give past forecasts for every horizon, or one table of them to serve all."
            )
        return [min(step, len(self.maps) - 1) for step in range(horizon)]

    @property
    def is_stated(self) -> bool:
        """Whether its forecasts come from a statement that is solved for each table."""
        return any(isinstance(each.linear, StatedMap) for each in self.maps)

    def apply(self, base: Array, limits: Limits | None = None) -> Array:
        """Reconcile base forecasts whose last two axes are steps ahead and inputs. A statement keeps any `limits`."""
        horizon, k = base.shape[-2:]
        if any(each.joins_periods for each in self.maps):
            places = np.ndindex(base.shape[:-2])
            tables = [self._whole(base[i], limits and (limits[0][i], limits[1][i])) for i in places]
            return np.reshape(tables, (*base.shape[:-1], -1))
        if self.by_horizon:
            steps = [each.apply(base[..., i, :].reshape(-1, k)) for i, each in enumerate(self.step_maps(horizon))]
            return np.stack(steps, axis=1).reshape(*base.shape[:-1], -1)
        only = self.maps[0]
        forecasts = only.apply(base.reshape(-1, k)).reshape(*base.shape[:-1], -1)
        return forecasts if only.drift is None else forecasts + np.arange(horizon)[:, None] * only.drift

    def _whole(self, table: Array, limits: Limits | None) -> Array:
        """Each map sees all the steps of the table, and gives the forecasts of those that it serves."""
        numbers = self.map_numbers(len(table))
        forecasts = {number: _within(self.maps[number], table, limits) for number in set(numbers)}
        drift = None if self.by_horizon else self.maps[0].drift
        return np.array(
            [forecasts[number][i] + (0.0 if drift is None else i * drift) for i, number in enumerate(numbers)]
        )


def _within(fitted_map: FittedMap, table: Array, limits: Limits | None) -> Array:
    linear = fitted_map.linear
    return linear.apply(table, limits) if isinstance(linear, StatedMap) else fitted_map.apply(table)
