"""Plots. Each returns a matplotlib `Figure`, which needs no screen: call its `savefig`, or show it in a notebook."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .arrays import Values, as_table
from .errors import OptionError, import_extra, require_choice
from .evaluation.result import Backtest
from .files import replacing
from .fitting.fitted_map import FittedMap
from .hierarchy import Hierarchy
from .hierarchy.actuals import read_actuals
from .reconcilers.base.reconciler import Reconciler
from .uncertainty.intervals import Intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["coefficient_path", "forecasts", "prial", "save", "series_kept", "validation_curve", "weights"]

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
    """A label, shortened and with its dollar signs escaped, which would otherwise start mathematics."""
    text = str(label)
    return (text if len(text) <= 45 else f"{text[:21]}…{text[-22:]}").replace("$", r"\$")


def _legend(figure: Any, lines: dict[str, Any]) -> None:
    legend = figure.legend(list(lines.values()), ["-"] * len(lines), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), lines, strict=True):  # set afterwards, or a leading _ would hide it
        text.set_text(_text(label))


def _style(number: int) -> dict[str, str]:
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", ":")[number // 10 % 3]}


def prial(result: Backtest, methods: Sequence[str] | None = None) -> "Figure":
    """Draw PRIAL by horizon, with a panel for each level. Below zero is better than the base forecasts.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    methods : list of str, optional
        By default, all.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> len(prial(result).axes)
    3
    """
    table = result.prial()
    steps = np.arange(1, result.actual.shape[1] + 1)
    known = list(table.index.unique("method"))
    levels = table.index.unique("level")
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


def series_kept(result: Backtest, methods: Sequence[str] | None = None) -> "Figure":
    """Draw the density over origins of the number of series kept.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    methods : list of str, optional
        By default, those for which it varies.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> series_kept(result, ["MinT"]).axes[0].get_xlabel()
    'Series kept'
    """
    from scipy.stats import gaussian_kde

    kept = {str(name): counts.to_numpy() for name, counts in result.fits.kept.groupby("method", sort=False)}
    methods = methods or [name for name, counts in kept.items() if np.ptp(counts)]
    if not methods:
        raise OptionError(
            "Every method keeps the same number of series at each origin. Backtest a lasso, or name methods."
        )
    figure, (axes,) = _figure(width=8)
    lines = {}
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


def validation_curve(model: Reconciler, parameter: str | None = None) -> "Figure":
    """Draw the validation error along one parameter, with a standard error either side and the value chosen.

    Parameters
    ----------
    model : Reconciler
        Fitted, with something tuned.
    parameter : str, optional
        By default λ, or else the first that was tuned. The others are at their chosen values.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> validation_curve(IComb().fit(hierarchy, actual, fitted)).axes[0].get_xlabel()
    'λ'
    """
    fitted_map = model.maps_[0]
    if fitted_map.validation is None:
        raise OptionError(f'{model!r} has no validation curve. Fit a method with lam="cv" or tune=.')
    names = list(fitted_map.validation.candidates[0])
    curves = {name: fitted_map.validation.along(name, fitted_map.params) for name in names}
    parameter = parameter or next((name for name in names if len(curves[name].scores) > 1), names[0])
    require_choice("parameter", parameter, names)
    curve = curves[parameter]
    chosen = fitted_map.params[parameter]
    values = [candidate[parameter] for candidate in curve.candidates]
    if not all(isinstance(value, Real) for value in values):
        values = [_text(value) for value in values]
        chosen = _text(chosen)

    figure, (axes,) = _figure()
    axes.plot(values, curve.scores, marker="" if parameter == "lam" else "o")
    axes.fill_between(values, curve.scores - curve.standard_errors, curve.scores + curve.standard_errors, alpha=0.2)
    axes.axvline(chosen, color="black", linestyle="--", linewidth=0.8)
    if parameter == "lam" and (curve.lams > 0).all():
        axes.set_xscale("log")
    elif parameter == "lam" and (curve.lams >= 0).all() and curve.lams.any():  # sparse-G's grid ends at zero
        axes.set_xscale("symlog", linthresh=curve.lams[curve.lams > 0].min())
    label = "λ" if parameter == "lam" else _text(parameter)
    shown = chosen if isinstance(chosen, str) else f"{chosen:.3g}"
    axes.set(xlabel=label, ylabel="Validation MSE", title=f"Chosen: {label} = {shown}")
    axes.set_yscale("log" if curve.scores.max() > 5 * curve.scores.min() > 0 else "linear")
    return figure


def coefficient_path(path: Sequence[FittedMap]) -> "Figure":
    """Draw the norm of each of the k rows of B along a path. The ten largest on average are named.

    Parameters
    ----------
    path : list of FittedMap
        From `model.path(...)`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(coefficient_path(IComb("lasso").path(hierarchy, actual, fitted)).axes[0].lines)
    3
    """
    norms = np.array([np.linalg.norm(point.linear.dense(), axis=1) for point in path])
    lams = [point.lam for point in path]
    order = np.argsort(-(norms / norms.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0))
    figure, (axes,) = _figure(width=8)
    lines = {}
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


def weights(model: Reconciler) -> "Figure":
    """Draw a heat map of the k × m `coef_`, for the inputs that are kept. Colours saturate at the 99th percentile.

    Parameters
    ----------
    model : Reconciler
        Fitted.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> weights(MinT("ols").fit(hierarchy)).axes[0].get_ylabel()
    'Base forecast'
    """
    fitted = model.maps_[0]
    names = model.hierarchy_.names
    kept = fitted.linear.used_inputs()
    if not len(kept):
        raise OptionError(f"{model!r} keeps no input, so it has no weights to show. Use a smaller lam.")
    coef = fitted.coef[kept]
    figure, (axes,) = _figure(width=9, height=min(3 + 0.2 * len(kept), 7.5))
    limit = np.quantile(np.abs(coef[coef != 0]), 0.99) if coef.any() else 1.0
    image = axes.imshow(coef, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    for axis, labels in ((axes.xaxis, names), (axes.yaxis, [fitted.inputs[j] for j in kept])):
        ticks = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
        axis.set_ticks(ticks, [_text(labels[i]) for i in ticks], fontsize=7, rotation=90 * (axis is axes.xaxis))
    axes.set(xlabel="Reconciled series", ylabel="Base forecast")
    figure.colorbar(image, label="Weight", extend="both")
    return figure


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
    figure, axes = _figure(len(chosen))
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
        panel.set(title=_text(name), xlabel="" if dated else "Periods from the origin")
        if dated:
            from matplotlib.dates import ConciseDateFormatter

            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    _legend(figure, lines)
    return figure


def save(figure: "Figure", path: str | Path) -> None:
    """Write a figure, whole or not at all.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
    path : str or Path
        Its ending gives the format, such as .png, .svg or .pdf.

    Returns
    -------
    None

    Examples
    --------
    >>> save(weights(MinT("ols").fit(hierarchy)), "weights.png")
    """
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=120)


def _dates(index: Any) -> Any:
    return (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy()
