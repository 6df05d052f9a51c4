"""What a fit leaves behind."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..data.history import History
from ..errors import DataError
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices, LinearMap, Product, Sparse, Sum
from ..solvers.problems import Covariance
from ..solvers.solution import Report
from ..tuning.validation import Validation

# For the methods that optimise nothing.
DIRECT = Report(backend="direct", status="optimal", objective=np.nan, gap=0.0, iterations=0, seconds=0.0)


@dataclass(frozen=True, eq=False)
class FittedMap:
    """x ↦ (x − input_centre) B + output_centre, from the named inputs to coherent forecasts.

    A point on a path is one of these: see its `lam`, `coef` (k × m, formed on first use), `intercept` and `report`.
    """

    linear: LinearMap
    inputs: list[str]
    report: Report
    input_centre: Array | float = 0.0
    output_centre: Array | float = 0.0
    _: KW_ONLY
    drift: Array | None = None  # added once for each step after the first
    lam: float | None = None
    validation: Validation | None = None
    periods_used: Indices | None = None  # for each input
    metric: Covariance | None = None  # W, if the map is the projection in its metric
    chosen: dict[str, float] | None = None  # what else the fit settled on
    reason: str = ""
    errors: Array | None = None  # out of sample, if the fit has already found them

    def apply(self, x: Array) -> Array:
        return self.linear.apply(x - self.input_centre) + self.output_centre

    @cached_property
    def coef(self) -> Array:
        return self.linear.dense()

    @cached_property
    def intercept(self) -> Array:
        return self.apply(np.zeros(len(self.inputs)))

    def reading(self, inputs: list[str], columns: Indices) -> "FittedMap":
        """The same map on wider `inputs`, of which its own are the `columns`."""
        if np.array_equal(columns, np.arange(len(inputs))):
            return replace(self, inputs=inputs)
        centre = np.zeros(len(inputs))
        centre[columns] = self.input_centre
        linear = Product(Sparse.selecting(columns, len(inputs)), self.linear)
        return replace(self, linear=linear, inputs=inputs, input_centre=centre, periods_used=None)


def combined(maps: Sequence[FittedMap], weights: Sequence[float]) -> FittedMap:
    """The weighted sum of linear maps of the same inputs, with the first one's report and other records."""
    centre = np.zeros(len(maps[0].inputs)) + maps[0].input_centre
    output = np.sum([weight * each.apply(centre) for each, weight in zip(maps, weights, strict=True)], axis=0)
    drifts = [weight * each.drift for each, weight in zip(maps, weights, strict=True) if each.drift is not None]
    return replace(
        maps[0],
        linear=Sum(tuple(each.linear for each in maps), np.array(weights, dtype=float)),
        output_centre=output,
        drift=np.sum(drifts, axis=0) if drifts else None,
        metric=None,
    )


@dataclass(frozen=True, eq=False)
class Fit:
    """One map for all horizons, or one for each."""

    hierarchy: Hierarchy
    maps: tuple[FittedMap, ...]
    by_horizon: bool
    histories: tuple[History, ...] = ()
    errors: dict[int, Array] = field(default_factory=dict)  # for each map, once they are needed

    @property
    def inputs(self) -> list[str]:
        return self.maps[0].inputs

    def step_maps(self, horizon: int) -> list[int]:
        """Which map serves each step."""
        if self.by_horizon and horizon > len(self.maps):
            raise DataError(
                f"The model was fitted for {len(self.maps)} horizons, but there are {horizon} periods to forecast. "
                "Give past forecasts for every horizon, or one table of them to serve all."
            )
        return list(range(horizon)) if self.by_horizon else [0] * horizon

    def apply(self, base: Array) -> Array:
        """For base forecasts whose last two axes are steps ahead and inputs."""
        horizon, k = base.shape[-2:]
        if self.by_horizon:
            steps = [self.maps[i].apply(base[..., i, :].reshape(-1, k)) for i in self.step_maps(horizon)]
            return np.stack(steps, axis=1).reshape(*base.shape[:-1], -1)
        forecasts, drift = self.maps[0].apply(base.reshape(-1, k)).reshape(*base.shape[:-1], -1), self.maps[0].drift
        return forecasts if drift is None else forecasts + np.arange(horizon)[:, None] * drift
