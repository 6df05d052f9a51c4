"""The history and the past forecasts that one model knew at one cutoff."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Indices, Mask
from ...errors import DataError, UnusedHistoryWarning, listing, warn
from ...hierarchy.parts import bottom_names
from ...hierarchy.totals.labels import folded
from ...workflow.job import Job
from ..series.located import Located
from ..series.panel import ModelColumn, Panel

_COMPARED_PERIODS = 24


def fitted_model(tables: Mapping[str, Located], name: str) -> tuple[ModelColumn | None, str]:
    """The fitted values of that model, or why there are none.

    Names must match, but for a lone model and a lone column without "y" beside it.
    """
    if "fitted" not in tables:
        return None, ""
    panel = tables["fitted"].panel
    forecasts = tables["forecasts"].panel
    models = panel.models
    are_named = panel.roles.actual or ("model" in panel.roles.groups and "model" in forecasts.roles.groups)
    if len(models) == len(forecasts.models) == 1 and not (are_named and panel.roles.values != [".fitted"]):
        return models[0], ""
    same = [model for model in models if model.name == name] or [
        each for each in models if folded(each.name) == folded(name)
    ]
    if len(same) == 1:
        return same[0], ""
    names = listing(model.name for model in models)
    return None, f"{panel.cells.source} has no fitted values for the model {name!r}, only for {names}."


def with_known_past(job: Job, tables: Mapping[str, Located], model: ModelColumn | None) -> Job:
    """Cut the job's actuals at its cutoff, and add those of the `model`'s fitted values that were known by then."""
    whole = job.actual
    cutoff = job.cutoff
    first = job.base.index[0]
    actual = whole
    if actual is not None and cutoff is not None:
        actual = actual[up_to(actual.index, cutoff)]
    elif actual is not None and isinstance(actual.index, pd.DatetimeIndex) and isinstance(first, pd.Timestamp):
        actual = actual[actual.index < first] if actual.index[0] < first <= actual.index[-1] else actual
    without_fitted = replace(job, actual=None if actual is None or actual.empty else actual)
    if model is None:
        return without_fitted
    table = tables["fitted"]
    entries, by_horizon = known_entries(table.panel, model, cutoff)
    if entries is not None and not len(entries):
        return without_fitted
    fitted = table.frame(model.column, entries)
    if actual is None or whole is None:
        return replace(job, fitted=fitted)
    if len(extra := fitted.index.difference(whole.index)):
        times = table.panel.times
        raise DataError(
            f"{table.source} has periods that {tables.get('history', table).source} lacks: "
            f"{listing(times.typed[i] for i in times.index.get_indexer(extra))}. "
            "Each fitted value needs its actual; check that the two files are the right ones."
        )
    if not (is_known := fitted.index.isin(actual.index)).all():
        fitted = fitted[is_known]
    if cutoff is None and len(unused := actual.index.difference(fitted.index)):
        warn(
            f"{table.source} has no values for {listing(unused.astype(str))}, so a method that needs them learns "
            f"from the other {len(fitted)} periods of the history.",
            UnusedHistoryWarning,
        )
    if not len(fitted):
        return replace(job, actual=actual)
    frames = [table.frame(model.column, each).reindex(fitted.index) for each in by_horizon]
    return replace(job, actual=actual, fitted=fitted, multi_step=dict(enumerate(frames, start=1)) or None)


def fitted_are_the_actuals(job: Job) -> bool:
    """Whether the fitted values only repeat actuals that vary, and so say nothing of the errors."""
    if job.actual is None or job.fitted is None:
        return False
    hierarchy = job.hierarchy
    fitted = job.fitted.to_numpy()[-_COMPARED_PERIODS:]
    names = bottom_names(hierarchy)
    actual = job.actual.loc[job.fitted.index[-_COMPARED_PERIODS:], names].to_numpy() @ hierarchy.S.T
    return bool(np.allclose(fitted, actual, rtol=1e-12, atol=0) and np.ptp(actual, axis=0).any())


def up_to(index: "pd.Index[Any]", cutoff: Any) -> Mask:
    """Select the periods up to the cutoff, or all of them if there is none."""
    try:
        return np.ones(len(index), bool) if cutoff is None else np.asarray(index <= cutoff)
    except TypeError:
        raise DataError(
            f"The cutoff {cutoff} is not a period like the history's {index[0]}. Write them alike."
        ) from None


def known_entries(panel: Panel, model: ModelColumn, cutoff: Any) -> tuple[Indices | None, list[Indices]]:
    """The past forecasts that a fit at the cutoff may use: one for each series and period, and those of each horizon.

    The first are the in-sample values of that cutoff's own fit if there are any, which
    have no horizons. Otherwise they are each period's latest forecast. None stands for all the panel's entries.
    """
    times = panel.times
    cutoffs = panel.cutoffs
    if model.chosen is None and cutoffs is None and panel.spans is None and up_to(times.index, cutoff).all():
        return None, []
    entries = model.entries
    usable = np.zeros(len(times.codes), bool)
    usable[entries] = up_to(times.index, cutoff)[times.codes[entries]]
    if panel.spans is not None:
        usable &= panel.spans == 1
    if cutoffs is None:
        return np.flatnonzero(usable), []
    made = up_to(cutoffs.index, cutoff)
    usable &= made[cutoffs.codes]
    last = np.flatnonzero(made)[-1:].tolist() or [-1]
    in_sample = np.flatnonzero(
        usable & (cutoffs.codes == last[0]) & up_to(times.index, cutoffs.index[last[0]])[times.codes]
    )
    if len(in_sample):
        return in_sample, []
    latest = np.full(len(times.index), -1)
    np.maximum.at(latest, times.codes[usable], cutoffs.codes[usable])
    # A forecast's horizon is its period's place among those that follow its cutoff.
    leads = times.codes + 1 - times.index.searchsorted(cutoffs.index, side="right")[cutoffs.codes]
    by_horizon = [np.flatnonzero(usable & (leads == lead)) for lead in range(1, leads[usable].max(initial=0) + 1)]
    has_horizons = len(by_horizon) > 1 and all(map(len, by_horizon))
    return np.flatnonzero(usable & (cutoffs.codes == latest[times.codes])), by_horizon if has_horizons else []
