"""The map of a statement whose variable is the forecasts. It solves that statement for each table of base forecasts."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, Indices
from ..errors import ReconError, StatementError, collecting
from ..hierarchy import Hierarchy
from ..solvers import Solution, solve
from ..solvers.errors import NoSolutionError
from ..solvers.numerics.maps import LinearMap, Product
from ..solvers.problems.forecasts import StatedForecasts

Limits = tuple[Array, Array]  # lower and upper bounds, each horizon × m

_HORIZONS = (3, 1, 2, *range(4, 61))  # to try, if none is known. Three periods have a second difference.
_MOST_AT_ONCE = 30_000  # forecasts of unrelated periods, in one solve
_SAME = 1e-3  # beside the largest move of a forecast
_LEAST_SAMPLES = 40
_SAMPLES_PER_DIRECTION = 3


@dataclass(eq=False)
class Latest:
    """What the map has last been asked."""

    horizon: int | None = None
    solution: Solution | None = None  # of the last forecasts that a user asked for


@dataclass(frozen=True, eq=False)
class StatedMap(LinearMap):
    """`problem` has any base forecasts. The `reader` takes the series' own from the map's inputs, if they differ."""

    problem: StatedForecasts
    hierarchy: Hierarchy
    backend: str
    tol: float
    reader: LinearMap | None = None
    latest: Latest = field(default_factory=Latest)

    is_linear = False

    @property
    def shape(self) -> tuple[int, int]:
        m = self.hierarchy.n_series
        return m if self.reader is None else self.reader.shape[0], m

    def used_inputs(self) -> Indices:
        return np.arange(self.hierarchy.n_series) if self.reader is None else self.reader.used_inputs()

    def after(self, first: LinearMap) -> "StatedMap":
        """The same map on other inputs, which `first` turns into its own."""
        return replace(self, reader=first if self.reader is None else Product(first, self.reader))

    def _base(self, x: Array) -> Array:
        if self.reader is None:
            return x
        return self.reader.apply(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)

    def apply(self, x: Array, limits: Limits | None = None) -> Array:
        """Solve for a table. With `limits`, which may be infinite, these are forecasts that a user has asked for."""
        if np.ndim(x) == 1:
            return self._of_unrelated(x[None, :])[0]
        self.latest.horizon = len(x)
        solution = self._solved(self._base(x), limits)
        if limits is not None:
            self.latest.solution = solution
        return self._forecasts(solution)

    def apply_to_each(self, rows: Array) -> Array:
        """The forecasts from unrelated rows.

        Of many rows that span few directions, as draws of past errors do, only some are solved. The others are
        taken from the linear function that fits those best.
        """
        rows, copies = np.unique(rows, axis=0, return_inverse=True)
        copies = copies.ravel()  # NumPy 2.0.0 gives a column
        centred = rows - rows.mean(axis=0)
        centred /= np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
        count = max(_LEAST_SAMPLES, _SAMPLES_PER_DIRECTION * int(np.linalg.matrix_rank(centred)))
        if len(rows) <= count:
            return self._of_unrelated(rows)[copies]
        chosen = np.random.default_rng(0).choice(len(rows), count, replace=False)
        regressors = np.column_stack([np.ones(len(rows)), centred])
        return (regressors @ np.linalg.lstsq(regressors[chosen], self._of_unrelated(rows[chosen]))[0])[copies]

    def of_past(self, fitted: Array, periods: Indices) -> Array:
        """The forecasts of some of the rows of `fitted`. Each is the last of a table, so no later row is seen."""
        earlier = np.arange(1 - self.horizon, 1)
        return self._last_periods(self._base(fitted[np.maximum(periods[:, None] + earlier, 0)]))

    @property
    def horizon(self) -> int:
        """That of the last table, or else one for which the statement can be built."""
        if self.latest.horizon is None:
            self.latest.horizon = next(filter(self._can_be_built, _HORIZONS), _HORIZONS[0])
        return self.latest.horizon

    def _can_be_built(self, horizon: int) -> bool:
        with suppress(Exception):  # the user's function may fail in any way on the wrong number of periods
            self.problem.changed(base=np.ones((horizon, self.hierarchy.n_series))).formula()
            return True
        return False

    def _of_unrelated(self, rows: Array) -> Array:
        """Each row stands for a table in which it holds for every period."""
        return self._last_periods(np.repeat(self._base(rows)[:, None], self.horizon, axis=1))

    def _last_periods(self, tables: Array) -> Array:
        """The forecasts of each table's last period.

        Most statements treat each period apart, and can take all those periods as one table. That is trusted if it
        gives what the first and last tables give.
        """
        ends = sorted({0, len(tables) - 1})
        found = {i: self._of_made_up(tables[i])[-1] for i in ends}
        if len(tables) > len(ends) and (together := self._together(tables[:, -1])) is not None:
            expected = np.array([found[i] for i in ends])
            moves = np.abs(expected - tables[ends, -1]).max()
            if np.abs(together[ends] - expected).max() <= _SAME * moves + self.tol * np.abs(expected).max():
                return together
        return np.array([found[i] if i in found else self._of_made_up(table)[-1] for i, table in enumerate(tables)])

    def _together(self, rows: Array) -> Array | None:
        parts = np.array_split(rows, min(-(-rows.size // _MOST_AT_ONCE), len(rows)))
        with suppress(Exception), collecting() as warnings:  # as the statement may be for one horizon only
            forecasts = np.vstack([self._of_made_up(part) for part in parts])
            return None if warnings else forecasts
        return None

    def _of_made_up(self, table: Array) -> Array:
        """Past and perturbed forecasts may be negative where the real ones are not. They are then cut at zero."""
        try:
            with suppress(NoSolutionError, StatementError):
                if (table < 0).any():
                    return self._forecasts(self._solved(table, None))
            return self._forecasts(self._solved(np.maximum(table, 0.0), None))
        except NoSolutionError as error:
            raise NoSolutionError(
                f"Tuning and intervals solve the statement for past forecasts too. {error} Write its constants as "
                "functions of base, or give them as bounds."
            ) from None

    def _solved(self, base: Array, limits: Limits | None) -> Solution:
        lower, upper = limits or (None, None)
        try:
            return solve(self.problem.changed(base=base, lower=lower, upper=upper), self.backend, self.tol)
        except ReconError as error:
            if not (isinstance(error, StatementError) and "outside its domain" in str(error) and (base < 0).any()):
                raise
            step, series = np.unravel_index(np.argmin(base), base.shape)
            where = f"The base forecast of {self.hierarchy.names[series]!r} at step {step + 1} is {base.min():.4g}"
            raise StatementError(f"{error} {where}. Use np.maximum(base, 0) there.") from None

    def _forecasts(self, solution: Solution) -> Array:
        """A cone solver meets coherence only to its tolerance, so the sums are made again."""
        return np.asarray(self.hierarchy.aggregate(solution.map.dense()[:, self.hierarchy.bottom]))
