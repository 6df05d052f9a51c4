"""A method's errors on past periods, each from a fit on earlier ones."""

from contextlib import suppress
from typing import Protocol

import numpy as np

from ..data.history import History
from ..errors import DataError, only_convergence_warnings
from ..fitting.fitted_map import FittedMap
from ..solvers import Report
from ..solvers.numerics.maps import Array
from ..tuning.splits import LEAST_TRAINING, Split, rolling_splits
from ..tuning.validation import Workers, run_folds

_LARGE = 1e6  # values in the history
_REFITS_IF_LARGE = 4


class Learner(Protocol):
    """What this needs of a reconciler."""

    @property
    def learns(self) -> bool: ...

    @property
    def any_regressors(self) -> bool: ...

    def map_for(self, history: History) -> FittedMap: ...


def rolling_errors(model: Learner, history: History, count: int, refits: int, on_one_step: bool = False) -> Array:
    """Actuals less reconciled forecasts in the last `count` periods, from an expanding window refitted `refits` times.

    Periods with gaps are left out, and so are those whose past is too short to fit on.
    """
    periods = history.complete_periods("Validation", model.any_regressors)
    periods = periods[periods >= LEAST_TRAINING + history.lead - 1][-count:]
    nothing = np.zeros((0, history.hierarchy.n_series))

    def fold(split: Split) -> Array:
        with suppress(DataError):
            return held_out_errors(model, history, split, on_one_step)[0]
        return nothing

    with only_convergence_warnings():
        if not model.learns:
            return held_out_errors(model, history, Split(0, len(history.actuals.values), periods))[0]
        splits = rolling_splits(periods, history.lead, refits)
        return np.vstack([nothing, *run_folds(fold, [(split,) for split in splits], Workers())])


def held_out_errors(model: Learner, history: History, split: Split, on_one_step: bool = False) -> tuple[Array, Report]:
    """The errors on a split's test periods of a fit on its earlier ones, and that fit's report.

    With `on_one_step`, the fit learns from the one-step history, whichever horizon it is tested on.
    """
    past = history.cut(split.start, split.stop, model.any_regressors)
    fitted_map = model.map_for(past.one_step if on_one_step and past.one_step else past)
    base = history.forecasts("Validation", model.any_regressors).values[split.test]
    return history.actuals.values[split.test] - fitted_map.apply(base), fitted_map.report


def periods_forecast(history: History, any_regressors: bool) -> int:
    """How many have any past forecast. A backtest's may cover only the end of the history."""
    forecasts = history.forecasts("An interval", any_regressors).values
    return int(np.sum(~np.isnan(forecasts).all(axis=1)))


def affordable_refits(history: History, usual: int) -> int:
    return _REFITS_IF_LARGE if history.actuals.values.size > _LARGE else usual
