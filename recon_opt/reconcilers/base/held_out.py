"""A method's errors on past periods, each from a fit on earlier ones. Intervals and `Tuned` are built on them."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...data.history import History, periods_of
from ...errors import ShortHistoryError, collecting, only_convergence_warnings
from ...fitting.fitted_map import FittedMap, apply_to_each
from ...solvers.solution import DEFAULT_TOLERANCE, Report
from ...tuning.splits import LEAST_TRAINING, Split, rolling_splits, validation_periods
from ...tuning.validation import Folds, Params

if TYPE_CHECKING:
    from .reconciler import Reconciler

_LARGE = 1e6  # values in the history
_REFITS_IF_LARGE = 4
_REFITS_BY_HORIZON = 10


def learnt_from(model: "Reconciler", history: History) -> History:
    """The history that the model learns this horizon's map from. Most ignore `fit`'s `multi_step`."""
    one_step = history.one_step
    return history if one_step is None or one_step.is_by_horizon or model.uses_multi_step else one_step


def held_out_errors(model: "Reconciler", history: History, split: Split) -> tuple[Array, Report]:
    """The errors on a split's test periods of a fit on its earlier ones, and that fit's report."""
    fitted_map = model.map_for(periods_of(learnt_from(model, history), split.start, split.stop))
    base = history.forecasts("Validation").values[split.test]
    return history.actuals.values[split.test] - apply_to_each(fitted_map, base), fitted_map.report


def rolling_errors(model: "Reconciler", history: History, count: int, refits: int | None) -> Array:
    """Actuals less reconciled forecasts in the last `count` periods, from an expanding window refitted `refits` times.

    Periods with gaps are left out, and so are those whose past is too short to fit on. None refits for every period.
    """
    periods = history.complete_periods("Validation")
    periods = periods[periods >= LEAST_TRAINING + history.lead - 1][-count:]
    if refits and history.actuals.values.size > _LARGE:
        refits = _REFITS_IF_LARGE
    errors = [np.zeros((0, history.hierarchy.n_series))]
    with only_convergence_warnings():
        if not model.learns and len(periods):
            return held_out_errors(model, history, Split(0, len(history.actuals.values), periods))[0]
        for split in rolling_splits(periods, history.lead, refits):
            with suppress(ShortHistoryError):
                errors.append(held_out_errors(model, history, split)[0])
    return np.vstack(errors)


def folds_of_models(
    model_at: Callable[[Params], "Reconciler"], first: Params, history: History, count: int | None, window: int | None
) -> Folds:
    """Folds in which a whole reconciler is fitted afresh, for the last `count` periods."""

    def fold(split: Split, params: Params, *_: object) -> tuple[Array, Array]:
        with collecting():  # the final fit gives its own warnings, and a missed tolerance shows in the gap
            errors, report = held_out_errors(model_at(params), history, split)
        return np.mean(errors**2, axis=1)[None], np.array([report.gap_to_meet])

    model = model_at(first)
    periods = validation_periods(history.complete_periods("Tuning"), count, history.lead)
    splits = rolling_splits(periods, history.lead, None, window)
    return Folds(fold, splits, tol=getattr(model, "tol", DEFAULT_TOLERANCE), backend=getattr(model, "backend", "auto"))


def errors_at_lead(model: "Reconciler", fitted_map: FittedMap, history: History) -> Array:
    """The past errors at the history's horizon, whether or not the map was learnt from that horizon."""
    if learnt_from(model, history) is history:
        return model.past_errors(fitted_map, history)
    if fitted_map.drift is not None:  # it is tied to the origin of its own fitted values, so it has no errors here
        return np.zeros((0, history.hierarchy.n_series))
    return model._refitted_errors(fitted_map, history, _REFITS_BY_HORIZON)  # noqa: SLF001
