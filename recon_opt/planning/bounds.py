"""What is asked of the forecasts beside adding up: bounds, fixed values, overrides and whole units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Array, Mask, Table, Values, as_pandas, by_name
from ..calendars import as_dates
from ..data.forecasts import Forecasts, averaging
from ..errors import OptionError, listing
from ..fitting.fitted_map import Fit
from ..fitting.unusual import warn_if_unusual
from ..hierarchy import Hierarchy
from ..options import require_flag
from .naming import columns_named
from .overrides import Override, cells_of
from .planned_changes import apply_around_plans
from .region import Region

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
    integer: bool = False
    overrides: Sequence[Override] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Bounds":
        if unknown := given.keys() - cls.__dataclass_fields__:
            raise OptionError(
                f"Unknown option {listing(sorted(unknown))}. The bounds are nonnegative, lower, upper and fixed."
                " There is also integer."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        require_flag("integer", self.integer)
        if not isinstance(self.overrides, list | tuple) or not all(isinstance(o, Override) for o in self.overrides):
            raise OptionError("A table of overrides goes to reconcile_table. Here, give lower, upper or fixed.")

    def __bool__(self) -> bool:
        """Whether there is any limit. Whole units are none."""
        given = any(each is not None for each in (self.lower, self.upper, self.fixed))
        return require_flag("nonnegative", self.nonnegative) or given or bool(self.overrides)

    def region(self, fit: Fit, periods: Table, base: Array, in_whole_units: bool = False) -> Region:
        """For `base` whose last two axes are `periods` in order of time, and the inputs."""
        hierarchy = fit.hierarchy
        shape = (*base.shape[:-1], fit.hierarchy.n_series)
        lower = np.fmax(
            _by_step_and_series("lower", self.lower, hierarchy, periods), 0.0 if self.nonnegative else -np.inf
        )
        upper = np.fmin(_by_step_and_series("upper", self.upper, hierarchy, periods), np.inf)
        if (lower == np.inf).any() or (upper == -np.inf).any():
            raise OptionError(
                "No forecast is above a lower bound of infinity, or below an upper bound of its negative."
            )
        for each in self.overrides:
            if not each.is_sum:
                least, most = each.limits(in_whole_units)
                np.maximum.at(lower, (each.steps, each.series), least)
                np.minimum.at(upper, (each.steps, each.series), most)
        if self.fixed is not None:
            pins = self._pins(fit, periods, base)
            is_rough = in_whole_units and not _has_values(self.fixed)  # a base forecast is seldom whole
            lower = np.fmax(lower, np.floor(pins) if is_rough else pins)
            upper = np.fmin(upper, np.ceil(pins) if is_rough else pins)
        limits = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
        region = Region(fit, periods, *limits, self.overrides, self.backend)
        return region.in_whole_units() if in_whole_units else region

    def forecasts(self, fit: Fit, periods: Table, base: Array) -> Array:
        """The fit's forecasts within the bounds. A statement of the forecasts takes the bounds as constraints."""
        if fit.is_stated:
            region = self.region(fit, periods, base)
            region.nearest(np.zeros(region.lower.shape))  # so a conflict is named before it is solved
            plain = fit.apply(base, (region.lower, region.upper))
        else:
            plain = self.targets(fit, periods, base)
        bounded = self._nearest(fit, periods, base, plain)
        if base.ndim == 2 and not (self and fit.is_stated):  # sample paths stray, and a statement's bounds move it
            warn_if_unusual(fit, periods, plain, bounded, self._are_fixed(fit, periods, base))
        return self.rounded(fit, periods, base, bounded)

    def targets(self, fit: Fit, periods: Table, base: Array) -> Array:
        """The forecasts that the bounded ones are nearest to."""
        if base.ndim > 2 or fit.is_stated:
            return fit.apply(base)
        return apply_around_plans(fit, base, self._are_fixed(fit, periods, base))

    def enforce(self, fit: Fit, periods: Table, base: Array, plain: Array) -> Array:
        """The nearest forecasts to `plain` that meet the bounds."""
        return self.rounded(fit, periods, base, self._nearest(fit, periods, base, plain))

    def rounded(self, fit: Fit, periods: Table, base: Array, bounded: Array) -> Array:
        """Forecasts that meet the bounds, in whole units if those were asked for."""
        return self.region(fit, periods, base, in_whole_units=True).rounded(bounded) if self.integer else bounded

    def _nearest(self, fit: Fit, periods: Table, base: Array, plain: Array) -> Array:
        return self.region(fit, periods, base).nearest(plain) if self else plain

    def _are_fixed(self, fit: Fit, periods: Table, base: Array) -> Mask:
        values = [each for each in self.overrides if each.lower == each.upper and not each.is_sum]
        is_fixed = cells_of(values, (len(base), fit.hierarchy.n_series))
        return is_fixed if self.fixed is None else is_fixed | ~np.isnan(self._pins(fit, periods, base))

    def _pins(self, fit: Fit, periods: Table, base: Array) -> Array:
        """NaN where a series is not fixed."""
        names = fit.hierarchy.names
        fixed = as_pandas(self.fixed)
        if _has_values(fixed):
            pins = _by_step_and_series("fixed", fixed, fit.hierarchy, periods)
            if np.isinf(pins).any():
                raise OptionError("fixed has an infinite value. Give finite ones.")
            return pins
        listed = list(fixed) if isinstance(fixed, set) else fixed
        chosen = [str(name) for name in np.array(listed, dtype=object, ndmin=1)]
        series = np.concatenate([np.zeros(0, np.intp), *columns_named("fixed", chosen, fit.hierarchy)])
        means = averaging(Forecasts.named(fit.inputs, names).own_series, len(names))[:, series]  # of several models
        if not (has_forecast := means.sum(axis=0) > 0).all():
            raise OptionError(
                f"{names[series[np.argmin(has_forecast)]]!r} has no base forecast to keep. Give fixed={{name: value}}."
            )
        pins = np.full((*base.shape[:-1], len(names)), np.nan)
        pins[..., series] = (base.reshape(-1, base.shape[-1]) @ means).reshape(*base.shape[:-1], -1)
        return pins


def _has_values(fixed: Fixed) -> bool:
    """Whether the fixed series come with values, and not as names alone."""
    return isinstance(as_pandas(fixed), Mapping | pd.Series | pd.DataFrame)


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


def _by_step_and_series(option: str, given: Bound, hierarchy: Hierarchy, periods: Table) -> Array:
    """Steps × series, with NaN where nothing is asked."""
    names = hierarchy.names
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
            for columns, value in zip(columns_named(option, list(entries), hierarchy), entries.values(), strict=True):
                in_order_of_time = np.broadcast_to(np.asarray(value, dtype=float).ravel(), len(values) * len(columns))
                values[:, columns] = in_order_of_time.reshape(len(values), len(columns))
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
