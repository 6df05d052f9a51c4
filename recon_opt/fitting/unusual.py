"""Warn of forecasts that have no precedent in the fit's history. docs/safeguards.md gives the rules and their rates."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Mask, Table
from ..data.forecasts import median_by_series
from ..data.history import with_stand_in
from ..errors import DataError, UnusualForecastWarning, collecting, listing, warn
from .fitted_map import Fit
from .precedent import Precedent, past_of

_FAR_MOVE = 3.5  # times a series' largest past move, or its usual error
_FAR_TOGETHER = 2.5  # times the usual moves and errors of all the series
_FAR_OUTSIDE = 2.0  # times the width of an input's past range
_LEAST_SHARE = 0.01  # of the mean error. Else any move of a dormant series would be far
_OTHER_SCALE = 3.0
_MOST_PERIODS = 120  # whose moves are worked out
_ROUNDING = 1e-9

_SCALE = (
    "The base forecasts seem to be on another scale than the fitted values, as logarithms or thousands would be. Give "
    "both in the actuals' units."
)
_PLAN = (
    "This looks like a planned change, such as a promotion or a delisting, which the history cannot teach. To keep it "
    "in full, give `fixed=[NAME]`."
)
_EXTRAPOLATION = (
    "This is an extrapolation: the base forecasts are unlike any that the method learnt from. Check them, and compare "
    'the result with that of `MinT("shrink")` or `BottomUp()`.'
)


def warn_if_unusual(fit: Fit, periods: Table, plain: Array, bounded: Array, is_fixed: Mask) -> None:
    """Judge the forecasts from the base ones in `periods`. A move that bounds have made or undone does not count."""
    precedent = fit.known_precedent()
    if precedent is None or not np.isfinite(precedent.low).any():
        return
    base = median_by_series(periods.values, precedent.series, fit.hierarchy.n_series)
    moves = np.nan_to_num(np.minimum(np.abs(plain - base), np.abs(bounded - base)))
    moves[moves <= _ROUNDING * np.abs(plain).max()] = 0.0
    case = _Case(fit, periods, precedent, base, moves, is_fixed)
    if case.describe_moves(bounded):  # only then is it worth finding out how far forecasts moved in the past
        case = replace(case, precedent=with_past_moves(fit) or precedent)
    if finding := case.describe_moves(bounded) or case.describe_outside():
        warn(f"{finding} {case.cause}", UnusualForecastWarning)


def with_past_moves(fit: Fit) -> Precedent | None:
    """The fit's precedent, with the moves that its first map makes on the past forecasts."""
    precedent = fit.known_precedent()
    if precedent is None or precedent.moves is not None or not fit.histories or fit.maps[0].joins_periods:
        return precedent
    history = fit.first_history
    with collecting(), suppress(DataError):
        _, X, series = past_of(with_stand_in(history) if history.fitted is None else history, fit.inputs)
        X = X[np.flatnonzero(~np.isnan(X.sum(axis=1)))[-_MOST_PERIODS:]]
        if len(X):
            moves = np.nan_to_num(fit.maps[0].apply(X) - median_by_series(X, series, fit.hierarchy.n_series))
            sizes = np.array([np.abs(moves).max(axis=0), np.sqrt(np.mean(moves**2, axis=0))])
            fit.precedent = replace(precedent, moves=sizes)
    return fit.precedent


