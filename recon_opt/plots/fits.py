"""Plots of a fitted model."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from ..errors import OptionError, require_choice
from ..fitting.fitted_map import FittedMap
from ..reconcilers.base.reconciler import Reconciler
from .figures import add_legend, label_text, line_style, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 56
_MOST_NAMED_LINES = 10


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
        values = [label_text(value) for value in values]
        chosen = label_text(chosen)

    figure, (axes,) = new_figure()
    axes.plot(values, curve.scores, marker="" if parameter == "lam" else "o")
    axes.fill_between(values, curve.scores - curve.standard_errors, curve.scores + curve.standard_errors, alpha=0.2)
    axes.axvline(chosen, color="black", linestyle="--", linewidth=0.8)
    if parameter == "lam" and (curve.lams > 0).all():
        axes.set_xscale("log")
    elif parameter == "lam" and (curve.lams >= 0).all() and curve.lams.any():  # sparse-G's grid ends at zero
        axes.set_xscale("symlog", linthresh=curve.lams[curve.lams > 0].min())
    label = "λ" if parameter == "lam" else label_text(parameter)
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
    figure, (axes,) = new_figure(width=8)
    lines = {}
    if len(order) > _MOST_NAMED_LINES:
        axes.plot(lams, norms[:, order[_MOST_NAMED_LINES:]], color="0.8", linewidth=0.6)
    for number, j in enumerate(order[:_MOST_NAMED_LINES]):
        (lines[path[0].inputs[j]],) = axes.plot(lams, norms[:, j], **line_style(number))
    axes.set(xscale="log", xlabel="λ", ylabel="Norm of the input's row")
    if norms.max() > 5:
        axes.set_yscale("symlog", linthresh=1.0)
    axes.set_ylim(bottom=0)
    add_legend(figure, lines)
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
    figure, (axes,) = new_figure(width=9, height=min(3 + 0.2 * len(kept), 7.5))
    limit = np.quantile(np.abs(coef[coef != 0]), 0.99) if coef.any() else 1.0
    image = axes.imshow(coef, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    for axis, labels in ((axes.xaxis, names), (axes.yaxis, [fitted.inputs[j] for j in kept])):
        ticks = range(0, len(labels), -(-len(labels) // _MOST_LABELS))
        axis.set_ticks(ticks, [label_text(labels[i]) for i in ticks], fontsize=7, rotation=90 * (axis is axes.xaxis))
    axes.set(xlabel="Reconciled series", ylabel="Base forecast")
    figure.colorbar(image, label="Weight", extend="both")
    return figure
