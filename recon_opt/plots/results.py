"""Plots of a backtest or a benchmark."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import OptionError, require_choice
from ..evaluation.result import Backtest
from ..evaluation.significance import RankTest
from ..evaluation.verdict import BenchmarkResult
from .figures import add_legend, label_text, line_style, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDEST_CHANGE = 60  # percent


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
    figure, axes = new_figure(len(levels))
    lines = {}
    for level, panel in zip(levels, axes, strict=True):
        panel.axhline(0, color="black", linewidth=0.8)
        for number, method in enumerate(methods or known):
            require_choice("method", method, known)
            (lines[method],) = panel.plot(
                steps, table.loc[(level, method)].to_numpy()[: len(steps)], marker=".", **line_style(number)
            )
        panel.set(title=label_text(level), xlabel="Horizon", ylabel="PRIAL (%)")
        panel.xaxis.get_major_locator().set_params(integer=True)
    add_legend(figure, lines)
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
    figure, (axes,) = new_figure(width=8)
    lines = {}
    for number, method in enumerate(methods):
        require_choice("method", method, kept)
        if np.ptp(counts := kept[method]):
            grid = np.linspace(
                0, min(1.2 * max(kept[name].max() for name in methods) + 2, result.hierarchy.n_series + 2), 400
            )
            smoothing = max(len(counts) ** -0.2, 0.6 / counts.std(ddof=1))  # wide enough to join whole numbers
            (lines[method],) = axes.plot(grid, gaussian_kde(counts, smoothing)(grid), **line_style(number))
        else:
            lines[method] = axes.axvline(counts[0], **line_style(number))
    axes.set(xlabel="Series kept", ylabel="Density over origins", ylim=(0, None))
    add_legend(figure, lines)
    return figure


def ranks(result: RankTest | Backtest | BenchmarkResult) -> "Figure":
    """Draw the mean ranks for multiple comparison with the best (MCB). Methods whose bars do not overlap differ.

    Parameters
    ----------
    result : RankTest, Backtest or BenchmarkResult
        The last two give their `rank_test()`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> ranks(result).axes[0].get_xlabel()
    'Mean rank on 3 series. Left is better.'
    """
    test = result if isinstance(result, RankTest) else result.rank_test()
    means = test.mean_ranks
    best = means.iloc[0]
    half = test.critical_distance / 2
    figure, (axes,) = new_figure(height=1.5 + 0.3 * len(means))
    axes.axvspan(best - half, best + half, color="0.9")
    for row, mean in enumerate(means):
        is_behind = mean - best > test.critical_distance
        axes.errorbar(mean, row, xerr=half, fmt="s" if is_behind else "o", color="C3" if is_behind else "C0", capsize=3)
    axes.set_yticks(range(len(means)), [f"{label_text(name)}  {mean:.2f}" for name, mean in means.items()])
    axes.set(xlabel=f"Mean rank on {test.cases}. Left is better.", ylim=(len(means) - 0.5, -0.5))
    title = f"Friedman's test: p = {test.p_value:.2g}. Squares are behind the best at the {100 * test.alpha:g}% level."
    figure.suptitle(title, fontsize=10)
    return figure


def changes(result: BenchmarkResult) -> "Figure":
    """Draw the total and the series score of each method, with a dot for each data set.

    Parameters
    ----------
    result : BenchmarkResult
        From `benchmark`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> len(changes(benchmark(sets=["cigar"], origins=2, cache=False, n_jobs=1)).axes)
    2
    """
    titles = {"total": "Total squared error", "series": "A typical series' squared error"}
    means = pd.DataFrame({score: result.summary(score).change for score in titles}).loc[result.methods]
    order = means.sum(axis=1, skipna=False).sort_values().index
    figure, axes = new_figure(2, sharey=True)
    figure.set_size_inches(10, 1.3 + 0.22 * len(order))
    for panel, (score, title) in zip(axes, titles.items(), strict=True):
        by_set = result.by_set(score)[order].clip(-_WIDEST_CHANGE, _WIDEST_CHANGE)
        rows = np.arange(len(order))
        panel.axvline(0, color="black", linewidth=0.8)
        panel.plot(by_set.to_numpy().T, rows, "o", color="C0", alpha=0.3, markersize=4)
        panel.plot(means[score][order].clip(-_WIDEST_CHANGE, _WIDEST_CHANGE), rows, "D", color="C3", markersize=6)
        panel.set(title=title, xlim=(-1.05 * _WIDEST_CHANGE, 1.05 * _WIDEST_CHANGE), ylim=(len(order) - 0.5, -0.5))
        panel.set_yticks(rows, list(map(label_text, order)))
    figure.suptitle("Each dot is a data set, and the diamond their geometric mean. Left is better.", fontsize=10)
    figure.supxlabel(f"Change from the base forecasts in percent, cut off at ±{_WIDEST_CHANGE}", fontsize=10)
    return figure
