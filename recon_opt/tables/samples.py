"""Some of a table's values by series, to look for sums in."""

import numpy as np

from ..hierarchy.key_groups import group_numbers
from ..solvers.numerics.maps import Array, Indices
from .panel import Panel

_MOST_PERIODS = 120  # a sum that holds in this many is no accident, and the actuals are checked in full later


def sampled_values(panel: Panel, rows: Indices | None, count: int) -> Array:
    """count × periods, with NaN in gaps. Entries that share a cell are added.

    `rows` gives each entry's row; by default it is the entry's series.
    """
    if rows is None and panel.is_periods_by_series:
        periods, rows, values = panel.times.own_codes[:, None], panel.own_series, panel.as_matrix()
    else:
        periods = _periods_and_groups(panel)
        rows = (panel.own_series if panel.roles.is_long else panel.series) if rows is None else rows
        values = panel.values(panel.value_columns[0])
    last = int(periods.max())
    step = -(-(last + 1) // _MOST_PERIODS)
    width = last // step + 1
    is_taken = (np.arange(last + 1) % step == 0)[periods] & ~np.isnan(values)
    cells = np.broadcast_to(rows, values.shape)[is_taken] * np.intp(width)
    cells += np.broadcast_to(periods, values.shape)[is_taken] // np.int32(step)
    sums = np.full(count * width, np.nan)
    sums[cells] = 0.0
    np.add.at(sums, cells, values[is_taken])
    return sums.reshape(count, width)


def _periods_and_groups(panel: Panel) -> Indices:
    if panel.roles.groups:
        return group_numbers(panel.labels(panel.times), range(1, 2 + len(panel.roles.groups)))
    return panel.times.own_codes if panel.roles.is_long else panel.times.codes
