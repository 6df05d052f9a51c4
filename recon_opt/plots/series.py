"""The plot of forecasts after their history."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Values, as_table
from ..errors import require_choice
from ..hierarchy import Hierarchy
from ..hierarchy.actuals import read_actuals
from ..uncertainty.intervals import Intervals
from .figures import add_legend, label_text, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def forecasts(
    hierarchy: Hierarchy,
    base: Values,
    reconciled: Values | Intervals,
    actual: Values | None = None,
    series: Sequence[str] | None = None,
) -> "Figure":
    """Draw base against reconciled forecasts, after the history.

    Parameters
    ----------
    hierarchy : Hierarchy
    base : array or data frame of shape (horizon, m)
        The base forecasts.
    reconciled : array or data frame of shape (horizon, m), or Intervals
        From `reconcile`; or from `intervals`, for a fan chart.
    actual : array or data frame of shape (T, m), optional
        The history. Its last three horizons are drawn, and at least 24 periods.
    series : list of str, optional
        By default the first of each level, up to six.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from recon_opt import plots
    >>> len(plots.forecasts(hierarchy, base, MinT("ols").fit(hierarchy).reconcile(base), actual).axes)
    2
    """
    names = hierarchy.names
    fan = reconciled if isinstance(reconciled, Intervals) else None

    def ordered(values: Any) -> Any:
        table = as_table(values[names] if isinstance(values, pd.DataFrame) else values, "forecasts", names)
        return table.take(table.time_order())

    centre = ordered(fan.forecast if fan else reconciled)
    given = ordered(base)
    past = None if actual is None else read_actuals(hierarchy, actual, "unknown")
    past = None if past is None else past.take(past.time_order()[-max(3 * len(given.values), 24) :])
    dated = all(
        isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) for table in (given, past) if table is not None
    )
    ahead = _dates(given.index) if dated else np.arange(1, len(given.values) + 1)
    chosen = list(series or [names[members[0]] for members in hierarchy.levels.values()][:6])
    figure, axes = new_figure(len(chosen))
    lines = {}
    for name, panel in zip(chosen, axes, strict=True):
        require_choice("series", name, names)
        i = names.index(name)
        if past is not None:
            (lines["Actual"],) = panel.plot(
                _dates(past.index) if dated else np.arange(1 - len(past.values), 1), past.values[:, i], "k", linewidth=1
            )
        (lines["Base"],) = panel.plot(ahead, given.values[:, i], "--", color="C1", marker=".")
        (lines["Reconciled"],) = panel.plot(ahead, centre.values[:, i], color="C0", marker=".")
        for rank, level in enumerate(sorted(fan.lower, reverse=True) if fan else []):
            ends = (ordered(side[level]).values[:, i] for side in (fan.lower, fan.upper))  # type: ignore[union-attr]
            shade = 0.9 - 0.25 * (rank / max(len(fan.lower) - 1, 1))  # type: ignore[union-attr]
            lines[f"{level}%"] = panel.fill_between(
                ahead, *ends, color=(shade, 0.3 + 0.7 * shade, 1.0), linewidth=0, zorder=0
            )
        panel.set(title=label_text(name), xlabel="" if dated else "Periods from the origin")
        if dated:
            from matplotlib.dates import ConciseDateFormatter

            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    add_legend(figure, lines)
    return figure


def _dates(index: Any) -> Any:
    return (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()
