"""Turn a planner's demands into bounds, and meet them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Table, as_pandas
from .errors import ConflictError, OptionError, listing
from .fitting.fitted_map import Fit
from .options import require_flag
from .solvers.bounds.conflicts import BoundsConflict, solve_bounded
from .solvers.numerics.maps import Array
from .solvers.problems import Covariance, NearestFeasible


@dataclass(frozen=True, eq=False)
class Demands:
    """`Reconciler.reconcile` explains each."""

    nonnegative: bool = False
    lower: Any = None
    upper: Any = None
    fixed: Any = None
    backend: str = "auto"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Demands":
        if unknown := given.keys() - cls.__dataclass_fields__:
            raise OptionError(
                f"Unknown option {listing(sorted(unknown))}. The limits are nonnegative, lower, upper and fixed."
            )
        return cls(**given)

    def __bool__(self) -> bool:
        return require_flag("nonnegative", self.nonnegative) or any(
            x is not None for x in (self.lower, self.upper, self.fixed)
        )

    def bounds(self, fit: Fit, periods: Table, base: Array) -> tuple[Array, Array]:
        """Lower and upper, for `base` whose last two axes are `periods` in order of time, and the inputs."""
        names, shape = fit.hierarchy.names, (*base.shape[:-1], fit.hierarchy.n_series)
        lower = np.fmax(_spread("lower", self.lower, names, periods), 0.0 if self.nonnegative else -np.inf)
        upper = np.fmin(_spread("upper", self.upper, names, periods), np.inf)
        if (lower == np.inf).any() or (upper == -np.inf).any():
            raise OptionError(
                "No forecast is above a lower bound of infinity, or below an upper bound of its negative."
            )
        if self.fixed is not None:
            pins = self._pins(fit, periods, base)
            lower, upper = np.fmax(lower, pins), np.fmin(upper, pins)
        return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)

    def problem(self, fit: Fit, periods: Table, base: Array, plain: Array, which: int = 0) -> NearestFeasible:
        """For the steps that map number `which` serves."""
        hierarchy, steps = fit.hierarchy, np.equal(fit.step_maps(plain.shape[-2]), which)
        rows = (
            each[..., steps, :].reshape(-1, hierarchy.n_series) for each in (plain, *self.bounds(fit, periods, base))
        )
        metric = fit.maps[which].metric or Covariance.diagonal(np.ones(hierarchy.n_series))
        return NearestFeasible(hierarchy.S, hierarchy.bottom, metric, *rows)

    def enforce(self, fit: Fit, periods: Table, base: Array, plain: Array) -> Array:
        """The nearest forecasts to `plain` that meet the demands."""
        if not self:
            return plain
        result, maps = plain.copy(), np.array(fit.step_maps(plain.shape[-2]))
        for which in np.unique(maps).tolist():
            steps, problem = np.flatnonzero(maps == which), self.problem(fit, periods, base, plain, which)
            try:
                result[..., steps, :] = solve_bounded(problem, self.backend)[0].reshape(result[..., steps, :].shape)
            except BoundsConflict as conflict:
                row, names = conflict.row, fit.hierarchy.names
                demands = (_describe(names[i], problem.lower[row, i], problem.upper[row, i]) for i in conflict.series)
                raise ConflictError(
                    f"In {periods.period(int(steps[row % len(steps)]))}, no coherent forecasts meet all of: "
                    f"{listing(demands, len(conflict.series))}. Relax one of these."
                ) from None
        return result

    def _pins(self, fit: Fit, periods: Table, base: Array) -> Array:
        """NaN where a series is not fixed."""
        names, fixed = fit.hierarchy.names, as_pandas(self.fixed)
        if isinstance(fixed, Mapping | pd.Series | pd.DataFrame):
            pins = _spread("fixed", fixed, names, periods)
            if np.isinf(pins).any():
                raise OptionError("fixed has an infinite value. Give finite ones.")
            return pins
        chosen = [
            str(name)
            for name in np.atleast_1d(np.array(list(fixed) if isinstance(fixed, set) else fixed, dtype=object))
        ]
        series, columns = _positions("fixed", chosen, names), pd.Index(fit.inputs).get_indexer(pd.Index(chosen))
        if (columns < 0).any():
            raise OptionError(
                f"{chosen[int(np.argmin(columns))]!r} has no base forecast to keep. Give fixed={{name: value}}."
            )
        pins = np.full((*base.shape[:-1], len(names)), np.nan)
        pins[..., series] = base[..., columns]
        return pins


def _spread(option: str, given: Any, names: list[str], periods: Table) -> Array:
    """Steps × series, with NaN where nothing is asked."""
    values, given = np.full((len(periods.values), len(names)), np.nan), as_pandas(given)
    if isinstance(given, pd.DataFrame) and periods.index is not None and not isinstance(given.index, pd.RangeIndex):
        if len(strays := given.index.difference(periods.index)):
            raise OptionError(f"{option} has periods that the forecasts lack: {listing(strays.astype(str))}.")
        given = given.reindex(periods.index)
    try:
        if isinstance(given, Mapping | pd.Series | pd.DataFrame):
            entries = {str(name): value for name, value in given.items()}
            for i, value in zip(_positions(option, list(entries), names), entries.values(), strict=True):
                values[:, i] = np.asarray(value, dtype=float)
        elif given is not None:
            values[:] = np.asarray(given, dtype=float)
    except OptionError:
        raise
    except (TypeError, ValueError):
        raise OptionError(
            f"{option} must be a number, {len(names)} numbers, {values.shape[0]} × {len(names)} numbers, or a dict "
            "from series' names to a number or one for each period."
        ) from None
    return values


def _positions(option: str, chosen: list[str], names: list[str]) -> np.ndarray:
    positions = pd.Index(names).get_indexer(pd.Index(chosen, dtype=object))
    if (positions < 0).any():
        unknown = (repr(name) for name, i in zip(chosen, positions, strict=True) if i < 0)
        raise OptionError(
            f"{option} names {listing(unknown)}, which the hierarchy lacks. Its series are {listing(names)}."
        )
    return positions


def _describe(name: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f"{name!r} = {lower:.10g}"
    parts = [f"{sign} {bound:.10g}" for sign, bound in (("≥", lower), ("≤", upper)) if np.isfinite(bound)]
    return f"{name!r} {' and '.join(parts)}"
