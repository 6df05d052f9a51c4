"""Bounds on the forecasts: read them, and meet them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Array, Indices, Mask, Table, Values, as_pandas, by_name
from ..calendars import as_dates
from ..data.forecasts import Forecasts, averaging
from ..errors import ConflictError, OptionError, listing
from ..options import require_flag
from ..solvers import solve
from ..solvers.bounds.rows import BoundsConflict
from ..solvers.problems import NearestFeasible
from .fitted_map import Fit
from .planned_changes import apply_around_plans
from .unusual import warn_if_unusual

Bound: TypeAlias = Values | Mapping[str, Values] | None
Fixed: TypeAlias = Bound | Collection[str]


@dataclass(frozen=True, eq=False)
class Bounds:
    """The bounds and fixed values of one call of `Reconciler.reconcile`, which explains each."""

    nonnegative: bool = False
    lower: Bound = None
    upper: Bound = None
    fixed: Fixed = None
    backend: str = "auto"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Bounds":
        if unknown := given.keys() - cls.__dataclass_fields__:
            raise OptionError(
                f"Unknown option {listing(sorted(unknown))}. The bounds are nonnegative, lower, upper and fixed."
            )
        return cls(**given)

    def __bool__(self) -> bool:
        given = any(each is not None for each in (self.lower, self.upper, self.fixed))
        return require_flag("nonnegative", self.nonnegative) or given

    def arrays(self, fit: Fit, periods: Table, base: Array) -> tuple[Array, Array]:
        """Lower and upper, for `base` whose last two axes are `periods` in order of time, and the inputs."""
        names = fit.hierarchy.names
        shape = (*base.shape[:-1], fit.hierarchy.n_series)
        lower = np.fmax(_by_step_and_series("lower", self.lower, names, periods), 0.0 if self.nonnegative else -np.inf)
        upper = np.fmin(_by_step_and_series("upper", self.upper, names, periods), np.inf)
        if (lower == np.inf).any() or (upper == -np.inf).any():
            raise OptionError(
                "No forecast is above a lower bound of infinity, or below an upper bound of its negative."
            )
        if self.fixed is not None:
            pins = self._pins(fit, periods, base)
            lower = np.fmax(lower, pins)
            upper = np.fmin(upper, pins)
        return np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)

    def problem(self, fit: Fit, periods: Table, base: Array, plain: Array, which: int = 0) -> NearestFeasible:
        """The problem of meeting the bounds, for the steps that map number `which` serves."""
        hierarchy = fit.hierarchy
        steps = np.equal(fit.map_numbers(plain.shape[-2]), which)
        lower, upper = self.arrays(fit, periods, base)
        rows = (each[..., steps, :].reshape(-1, hierarchy.n_series) for each in (plain, lower, upper))
        return NearestFeasible(hierarchy.S, hierarchy.bottom, fit.metric_of(fit.maps[which]), *rows)

    def forecasts(self, fit: Fit, periods: Table, base: Array) -> Array:
        """The fit's forecasts within the bounds. A statement of the forecasts takes the bounds as constraints."""
        if fit.is_stated:
            lower, upper = self.arrays(fit, periods, base)
            self.enforce(fit, periods, base, np.zeros(lower.shape))  # so a conflict is named before it is solved
            plain = fit.apply(base, (lower, upper))
        else:
            plain = self.targets(fit, periods, base)
        bounded = self.enforce(fit, periods, base, plain)
        if base.ndim == 2 and not (self and fit.is_stated):  # sample paths stray, and a statement's bounds move it
            warn_if_unusual(fit, periods, plain, bounded, self._are_fixed(fit, periods, base))
        return bounded

    def targets(self, fit: Fit, periods: Table, base: Array) -> Array:
        """The forecasts that the bounded ones are nearest to."""
        if self.fixed is None or base.ndim > 2 or fit.is_stated:
            return fit.apply(base)
        return apply_around_plans(fit, base, self._are_fixed(fit, periods, base))

    def _are_fixed(self, fit: Fit, periods: Table, base: Array) -> Mask:
        if self.fixed is None:
            return np.zeros((len(base), fit.hierarchy.n_series), bool)
        return ~np.isnan(self._pins(fit, periods, base))

    def enforce(self, fit: Fit, periods: Table, base: Array, plain: Array) -> Array:
        """The nearest forecasts to `plain` that meet the bounds."""
        if not self:
            return plain
        result = plain.copy()
        maps = np.array(fit.map_numbers(plain.shape[-2]))
        for which in np.unique(maps).tolist():
            steps = np.flatnonzero(maps == which)
            problem = self.problem(fit, periods, base, plain, which)
            try:
                forecasts = solve(problem, self.backend).map.dense()
            except BoundsConflict as conflict:
                row = conflict.row
                names = fit.hierarchy.names
                conflicting = (
                    _describe(names[i], problem.lower[row, i], problem.upper[row, i]) for i in conflict.series
                )
                raise ConflictError(
                    f"In {periods.period(int(steps[row % len(steps)]))}, no coherent forecasts meet all of: "
                    f"{listing(conflicting, len(conflict.series))}. Relax one of these."
                ) from None
            result[..., steps, :] = forecasts.reshape(result[..., steps, :].shape)
        return result

    def _pins(self, fit: Fit, periods: Table, base: Array) -> Array:
        """NaN where a series is not fixed."""
        names = fit.hierarchy.names
        fixed = as_pandas(self.fixed)
        if isinstance(fixed, Mapping | pd.Series | pd.DataFrame):
            pins = _by_step_and_series("fixed", fixed, names, periods)
            if np.isinf(pins).any():
                raise OptionError("fixed has an infinite value. Give finite ones.")
            return pins
        listed = list(fixed) if isinstance(fixed, set) else fixed
        chosen = [str(name) for name in np.array(listed, dtype=object, ndmin=1)]
        series = _positions("fixed", chosen, names)
        means = averaging(Forecasts.named(fit.inputs, names).own_series, len(names))[:, series]  # of several models
        if not (has_forecast := means.sum(axis=0) > 0).all():
            raise OptionError(
                f"{chosen[int(np.argmin(has_forecast))]!r} has no base forecast to keep. Give fixed={{name: value}}."
            )
        pins = np.full((*base.shape[:-1], len(names)), np.nan)
        pins[..., series] = (base.reshape(-1, base.shape[-1]) @ means).reshape(*base.shape[:-1], -1)
        return pins


def bounds_within(bounds: dict[str, Any], names: list[str], kept: list[str]) -> dict[str, Any]:
    """Options of `reconcile` for the series of those `names`, less any on the series that are not `kept`."""
    gone = set(names) - set(kept)

    def own(given: Any) -> Any:
        given = as_pandas(given)
        if isinstance(given, pd.DataFrame):
            return given.drop(columns=list(gone), errors="ignore")
        if isinstance(given, Mapping | pd.Series):
            return {name: value for name, value in given.items() if str(name) not in gone}
        if isinstance(given, list | tuple | set) and all(isinstance(name, str) for name in given):
            return [name for name in given if name not in gone]
        return by_name(np.asarray(given), names, kept) if np.shape(given)[-1:] == (len(names),) else given

    return {option: own(given) for option, given in bounds.items()} if gone else bounds


def _by_step_and_series(option: str, given: Bound, names: list[str], periods: Table) -> Array:
    """Steps × series, with NaN where nothing is asked."""
    values = np.full((len(periods.values), len(names)), np.nan)
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame) and periods.index is not None and not isinstance(given.index, pd.RangeIndex):
        given = given.set_axis(as_dates(given.index))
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


def _positions(option: str, chosen: list[str], names: list[str]) -> Indices:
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
