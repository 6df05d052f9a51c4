"""Tell the products that are new or retired from those that only lack a forecast."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..hierarchy import Hierarchy
from ..hierarchy.parts import without_bottom
from ..solvers.numerics.maps import Mask
from .past import Past


class Lifetimes(NamedTuple):
    """For each bottom series. A new one has a forecast and no past; a retired one has no forecast and has ended."""

    is_new: Mask
    is_retired: Mask
    is_skipped: Mask  # it has no forecast, though it has not ended


def bottom_names(hierarchy: Hierarchy, which: Mask | slice = slice(None)) -> list[str]:
    return [hierarchy.names[i] for i in hierarchy.bottom[which]]


def lifetimes_of(hierarchy: Hierarchy, is_forecast: Mask, past: Past) -> Lifetimes:
    """`is_forecast` is for each of the m series."""
    has_forecast = is_forecast[hierarchy.bottom]
    nothing = np.zeros(hierarchy.n_bottom, bool)
    if past.actual is None:
        return Lifetimes(nothing, nothing, nothing)
    names = bottom_names(hierarchy)
    has_past = past.actual.notna().any()[names].to_numpy()
    if past.fitted is not None:
        has_past = has_past | past.fitted.notna().any()[names].to_numpy()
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


def without_retired(hierarchy: Hierarchy, is_retired: Mask, past: Past) -> tuple[Hierarchy, Past]:
    """Their actuals come off the aggregates' actuals and fitted values alike, which keeps every past error."""
    assert past.actual is not None
    rest = without_bottom(hierarchy, is_retired)
    sales = past.actual[bottom_names(hierarchy, is_retired)].fillna(0.0)
    shares = pd.DataFrame(sales.to_numpy() @ hierarchy.S[:, is_retired].T, sales.index, hierarchy.names)

    def reduced(frame: pd.DataFrame) -> pd.DataFrame:
        columns = frame.columns[frame.columns.isin(rest.names)]
        return frame[columns] - shares.loc[frame.index, columns]

    fitted = None if past.fitted is None else reduced(past.fitted)
    multi_step = past.multi_step and {lead: reduced(frame) for lead, frame in past.multi_step.items()}
    return rest, Past(reduced(past.actual), fitted, multi_step)
