"""Prepare a job's past for the products that are new or retired, and tell those from ones that only lack a forecast."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Mask
from ..data.forecasts import Forecasts, series_names
from ..errors import Notes, listing
from ..hierarchy import Hierarchy
from ..hierarchy.parts import bottom_names, without_bottom
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.mint import MinT
from .base_forecasts import BaseForecasts
from .job import Job, with_inputs, with_past

_LAUNCH_PERIODS = 3  # a series with sales in only these last ones has too few errors to learn from


class Lifetimes(NamedTuple):
    """Which bottom series are new, with a forecast but hardly a past, and which have ended and have no forecast."""

    is_new: Mask
    is_retired: Mask
    is_skipped: Mask  # it has no forecast, though it has not ended


def lifetimes_of(job: Job, ended: Collection[str] = ()) -> Lifetimes:
    """The job's past has a column for every series, and its base forecasts only for those that have any.

    A series without a forecast has ended if it is known to be among the `ended`, or if its last actual is nothing.
    """
    hierarchy = job.hierarchy
    is_forecast = pd.Index(hierarchy.names).isin(job.base.columns)
    has_forecast = is_forecast[hierarchy.bottom]
    names = bottom_names(hierarchy)
    is_new = np.zeros(hierarchy.n_bottom, bool)
    has_ended = pd.Index(names).isin(ended)
    if job.actual is not None:
        is_new = has_forecast & ~_has_past(job.actual, job.fitted, names)
        has_ended |= np.nan_to_num(job.actual.iloc[-1][names].to_numpy(float)) == 0
    # Where only upper levels are forecast, a last period without sales shows nothing.
    is_retired = ~has_forecast & has_ended & (has_forecast & ~is_new).any()
    # An aggregate that has a forecast keeps its parts, if they would all be gone.
    is_emptied = is_forecast & (abs(hierarchy.S) @ ~is_retired == 0)
    is_retired &= abs(hierarchy.S[is_emptied]).sum(axis=0) == 0
    return Lifetimes(is_new, is_retired, ~has_forecast & ~has_ended)


def _has_past(actual: pd.DataFrame, fitted: pd.DataFrame | None, names: list[str]) -> Mask:
    has_actuals = actual.notna().any()[names].to_numpy()
    if fitted is None:
        return has_actuals
    has_fitted = fitted.notna().any()[names].to_numpy()
    earlier_sales = actual.iloc[:-_LAUNCH_PERIODS].fillna(0.0).any()[names].to_numpy()
    return has_fitted | (earlier_sales if (earlier_sales & has_fitted).any() else has_actuals)


def after_last_actual(actual: pd.DataFrame, hierarchy: Hierarchy) -> Mask:
    """Periods × bottom series."""
    is_absent = actual.isna()[bottom_names(hierarchy)].to_numpy()
    return np.logical_and.accumulate(is_absent[::-1], axis=0)[::-1]


def with_lifetimes(job: Job, lifetimes: Lifetimes, notes: Notes, source: str, ended: Collection[str] = ()) -> Job:
    """A job of the user's own forecasts, which are from `source`, as `Job.fit` takes it."""
    hierarchy = job.hierarchy
    is_known = pd.Index(bottom_names(hierarchy)).isin(ended)
    if retired := bottom_names(hierarchy, lifetimes.is_retired & ~is_known):
        notes.warn(
            f"{listing(map(repr, retired))} taken as retired, having no forecast and nothing in the last period "
            "(to keep one, give it a forecast)"
        )
    if new := bottom_names(hierarchy, lifetimes.is_new):
        notes.warn(
            f"{listing(map(repr, new))} taken as new, having no past errors. Where a method needs errors, it gets "
            "those of the series nearest in size (to set others, give it fitted values)"
        )
    job = without_series(_without_sales_of(job, lifetimes.is_new), lifetimes.is_retired)
    names = pd.Index(job.hierarchy.names)
    if (is_absent := ~names.isin(job.base.columns)).any():
        # Whole levels are left out on purpose. Single series may have been lost.
        are_levels = all(len(set(is_absent[level])) == 1 for level in job.hierarchy.levels.values() if len(level))
        say = notes.add if are_levels else notes.warn
        line = (
            f"{source} has no forecast for {listing(map(repr, names[is_absent]))}. It is derived from the other series"
        )
        ending = " (if it has ended, say so in `overrides`, or give it the forecast 0 and `fixed=[NAME]`)"
        say(line + ending if is_absent[job.hierarchy.bottom].any() and not are_levels else line)
    return replace(with_inputs(job, job.base.columns), new=new)


def job_of(hierarchy: Hierarchy, actual: pd.DataFrame, made: BaseForecasts) -> Job:
    """A job of base forecasts that were made from those actuals."""
    base = made.pooled_forecasts
    return Job("value", None, hierarchy, actual, made.pooled_fitted, base, multi_step=made.pooled_multi_step)


def for_model(job: Job, model: Reconciler, launches: Notes | None) -> Job:
    """The job with the inputs that the model takes. Give `launches`, for a note, if we made its forecasts.

    Auto and MinT combine several such models themselves. A regression also gets their mean, and others only that.
    """
    if launches is not None and isinstance(model, Auto | MinT) and len(job.base.columns) > job.hierarchy.n_series:
        job = replace(job, combines=True)
    if not (model.any_regressors or job.combines):
        return with_inputs(job, job.hierarchy.names)
    if launches is not None and model.any_regressors and model.needs_fitted and job.hierarchy.time is None:
        return with_launches(job, launches)
    return job


def with_launches(job: Job, notes: Notes) -> Job:
    assert job.actual is not None
    is_absent = job.actual.iloc[:-_LAUNCH_PERIODS].isna().all()[bottom_names(job.hierarchy)].to_numpy()
    if not is_absent.any() or is_absent.all() or not (job.combines or list(job.base.columns) == job.hierarchy.names):
        return job
    new = bottom_names(job.hierarchy, is_absent)
    notes.add(f"{listing(map(repr, new))} taken as new, having only just begun")
    return replace(_without_sales_of(job, is_absent), new=new)


def without_series(job: Job, is_removed: Mask) -> Job:
    """The job as if those bottom series had never been."""
    if not is_removed.any():
        return job
    rest = without_bottom(job.hierarchy, is_removed)
    job = with_past(
        _without_sales_of(job, is_removed),
        lambda frame: frame.loc[:, Forecasts.named(list(frame.columns), rest.names).series >= 0],
    )
    return replace(job, hierarchy=rest)


def without_unseen(job: Job) -> Job:
    """The job without the bottom series that have no value in its history, as if its table had no row for them."""
    assert job.actual is not None
    is_unseen = job.actual.isna().all()[bottom_names(job.hierarchy)].to_numpy()
    return job if is_unseen.all() or job.hierarchy.time else without_series(job, is_unseen)


def _without_sales_of(job: Job, which: Mask) -> Job:
    """Take some bottom series' actuals off all actuals and fitted values alike, which keeps every past error."""
    if job.actual is None or not which.any():
        return job
    hierarchy = job.hierarchy
    sales = job.actual[bottom_names(hierarchy, which)].fillna(0.0)
    shares = pd.DataFrame(sales.to_numpy() @ hierarchy.S[:, which].T, sales.index, hierarchy.names)

    def less_shares(frame: pd.DataFrame) -> pd.DataFrame:
        return frame - shares.loc[frame.index, series_names(frame.columns, hierarchy.names)].to_numpy()

    return with_past(job, less_shares)
