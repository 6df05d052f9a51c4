"""Some of a table's values by series, to look for sums in."""

import numpy as np

from ..hierarchy.key_groups import group_numbers
from ..solvers.numerics.maps import Array, Indices
from .panel import Panel

_MOST_PERIODS = 120  # a sum that holds in this many is no accident, and the actuals are checked in full later


def sampled_values(panel: Panel, rows: Indices, count: int) -> Array:
    """count × periods, with NaN in gaps. `rows` gives each entry's row, and entries that share a cell are added."""
    periods = panel.times.codes
    if panel.roles.groups:
        periods = group_numbers(panel.labels(panel.times), range(1, 2 + len(panel.roles.groups)))
    step = -(-(periods.max() + 1) // _MOST_PERIODS)
    width = periods.max() // step + 1
    values = panel.values(panel.value_columns[0])
    entries = np.flatnonzero(((np.arange(periods.max() + 1) % step) == 0)[periods] & ~np.isnan(values))
    cells = rows[entries] * width + periods[entries] // step
    sums = np.bincount(cells, values[entries], count * width)
    return np.where(np.bincount(cells, minlength=count * width) > 0, sums, np.nan).reshape(count, width)
