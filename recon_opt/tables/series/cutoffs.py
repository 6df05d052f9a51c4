"""Work out each forecast's cutoff from its fold or its horizon, in a table that has no column of cutoffs."""

import numpy as np
import pandas as pd

from ...arrays import Indices
from ...calendars import absent_periods, preceding
from ...calendars.spellings import Label
from ...errors import DataError
from ..columns.roles import Roles
from ..columns.times import Times
from ..files.cells import Cells
from ..files.numbers import parse_numbers

_FARTHEST = 100_000  # periods ahead


def implied_cutoffs(cells: Cells, roles: Roles, times: Times) -> Times | None:
    """Infer each row's cutoff from its fold or horizon. Return None unless one of those tells rows apart."""
    name = roles.groups.get("fold") or roles.groups.get("horizon")
    if name is None:
        return None
    if len(times.index) < 2:
        raise DataError(
            f"{cells.source} has only one period, so {name!r} does not say when each forecast was made. Add a column "
            "named cutoff."
        )
    absent = absent_periods(times.index)
    periods = times.index.union(absent) if len(absent) else times.index
    places = periods.get_indexer(times.index)[times.own_codes]
    origins = _of_folds(cells, name, places) if "fold" in roles.groups else places - _horizons(cells, name)
    earlier = max(-int(origins.min()), 0)
    periods = preceding(periods, earlier).append(periods)
    used, codes = np.unique(origins + earlier, return_inverse=True)
    labels = [Label(text, {}) for text in times.spelled(periods[used])]
    return times.recoded(codes, periods[used], labels)


def _of_folds(cells: Cells, name: str, places: Indices) -> Indices:
    """Forecasts begin just after their fold's cutoff. Fitted values all begin together, and end at it."""
    by_fold = pd.Series(places).groupby(cells.columns[name].codes)
    firsts = by_fold.transform("min").to_numpy()
    return firsts - 1 if firsts.any() else by_fold.transform("max").to_numpy()


def _horizons(cells: Cells, name: str) -> Indices:
    """Read a column of horizons, and count them from 1."""
    (steps,) = parse_numbers(cells, [name], None)
    is_count = (steps >= 0) & (steps <= _FARTHEST) & (steps == np.round(steps))
    if not is_count.all():
        raise DataError(f"{cells.where(int(np.argmin(is_count)))}: {name!r} must be a whole number of periods ahead.")
    return (steps + (steps.min() == 0)).astype(np.intp)