@dataclass(frozen=True, eq=False)
class _Case:
    fit: Fit
    periods: Table  # horizon × k
    precedent: Precedent
    base: Array  # horizon × m, with NaN for a series that has none
    moves: Array
    is_fixed: Mask

    def describe_moves(self, forecasts: Array) -> str:
        is_far = self._move_ratios > _FAR_MOVE
        if not is_far.any() and not self._move_together:
            return ""
        sizes = self._move_ratios if is_far.any() else self.moves
        step, series = np.unravel_index(np.argmax(sizes), sizes.shape)
        names = self.fit.hierarchy.names
        order = np.argsort(-sizes.max(axis=0), kind="stable")
        others = [repr(names[i]) for i in order[1 : is_far.any(axis=0).sum()]]
        company = f" So did {listing(others)}." if others else "" if is_far.any() else " So did the series as a whole."
        return (
            f"The forecast of {names[series]!r} moved from {self.base[step, series]:.6g} to "
            f"{forecasts[step, series]:.6g} in {self.periods.period(int(step))}, far more than in the history.{company}"
        )

    def describe_outside(self) -> str:
        ratios = self._outside_ratios
        if not (ratios > _FAR_OUTSIDE).any() and not self._is_on_other_scale:
            return ""
        step, column = np.unravel_index(np.argmax(ratios), ratios.shape)
        inputs = self.fit.inputs
        order = np.argsort(-ratios.max(axis=0), kind="stable")
        others = [repr(inputs[i]) for i in order[1 : (ratios > _FAR_OUTSIDE).any(axis=0).sum()]]
        return (
            f"The base forecast {self.periods.values[step, column]:.6g} of {inputs[column]!r} in "
            f"{self.periods.period(int(step))} lies far outside its past values, {self.precedent.low[column]:.6g} to "
            f"{self.precedent.high[column]:.6g}.{f' So do those of {listing(others)}.' if others else ''}"
        )

    @property
    def cause(self) -> str:
        if self._is_on_other_scale:
            return _SCALE
        largest_gap = np.max(self._incoherence / self._errors / self._growth)
        is_far = self._move_ratios > _FAR_MOVE
        has_left_range = (self._outside_ratios > 0) & is_far[:, self.precedent.series]
        is_local = has_left_range.any() if is_far.any() else not self._move_together
        return _PLAN if is_local and largest_gap <= _FAR_MOVE else _EXTRAPOLATION

    @cached_property
    def _is_on_other_scale(self) -> bool:
        """Whether most inputs are several times larger, or smaller, than they ever were."""
        low = self.precedent.low
        high = self.precedent.high
        sizes = np.abs(self.periods.values)
        is_larger = sizes.min(axis=0) > _OTHER_SCALE * np.maximum(np.abs(low), np.abs(high))
        is_smaller = _OTHER_SCALE * sizes.max(axis=0) < np.maximum(low, -high)
        return bool(max(is_larger.sum(), is_smaller.sum()) > np.isfinite(low).sum() / 2)

    @cached_property
    def _errors(self) -> Array:
        sizes = np.sqrt(self.precedent.variances)
        return sizes + max(_LEAST_SHARE * sizes.mean(), _ROUNDING * np.abs(self.periods.values).max(), 1e-300)

    @cached_property
    def _growth(self) -> Array:
        """Errors grow with the horizon, about as a random walk's do."""
        return np.sqrt(np.arange(1.0, len(self.base) + 1))[:, None]

    @cached_property
    def _incoherence(self) -> Array:
        """How far each base forecast is from the sum of its parts'. Some method has to move it by that much."""
        hierarchy = self.fit.hierarchy
        return np.nan_to_num(np.abs(self.base - self.base[:, hierarchy.bottom] @ hierarchy.S.T))

    @cached_property
    def _past_moves(self) -> Array:
        return np.zeros((2, len(self._errors))) if self.precedent.moves is None else self.precedent.moves

    @cached_property
    def _move_ratios(self) -> Array:
        allowed = np.maximum(self._past_moves[0], self._errors) + self._incoherence
        return self.moves / allowed / self._growth

    @cached_property
    def _move_together(self) -> bool:
        allowed = np.sum(self._past_moves[1] ** 2 + self._errors**2 + self._incoherence**2, axis=1)
        return bool((np.sum(self.moves**2, axis=1) > _FAR_TOGETHER**2 * allowed).any())

    @cached_property
    def _outside_ratios(self) -> Array:
        precedent = self.precedent
        values = self.periods.values
        is_forecast = precedent.series >= 0
        distances = np.maximum(values - precedent.high, precedent.low - values).clip(min=0)
        distances[self.is_fixed[:, precedent.series] & is_forecast] = 0.0
        widths = precedent.spreads + np.where(is_forecast, self._errors[precedent.series], 0.0)
        return distances / np.where(widths > 0, widths, np.inf) / self._growth
