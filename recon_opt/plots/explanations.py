"""A picture of why one forecast moved."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import OptionError, listing
from .figures import label_text, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RISE = "C0"
_FALL = "C1"
_LEVEL = "0.25"


def waterfall(explanation: pd.DataFrame, series: str | None = None, period: Any = None) -> "Figure":
    """Draw one forecast's way from its base forecast to the reconciled one, part by part.

    Parameters
    ----------
    explanation : DataFrame
        From `Reconciler.explain`.
    series : str, optional
        By default the table's first.
    period : optional
        As the table has it, or as text. By default, that in which the series moved most.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = waterfall(MinT().fit(hierarchy, actual, fitted).explain(base), "A")
    """
    rows = _rows_of(explanation, series, period)
    first = rows.iloc[0]
    changes = rows["change"].to_numpy()
    ends = first["base"] + np.cumsum(changes)
    decimals = _decimals(changes)
    places = np.arange(1, len(rows) + 1)
    figure, (axes,) = new_figure(height=1.9 + 0.36 * len(rows))
    bars = axes.barh(places, changes, 0.6, left=ends - changes, color=np.where(changes < 0, _FALL, _RISE))
    axes.bar_label(bars, [f"{change:+,.{decimals}f}" for change in changes], padding=4)
    axes.vlines([first["base"], *ends], np.r_[0, places], np.r_[places, len(rows) + 1], color=_LEVEL, linewidth=0.7)
    for place, level in ((0, first["base"]), (len(rows) + 1, first["reconciled"])):
        axes.plot(level, place, "o", color=_LEVEL)
        text = f"{level:,.{decimals}f}"
        axes.annotate(text, (level, place), (7, 0), textcoords="offset points", va="center", weight="bold")
    parts = [_label(part, source) for part, source in zip(rows["part"], rows["source"], strict=True)]
    axes.set_yticks(np.arange(len(rows) + 2), ["base forecast", *parts, "reconciled"])
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.invert_yaxis()
    axes.ticklabel_format(axis="x", useOffset=False)
    when = str(first["period"]).removesuffix(" 00:00:00")
    axes.set_title(f"Why {label_text(first['series'])} moved in {label_text(when)}", loc="left")
    return figure


def _rows_of(explanation: pd.DataFrame, series: str | None, period: Any) -> pd.DataFrame:
    rows = explanation[explanation["series"] == (explanation["series"].iloc[0] if series is None else series)]
    if rows.empty:
        raise OptionError(
            f"The explanation has no series {series!r}. It has {listing(explanation['series'].unique())}."
        )
    periods = rows["period"]
    if period is None:
        period = periods.iloc[np.argmax(np.abs(rows["reconciled"] - rows["base"]))]
    is_chosen = (periods == period) | (periods.astype(str) == str(period))
    if not is_chosen.any():
        raise OptionError(f"The explanation has no period {period!r}. It has {listing(periods.astype(str).unique())}.")
    return rows[is_chosen]


def _label(part: str, source: Any) -> str:
    if not isinstance(source, str) or not source:
        return part
    return f"forecast of {label_text(source)}" if part == "forecast" else label_text(source)


def _decimals(changes: np.ndarray) -> int:
    """Enough for three digits of the largest change."""
    return int(np.clip(2 - np.floor(np.log10(np.abs(changes).max() or 1.0)), 0, 12))
