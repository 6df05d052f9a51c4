"""Fit on the forecasts that were made at many past cutoffs, which may be few."""

from collections.abc import Mapping
from contextlib import suppress
from functools import reduce

import pandas as pd

from ..errors import DataError
from ..hierarchy import Hierarchy
from .reconciler import Reconciler

_LEAST_CUTOFFS = 8
_AMPLE_CUTOFFS = 24


def fit_on_cutoffs(
    model: Reconciler,
    hierarchy: Hierarchy,
    actual: pd.DataFrame | None,
    by_horizon: Mapping[int, pd.DataFrame],
    base: pd.DataFrame,
    missing: str | None,
) -> Reconciler:
    """A map for each horizon, if each has enough past forecasts. The tables share one index, with NaN in the gaps.

    Otherwise one map learns from every period's latest forecast, and the horizons keep their own errors for intervals.
    """
    latest = reduce(lambda later, earlier: later.fillna(earlier), (by_horizon[lead] for lead in sorted(by_horizon)))
    needed = {lead: table for lead, table in by_horizon.items() if lead <= len(base)}
    cutoffs = min(map(_periods, needed.values()))
    are_enough = cutoffs >= max(_LEAST_CUTOFFS, min(_AMPLE_CUTOFFS, _periods(latest) / 2))
    if are_enough and len(needed) == len(base):
        with suppress(DataError):  # this method needs more
            return model.fit(hierarchy, actual, needed, base=base, missing=missing)
    return model.fit(hierarchy, actual, latest, base=base, missing=missing, multi_step=needed)


def _periods(table: pd.DataFrame) -> int:
    return int(table.notna().any(axis=1).sum())
