"""A method's errors on past periods, each from a fit on earlier ones. Intervals and `Tuned` are built on them."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array
from ...data.history import History, periods_of
from ...errors import ShortHistoryError, collecting, only_convergence_warnings
from ...fitting.fitted_map import FittedMap, apply_to_each
from ...solvers.numerics.shortcuts import ONLY_FORECASTS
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


class Refits(NamedTuple):
    """The fits behind the errors at one horizon."""

    model: "Reconciler"
    history: History
    splits: list[Split]

    @classmethod
    def rolling(cls, model: "Reconciler", history: History, count: int, refits: int | None) -> "Refits":
        """For the last `count` complete periods: an expanding window, refitted `refits` times or else for each."""
        periods = history.complete_periods("Validation")
        periods = periods[periods >= LEAST_TRAINING + history.lead - 1][-count:]
        if not model.learns and len(periods):
            return cls(model, history, [Split(0, len(history.actuals.values), periods)])
        if refits and history.actuals.values.size > _LARGE:
            refits = _REFITS_IF_LARGE
        return cls(model, history, rolling_splits(periods, history.lead, refits))


def held_out_errors(
    model: "Reconciler", history: History, split: Split, cut: Callable[[History, int, int], History] = periods_of
) -> tuple[Array, Report]:
    """The errors on a split's test periods of a fit on its earlier ones, and that fit's report."""
    learnt = learnt_from(model, history)
    one_step = learnt.one_step and cut(learnt.one_step, split.start, split.stop)
    past = periods_of(learnt, split.start, split.stop, one_step) if one_step else cut(learnt, split.start, split.stop)
    fitted_map = model.map_for(past)
    base = history.forecasts("Validation").values[split.test]
    return history.actuals.values[split.test] - apply_to_each(fitted_map, base), fitted_map.report


def refitted_errors(plans: Sequence[Refits | Array]) -> list[Array]:
    """Each horizon's actuals less reconciled forecasts. A period whose past is too short to fit on is left out.

    The fits run in order of time, so that horizons with the same origin share what its one-step history teaches.
    """
    errors = [[np.zeros((0, plan.history.hierarchy.n_series)) if isinstance(plan, Refits) else plan] for plan in plans]
    fits = [
        (split, plan, own)
        for plan, own in zip(plans, errors, strict=True)
        if isinstance(plan, Refits)
        for split in plan.splits
    ]
    latest_cut = lru_cache(maxsize=1)(periods_of)
    for split, (model, history, _), own in sorted(fits, key=lambda fit: fit[0].stop):
        too_short = suppress(ShortHistoryError) if model.learns else nullcontext()
        with only_convergence_warnings(), ONLY_FORECASTS.allowed(model._takes_shortcuts), too_short:  # noqa: SLF001
            own.append(held_out_errors(model, history, split, latest_cut)[0])
    return [np.vstack(own) for own in errors]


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


def errors_at_leads(model: "Reconciler", maps: Sequence[FittedMap], histories: Sequence[History]) -> list[Array]:
    """The past errors at each history's horizon, whether or not its map was learnt from that horizon."""
    return refitted_errors([_plan_at_lead(model, *each) for each in zip(maps, histories, strict=True)])


def _plan_at_lead(model: "Reconciler", fitted_map: FittedMap, history: History) -> Refits | Array:
    if learnt_from(model, history) is history:
        return model._errors_or_refits(fitted_map, history)  # noqa: SLF001
    if fitted_map.drift is not None:  # it is tied to the origin of its own fitted values, so it has no errors here
        return np.zeros((0, history.hierarchy.n_series))
    return model._refits_for(fitted_map, history, _REFITS_BY_HORIZON)  # noqa: SLF001
