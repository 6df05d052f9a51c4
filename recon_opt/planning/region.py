"""The coherent forecasts that meet all the bounds and overrides: the nearest ones, and whole ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Table
from ..errors import ConflictError, OptionError, RoundingWarning, warn
from ..fitting.fitted_map import Fit
from ..hierarchy.levels import require_whole_weights
from ..solvers import Covariance, solve
from ..solvers.bounds.rows import BoundsConflict
from ..solvers.mint.projection import Projection
from ..solvers.mint.scale_equations import ScaleProjection
from ..solvers.problems import NearestFeasible
from .conflicts import Conflicts
from .overrides import Joined, Override, without_ended
from .whole_units import Rounding, without_noise

_LARGEST_WHOLE = 2.0**52  # up to which floats add whole numbers exactly
_ENTRIES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Region:
    """`lower` and `upper` have the forecasts' shape, (paths ×) steps × m. They include all overrides but sums."""

    fit: Fit
    periods: Table
    lower: Array
    upper: Array
    overrides: Sequence[Override]
    backend: str
    is_whole: bool = False  # then so are all its limits

    def problem(self, plain: Array, which: int = 0) -> NearestFeasible:
        """The problem of meeting each period's bounds, for the steps that map number `which` serves."""
        hierarchy = self.fit.hierarchy
        steps = np.equal(self.fit.map_numbers(plain.shape[-2]), which)
        rows = (each[..., steps, :].reshape(-1, hierarchy.n_series) for each in (plain, self.lower, self.upper))
        fitted_map = self.fit.maps[which]
        W = self.fit.metric_of(fitted_map)
        linear = fitted_map.linear
        projection = linear if isinstance(linear, Projection | ScaleProjection) and linear.problem.W is W else None
        S = hierarchy.S
        return NearestFeasible(S, hierarchy.bottom, W, *rows, kronecker=hierarchy.kronecker, projection=projection)

    def nearest(self, plain: Array) -> Array:
        """Each period's bounds are met first. Sums over several periods then move that plan as little as they can."""
        plain = without_ended(plain, self.overrides, self.fit.hierarchy)
        result = plain.copy()
        for which, steps in self.fit.steps_by_map(plain.shape[-2]).items():
            problem = self.problem(plain, which)
            forecasts = self._solved(problem, partial(self._conflicts.in_period, problem, steps))
            result[..., steps, :] = forecasts.reshape(result[..., steps, :].shape)
        if joined := self._joined:
            joined.put(self._meeting_sums(joined, result), result)
        return result

    def clipped(self, values: Array) -> Array:
        """Values that need not add up, such as an interval's ends, each moved to the nearest that it may take."""
        clipped = np.clip(values, self.lower, self.upper)
        return np.rint(clipped).astype(np.int64) if self.is_whole else clipped

    def in_whole_units(self) -> "Region":
        """The same region, with each limit moved in to a whole number."""
        lower = np.ceil(without_noise(self.lower))
        return replace(self, lower=lower, upper=np.floor(without_noise(self.upper)), is_whole=True)

    def rounded(self, bounded: Array) -> Array:
        """Whole forecasts near those `bounded` ones, in a region of whole units."""
        _require_roundable(self.fit, bounded)
        whole = self._rounded(bounded, Rounding.within_one)
        if (has_failed := np.isnan(whole)).any():
            # Bounds between whole numbers can force larger moves, which are then shared as any bound's are.
            retried = self._rounded(np.where(has_failed, self.nearest(bounded), whole), Rounding.nearest)
            if np.isnan(retried).any():
                raise self._conflicts.of_whole_numbers(int(np.argwhere(np.isnan(retried))[0, -2]))
            whole = retried
            self._warn_of_large_move(np.abs(whole - without_noise(bounded)))
        return whole.astype(np.int64)

    def _rounded(self, bounded: Array, method: Callable[..., tuple[Array, np.ndarray]]) -> Array:
        """NaN stands where the method of `Rounding` fails. Periods that share a sum are rounded together."""

        def in_blocks(rounding: Rounding, *tables: Array) -> Array:
            count = -(-tables[0].size // _ENTRIES_AT_ONCE)
            blocks = zip(*(np.array_split(table, min(count, len(table))) for table in tables), strict=True)
            found = [method(rounding, *block) for block in blocks]
            return np.vstack([np.where(is_met[:, None], values, np.nan) for values, is_met in found])

        hierarchy = self.fit.hierarchy
        whole = np.empty(bounded.shape)
        joined = self._joined
        if joined:
            rows = in_blocks(Rounding(joined.S, joined.bottom), joined.rows(bounded), *self._limits_of(joined))
            joined.put(rows, whole)
        if len(steps := np.setdiff1d(np.arange(bounded.shape[-2]), joined.steps if joined else [])):
            tables = (each[..., steps, :].reshape(-1, hierarchy.n_series) for each in (bounded, self.lower, self.upper))
            rows = in_blocks(Rounding(hierarchy.S, hierarchy.bottom), *tables)
            whole[..., steps, :] = rows.reshape(whole[..., steps, :].shape)
        return whole

    def _warn_of_large_move(self, moves: Array) -> None:
        if moves.max() >= 1:
            *_, step, series = np.unravel_index(np.argmax(moves), moves.shape)
            warn(
                f"Whole units move {self.fit.hierarchy.names[series]!r} by {moves.max():.4g} in "
                f"{self.periods.period(int(step))}. No rounding was found that adds up, meets the bounds and moves "
                "every series by less than 1.",
                RoundingWarning,
            )

    @cached_property
    def _joined(self) -> Joined | None:
        sums = [each for each in self.overrides if each.is_sum]
        return Joined.of(self.fit.hierarchy, sums) if sums else None

    def _limits_of(self, joined: Joined) -> tuple[Array, Array]:
        lower, upper = np.transpose([each.limits(self.is_whole) for each in joined.sums])
        if self.is_whole:
            lower = np.ceil(without_noise(lower))
            upper = np.floor(without_noise(upper))
        return joined.rows(self.lower, lower), joined.rows(self.upper, upper)

    def _meeting_sums(self, joined: Joined, forecasts: Array) -> Array:
        rows = joined.rows(forecasts)
        lower, upper = self._limits_of(joined)
        is_broken = np.any((rows < lower) | (rows > upper), axis=0)[-len(joined.sums) :]
        of_series = self.fit.metric_of(self.fit.maps[0]).variances
        W = Covariance.diagonal(joined.variances(of_series, rows, is_broken))
        problem = NearestFeasible(joined.S, joined.bottom, W, rows, lower, upper)
        return self._solved(problem, partial(self._conflicts.over_periods, problem, joined))

    def _solved(self, problem: NearestFeasible, explain: Callable[[BoundsConflict], ConflictError]) -> Array:
        try:
            return solve(problem, self.backend).map.dense()
        except BoundsConflict as conflict:
            raise explain(conflict) from None

    @property
    def _conflicts(self) -> Conflicts:
        return Conflicts(self.fit.hierarchy.names, self.periods, self.overrides, self.is_whole)


def _require_roundable(fit: Fit, forecasts: Array) -> None:
    require_whole_weights(fit.hierarchy, "Leave out `integer`")
    if (largest := np.abs(forecasts).max()) > _LARGEST_WHOLE:
        raise OptionError(f"A forecast of {largest:.3g} is too large to add up exactly. Leave out `integer`.")
