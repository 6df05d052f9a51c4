"""Plots. Each returns a matplotlib `Figure`, which needs no screen: call its `savefig`, or show it in a notebook."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .arrays import as_table
from .core.reconciler import Reconciler
from .errors import OptionError, import_extra, require_choice
from .evaluation.scores import Backtest
from .fitting.fitted_map import FittedMap
from .hierarchy import Hierarchy
from .hierarchy.actuals import read_actuals
from .uncertainty import Intervals

__all__ = ["coefficient_path", "forecasts", "prial", "series_kept", "validation_curve", "weights"]

_MOST_LABELS = 56
_MOST_NAMED_LINES = 10


def _figure(panels: int = 1, width: float = 7, height: float = 4.2, **sharing: Any) -> tuple[Any, list[Any]]:
    columns = min(panels, 2 if panels == 4 else 3)
    rows = -(-panels // columns)
    size = (width, height) if panels == 1 else (4.2 * columns + 1.5, 3.1 * rows + 0.3)
    figure = import_extra("matplotlib.figure", "plot", "Plotting").Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for unused in axes[panels:]:
        unused.remove()
    for each in axes[:panels]:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes[:panels]


def _text(label: object) -> str:
    """As it is: dollar signs would start mathematics."""
    text = str(label)
    return (text if len(text) <= 45 else f"{text[:21]}…{text[-22:]}").replace("$", r"\$")


def _legend(figure: Any, lines: dict[str, Any]) -> None:
    legend = figure.legend(list(lines.values()), ["-"] * len(lines), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), lines, strict=True):  # set afterwards, or a leading _ would hide it
        text.set_text(_text(label))


def _style(number: int) -> dict[str, str]:
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", ":")[number // 10 % 3]}


def prial(result: Backtest, methods: Sequence[str] | None = None) -> Any:
    """PRIAL by horizon, with a panel for each level. Below zero is better than the base forecasts."""
    table, steps = result.prial(), np.arange(1, result.actual.shape[1] + 1)
    known, levels = list(table.index.unique("method")), table.index.unique("level")
    figure, axes = _figure(len(levels))
    lines = {}
    for level, panel in zip(levels, axes, strict=True):
        panel.axhline(0, color="black", linewidth=0.8)
        for number, method in enumerate(methods or known):
            require_choice("method", method, known)
            (lines[method],) = panel.plot(
                steps, table.loc[(level, method)].to_numpy()[: len(steps)], marker=".", **_style(number)
            )
        panel.set(title=_text(level), xlabel="Horizon", ylabel="PRIAL (%)")
        panel.xaxis.get_major_locator().set_params(integer=True)
    _legend(figure, lines)
    return figure


def series_kept(result: Backtest, methods: Sequence[str] | None = None) -> Any:
    """The density over origins of the number of series kept; by default, for the methods where it varies."""
    from scipy.stats import gaussian_kde

    kept = {str(name): counts.to_numpy() for name, counts in result.fits.kept.groupby("method", sort=False)}
    methods = methods or [name for name, counts in kept.items() if np.ptp(counts)]
    if not methods:
        raise OptionError(
            "Every method keeps the same number of series at each origin. Backtest a lasso, or name methods."
        )
    (figure, (axes,)), lines = _figure(width=8), {}
    for number, method in enumerate(methods):
        require_choice("method", method, kept)
        if np.ptp(counts := kept[method]):
            grid = np.linspace(
                0, min(1.2 * max(kept[name].max() for name in methods) + 2, result.hierarchy.n_series + 2), 400
            )
            smoothing = max(len(counts) ** -0.2, 0.6 / counts.std(ddof=1))  # wide enough to join whole numbers
            (lines[method],) = axes.plot(grid, gaussian_kde(counts, smoothing)(grid), **_style(number))
        else:
            lines[method] = axes.axvline(counts[0], **_style(number))
    axes.set(xlabel="Series kept", ylabel="Density over origins", ylim=(0, None))
    _legend(figure, lines)
    return figure


def validation_curve(model: Reconciler) -> Any:
    """The validation error along the grid, with one standard error either side, and the λ chosen."""
    fitted = model._fitted.maps[0]
    if (curve := fitted.validation) is None:
        raise OptionError(f'{model!r} has no validation curve. Fit a method with lam="cv".')
    figure, (axes,) = _figure()
    axes.plot(curve.lams, curve.scores)
    axes.fill_between(curve.lams, curve.scores - curve.standard_errors, curve.scores + curve.standard_errors, alpha=0.2)
    axes.axvline(fitted.lam, color="black", linestyle="--", linewidth=0.8)
    if curve.lams.all():
        axes.set_xscale("log")
    elif curve.lams.any():  # sparse-G's grid ends at zero
        axes.set_xscale("symlog", linthresh=curve.lams[curve.lams > 0].min())
    axes.set(xlabel="λ", ylabel="Validation MSE", title=f"Chosen: λ = {fitted.lam:.3g}")
    axes.set_yscale("log" if curve.scores.max() > 5 * curve.scores.min() > 0 else "linear")
    return figure


def coefficient_path(path: Sequence[FittedMap]) -> Any:
    """The norm of each input's row of B along `model.path(...)`. The ten largest on average are named."""
    norms = np.array([np.linalg.norm(point.linear.dense(), axis=1) for point in path])
    lams, order = (
        [point.lam for point in path],
        np.argsort(-(norms / norms.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)),
    )
    (figure, (axes,)), lines = _figure(width=8), {}
    if len(order) > _MOST_NAMED_LINES:
        axes.plot(lams, norms[:, order[_MOST_NAMED_LINES:]], color="0.8", linewidth=0.6)
    for number, j in enumerate(order[:_MOST_NAMED_LINES]):
        (lines[path[0].inputs[j]],) = axes.plot(lams, norms[:, j], **_style(number))
    axes.set(xscale="log", xlabel="λ", ylabel="Norm of the input's row")
    if norms.max() > 5:
        axes.set_yscale("symlog", linthresh=1.0)
    axes.set_ylim(bottom=0)
    _legend(figure, lines)
    return figure


