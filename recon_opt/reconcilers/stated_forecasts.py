"""Fit and tune a prototype whose variable is the forecasts y. It is solved only when there are base forecasts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, Indices, as_table
from ..covariance import Shrinkage
from ..covariance.matrices import require_room_for_matrix
from ..data.history import History, periods_of
from ..errors import OptionError, collecting
from ..fitting.fitted_map import FittedMap
from ..fitting.stated_map import Latest, StatedMap
from ..solvers.problems.forecasts import StatedForecasts
from ..tuning.splits import LEAST_TRAINING, Split, rolling_splits, validation_periods, window_start
from ..tuning.validation import Folds, Params
from .base.arguments import DATA

OF_THE_HISTORY = ("X", "Y", "E", "W")
_FROM_THE_PROBLEM = ("y", "base", "lam", "previous")
_REFITS = 4  # of what a statement takes from the history, over the periods of validation or of past errors
_DECADES = 3  # of the default grid, on each side of its middle
_NAME = "A statement of the forecasts"


@dataclass(frozen=True, eq=False)
class ForecastStatement:
    """A statement, the arguments that it names, and the prototype's options."""

    function: Callable[..., object]
    wanted: list[str]
    backend: str
    tol: float
    decay: float
    window: int | None

    @property
    def reads_history(self) -> bool:
        return not set(OF_THE_HISTORY).isdisjoint(self.wanted)

    def fitted_map(self, history: History, params: Params) -> FittedMap:
        linear = self._map(history, params, _horizon_of(history))
        return FittedMap(linear, history.hierarchy.names, lam=params.get("lam"), params=params, joins_periods=True)

    def problem(self, history: History, params: Params) -> StatedForecasts:
        """The problem for the history's base forecasts, or else for its last fitted values."""
        stated = self._map(history, params, None)
        if history.base is not None:
            table = as_table(history.base, "base forecasts", history.hierarchy.names)
            return stated.problem.changed(base=table.take(table.time_order()).values)
        if history.fitted is None:
            raise OptionError(f"{_NAME} is a problem only once it has base forecasts. Give them as `base`.")
        return stated.problem.changed(base=_complete(history)[1][-stated.horizon :])

    def grid(self, history: History, params: Params) -> Array:
        """Two values a decade about the λ at which the penalty equals the rest, when y is the last actuals."""
        stated = self._map(history, params | {"lam": 1.0}, _horizon_of(history))
        actual, fitted = (rows[-stated.horizon :] for rows in _complete(history))
        problem = stated.problem.changed(base=np.abs(fitted))
        with np.errstate(all="ignore"):
            rest = problem.at(0.0).objective(np.abs(actual))
            middle = np.abs(np.divide(rest, problem.objective(np.abs(actual)) - rest))
        if not 0 < middle < np.inf:
            raise OptionError(f"No grid of λ can be guessed for {problem.description}. Give `lam`, or a `grid`.")
        return middle * np.logspace(_DECADES, -_DECADES, 4 * _DECADES + 1)

    def folds(self, history: History, first: Params, count: int | None, losses: Callable[[Array], Array]) -> Folds:
        """`losses` gives each period's from its errors, and `first` is the first candidate."""
        periods = validation_periods(history.complete_periods("Tuning"), count, history.lead)
        problem = self.problem(history, first)
        problem.formula()  # a faulty statement fails here, not in a worker
        fold = partial(self._fold, history, losses)
        splits = self._splits(history, periods)
        return Folds(fold, splits, threads=False, probe=problem.probed, tol=self.tol, backend=self.backend)

    def past_errors(self, fitted_map: FittedMap, history: History, count: int) -> Array:
        """The errors of the last `count` periods, each from what was known before it."""
        assert isinstance(fitted_map.linear, StatedMap)
        periods = history.complete_periods("An interval")
        periods = periods[periods >= LEAST_TRAINING + history.lead - 1][-count:]
        horizon = fitted_map.linear.horizon
        errors = [self._errors(history, split, fitted_map.params, horizon) for split in self._splits(history, periods)]
        return np.vstack([np.zeros((0, history.hierarchy.n_series)), *errors])

    def _splits(self, history: History, periods: Indices) -> list[Split]:
        return rolling_splits(periods, history.lead, _REFITS if self.reads_history else 1)

    def _fold(
        self,
        history: History,
        losses: Callable[[Array], Array],
        split: Split,
        params: Params,
        lams: Array | None,
        *_: Any,
    ) -> tuple[Array, Array]:
        candidates = [params] if lams is None else [params | {"lam": lam} for lam in lams.tolist()]
        scores = []
        gaps = []
        for each in candidates:
            with collecting() as warnings:
                scores.append(losses(self._errors(history, split, each, _horizon_of(history))))
            gaps.append(np.inf if any(kind == "ConvergenceWarning" for kind, _ in warnings) else 0.0)
        return np.array(scores), np.array(gaps)

    def _errors(self, history: History, split: Split, params: Params, horizon: int | None) -> Array:
        past = periods_of(history, 0, split.stop) if self.reads_history else history
        actual, fitted = _complete(history)
        rows = np.searchsorted(history.complete_periods(_NAME), split.test)
        return actual[rows] - self._map(past, params, horizon).of_past(fitted, rows)

    def _map(self, history: History, params: Params, horizon: int | None) -> StatedMap:
        hierarchy = history.hierarchy
        others = [name for name in self.wanted if name not in _FROM_THE_PROBLEM]
        known = {name: self._data(name, history) if name in DATA else params[name] for name in others}
        function = partial(self.function, **known) if known else self.function
        problem = StatedForecasts(np.zeros((0, hierarchy.n_series)), function, hierarchy.S_perp, params.get("lam", 0.0))
        return StatedMap(problem, hierarchy, self.backend, self.tol, latest=Latest(horizon))

    def _data(self, name: str, history: History) -> Any:
        """An argument in `DATA`, in the data's own units. Only E and W are weighted by `decay`."""
        if name not in OF_THE_HISTORY:
            return history.hierarchy if name == "hierarchy" else getattr(history.hierarchy, name)
        if name == "Y" and history.fitted is None:
            rows = history.actuals.values
        elif name in ("X", "Y"):
            rows = _complete(history)[name == "X"]
        else:
            rows = history.residuals(f"The argument {name}")
        rows = rows[~np.isnan(rows).any(axis=1)]
        rows = rows[window_start(len(rows), self.window) :]
        if name in ("X", "Y"):
            return rows
        weights = self.decay ** np.arange(len(rows))[::-1, None]
        errors = rows * np.sqrt(weights / weights.mean())
        if name == "E":
            return errors
        require_room_for_matrix(history.hierarchy.n_series)
        return Shrinkage()(errors).dense()


def _complete(history: History) -> tuple[Array, Array]:
    """The actuals and the fitted values of the periods that have all of both."""
    periods = history.complete_periods(_NAME)
    return history.actuals.values[periods], history.forecasts(_NAME).values[periods]


def _horizon_of(history: History) -> int | None:
    return None if history.base is None else len(as_table(history.base, "base forecasts", None).values)
