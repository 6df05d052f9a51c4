"""Tell the products that are new or retired from those that only lack a forecast."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..hierarchy import Hierarchy
from ..hierarchy.parts import bottom_names, without_bottom
from ..solvers.numerics.maps import Mask
from .past import Past

_LAUNCH_PERIODS = 3  # a series with sales in only these last ones has too few errors to learn from


class Lifetimes(NamedTuple):
    """By bottom series. A new one has a forecast but hardly a past; a retired one has no forecast and has ended."""

    is_new: Mask
    is_retired: Mask
    is_skipped: Mask  # it has no forecast, though it has not ended


def lifetimes_of(hierarchy: Hierarchy, is_forecast: Mask, past: Past) -> Lifetimes:
    """`is_forecast` is for each of the m series."""
    has_forecast = is_forecast[hierarchy.bottom]
    nothing = np.zeros(hierarchy.n_bottom, bool)
    if past.actual is None:
        return Lifetimes(nothing, nothing, nothing)
    names = bottom_names(hierarchy)
    has_past = past.actual.notna().any()[names].to_numpy()
    if past.fitted is not None:
        has_fitted = past.fitted.notna().any()[names].to_numpy()
        earlier_sales = past.actual.iloc[:-_LAUNCH_PERIODS].fillna(0.0).any()[names].to_numpy()
        has_past = has_fitted | (earlier_sales if (earlier_sales & has_fitted).any() else has_past)
    is_new = has_forecast & ~has_past
    # Where only upper levels are forecast, a last period without sales shows nothing.
    has_ended = np.nan_to_num(past.actual.iloc[-1][names].to_numpy(float)) == 0
    is_retired = ~has_forecast & has_ended & (has_forecast & ~is_new).any()
    # An aggregate that has a forecast keeps its parts, if they would all be gone.
    is_emptied = is_forecast & (abs(hierarchy.S) @ ~is_retired == 0)
    is_retired &= abs(hierarchy.S[is_emptied]).sum(axis=0) == 0
    return Lifetimes(is_new, is_retired, ~has_forecast & ~has_ended)


def after_last_actual(actual: pd.DataFrame, hierarchy: Hierarchy) -> Mask:
    """Periods × bottom series."""
    is_absent = actual.isna()[bottom_names(hierarchy)].to_numpy()
    return np.logical_and.accumulate(is_absent[::-1], axis=0)[::-1]


def just_launched(actual: pd.DataFrame, hierarchy: Hierarchy) -> Mask:
    """The bottom series that have rows only in the last few periods of a longer history."""
    is_absent = actual.iloc[:-_LAUNCH_PERIODS].isna().all()[bottom_names(hierarchy)].to_numpy()
    return is_absent & ~is_absent.all()


def without_sales_of(hierarchy: Hierarchy, which: Mask, past: Past) -> Past:
    """Those bottom series' actuals come off all actuals and fitted values alike, which keeps every past error."""
    if past.actual is None or not which.any():
        return past
    sales = past.actual[bottom_names(hierarchy, which)].fillna(0.0)
    shares = pd.DataFrame(sales.to_numpy() @ hierarchy.S[:, which].T, sales.index, hierarchy.names)
    return _each_table(past, lambda frame: frame - shares.loc[frame.index, frame.columns])


def without_retired(hierarchy: Hierarchy, is_retired: Mask, past: Past) -> tuple[Hierarchy, Past]:
    rest = without_bottom(hierarchy, is_retired)
    past = without_sales_of(hierarchy, is_retired, past)
    return rest, _each_table(past, lambda frame: frame.loc[:, frame.columns.isin(rest.names)])


def _each_table(past: Past, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Past:
    actual, fitted = (None if frame is None else change(frame) for frame in (past.actual, past.fitted))
    return Past(actual, fitted, past.multi_step and {lead: change(frame) for lead, frame in past.multi_step.items()})
