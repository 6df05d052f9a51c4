"""The pictures that no page's example makes."""

from itertools import pairwise
from typing import Any

import pandas as pd
from matplotlib.dates import DateFormatter, YearLocator
from matplotlib.figure import Figure

from recon_opt import Auto
from recon_opt.simulation import simulate, simulate_tables

ORANGE = "#fde3c8"
BLUE = "#d6e6f7"
GREY = "#eeeeee"


def overview() -> Figure:
    """The demo's forecasts for one month before and after, and the total's for the year."""
    data = simulate()
    hierarchy = data.hierarchy
    actual = data.actual[data.training]
    rows = simulate_tables()["forecasts"]
    months = data.actual.index[data.held_out][:12]
    base = pd.DataFrame(rows.forecast.to_numpy().reshape(len(months), -1), months, hierarchy.names)
    result = Auto().fit(hierarchy, actual, data.forecasts[data.training]).intervals(base, level=(80, 95))
    regions = [hierarchy.names[i] for i in hierarchy.levels["region"]]
    rounded = result.forecast.round()
    month = (rounded[regions].sum(axis=1) == rounded.Total).idxmax()  # one whose sum the rounding does not spoil

    figure = Figure(figsize=(10.5, 2.5), layout="constrained")
    before, after, fan = figure.subplots(1, 3)
    _tree(before, "Base forecasts", base.loc[month], regions, ORANGE)
    _tree(after, "Reconciled", rounded.loc[month], regions, BLUE)
    ahead = months.to_timestamp()
    fan.plot(actual.index[-24:].to_timestamp(), actual.Total[-24:], color="black", linewidth=1)
    for level in (95, 80):
        fan.fill_between(ahead, result.lower[level].Total, result.upper[level].Total, color="C0", alpha=0.2, lw=0)
    fan.plot(ahead, result.forecast.Total, color="C0")
    fan.set_title("The total, with intervals")
    fan.xaxis.set(major_locator=YearLocator(), major_formatter=DateFormatter("%Y"))
    fan.spines[["top", "right"]].set_visible(False)
    return figure


def _tree(axes: Any, title: str, values: pd.Series, parts: list[str], colour: str) -> None:
    centre = (len(parts) - 1) / 2
    for place, part in enumerate(parts):
        axes.plot([centre, place], [1, 0], color="0.6", linewidth=1)
        _box(axes, place, 0, f"{part}\n{values[part]:,.0f}", colour)
    _box(axes, centre, 1, f"Total\n{values['Total']:,.0f}", colour)
    axes.text(
        centre, -0.5, f"The regions sum to {values[parts].round().sum():,.0f}", ha="center", va="center", fontsize=11
    )
    axes.set(title=title, xlim=(-0.7, len(parts) - 0.3), ylim=(-0.6, 1.35))
    axes.set_axis_off()


def architecture() -> Figure:
    """The way from tables to tables, with the folder for each step."""
    steps = {
        "read": (0, 2, "Read tables\ntables/", GREY),
        "history": (1, 2, "Job and history\nworkflow/, data/", BLUE),
        "reconciler": (2, 2, "Reconciler\nreconcilers/, tuning/", BLUE),
        "problem": (3, 2, "Problem, stated once\nsolvers/problems/", ORANGE),
        "fast": (2.55, 1, "Fast backend\nsolvers/lasso/, mint/, …", ORANGE),
        "cvxpy": (3.45, 1, "cvxpy's solvers\nsolvers/general/", ORANGE),
        "solution": (3, 0, "Solution and certificate\nsolvers/solution.py", ORANGE),
        "map": (2, 0, "Fitted map\nfitting/", BLUE),
        "forecasts": (1, 0, "Bounds and intervals\nfitting/, uncertainty/", BLUE),
        "write": (0, 0, "Write tables\ntables/", GREY),
    }
    routes = [
        ["read", "history", "reconciler", "problem", "fast", "solution", "map", "forecasts", "write"],
        ["problem", "cvxpy", "solution"],
    ]
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    axes = figure.subplots()
    boxes = {name: _box(axes, *step) for name, step in steps.items()}
    for route in routes:
        for start, end in pairwise(route):
            ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
            axes.annotate("", steps[end][:2], steps[start][:2], arrowprops={"arrowstyle": "-|>", "color": "0.3"} | ends)
    axes.set(xlim=(-0.3, 3.8), ylim=(-0.35, 2.35))
    axes.set_axis_off()
    return figure


def _box(axes: Any, x: float, y: float, text: str, colour: str) -> Any:
    frame = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "0.5"}
    return axes.text(x, y, text, ha="center", va="center", bbox=frame)


DRAWINGS = {"overview.png": overview, "architecture.png": architecture}
