"""Choose, from a table of past forecasts with cutoffs, those that were known at some moment."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..solvers.numerics.maps import Indices, Mask
from .panel import Model, Panel


def up_to(index: "pd.Index[Any]", cutoff: Any) -> Mask:
    """Without a cutoff, all of it."""
    try:
        return np.ones(len(index), bool) if cutoff is None else np.asarray(index <= cutoff)
    except TypeError:
        raise DataError(
            f"The cutoff {cutoff} is not a period like the history's {index[0]}. Write them alike."
        ) from None


def known_entries(panel: Panel, model: Model, cutoff: Any) -> tuple[Indices | None, list[Indices]]:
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