def weights(model: Reconciler) -> Any:
    """A heat map of `coef_`, for the inputs that are kept. Colours saturate at the 99th percentile."""
    fitted, names = model._fitted.maps[0], model._fitted.hierarchy.names
    kept = fitted.linear.used_inputs()
    if not len(kept):
        raise OptionError(f"{model!r} keeps no input, so it has no weights to show. Use a smaller lam.")
    coef, (figure, (axes,)) = fitted.coef[kept], _figure(width=9, height=min(3 + 0.2 * len(kept), 7.5))
    limit = np.quantile(np.abs(coef[coef != 0]), 0.99) if coef.any() else 1.0
    image = axes.imshow(coef, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    for axis, labels in ((axes.xaxis, names), (axes.yaxis, [fitted.inputs[j] for j in kept])):
        ticks = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
        axis.set_ticks(ticks, [_text(labels[i]) for i in ticks], fontsize=7, rotation=90 * (axis is axes.xaxis))
    axes.set(xlabel="Reconciled series", ylabel="Base forecast")
    figure.colorbar(image, label="Weight", extend="both")
    return figure


def forecasts(
    hierarchy: Hierarchy, base: Any, reconciled: Any, actual: Any = None, series: Sequence[str] | None = None
) -> Any:
    """Base against reconciled forecasts, after the history. Give `Intervals` as `reconciled` for a fan chart.

    `series` are by default the first of each level, up to six.
    """
    names, fan = hierarchy.names, reconciled if isinstance(reconciled, Intervals) else None

    def ordered(values: Any) -> Any:
        table = as_table(values[names] if isinstance(values, pd.DataFrame) else values, "forecasts", names)
        return table.take(table.time_order())

    base, centre = ordered(base), ordered(fan.forecast if fan else reconciled)
    past = None if actual is None else read_actuals(hierarchy, actual, "unknown")
    past = None if past is None else past.take(past.time_order()[-max(3 * len(base.values), 24) :])
    dated = all(
        isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) for table in (base, past) if table is not None
    )
    ahead = _dates(base.index) if dated else np.arange(1, len(base.values) + 1)
    chosen = list(series or [names[members[0]] for members in hierarchy.levels.values()][:6])
    (figure, axes), lines = _figure(len(chosen)), {}
    for name, panel in zip(chosen, axes, strict=True):
        require_choice("series", name, names)
        i = names.index(name)
        if past is not None:
            (lines["Actual"],) = panel.plot(
                _dates(past.index) if dated else np.arange(1 - len(past.values), 1), past.values[:, i], "k", linewidth=1
            )
        (lines["Base"],) = panel.plot(ahead, base.values[:, i], "--", color="C1", marker=".")
        (lines["Reconciled"],) = panel.plot(ahead, centre.values[:, i], color="C0", marker=".")
        for rank, level in enumerate(sorted(fan.lower, reverse=True) if fan else []):
            ends = (ordered(side[level]).values[:, i] for side in (fan.lower, fan.upper))  # type: ignore[union-attr]
            shade = 0.9 - 0.25 * (rank / max(len(fan.lower) - 1, 1))  # type: ignore[union-attr]
            lines[f"{level}%"] = panel.fill_between(
                ahead, *ends, color=(shade, 0.3 + 0.7 * shade, 1.0), linewidth=0, zorder=0
            )
        panel.set(title=_text(name), xlabel="" if dated else "Periods from the origin")
        if dated:
            from matplotlib.dates import ConciseDateFormatter

            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    _legend(figure, lines)
    return figure


def _dates(index: Any) -> Any:
    return (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()
