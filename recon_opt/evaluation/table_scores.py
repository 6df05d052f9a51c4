"""Score a table of forecasts by level."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..calendars import season_of
from ..data.history import History
from ..errors import DataError, OptionError, listing, require_choice
from ..tables import Inputs, ReadOptions, read_inputs
from .scores import POINT_SCORES, Errors, geometric_change, in_percent, known_mean, naive_scales, scored_levels

Metric = str | Callable[..., float]


class _Compared(NamedTuple):
    """One model's forecasts from all its cutoffs, each array rows × m."""

    actual: Array
    forecast: Array
    absolute_scale: Array  # of the seasonal naive forecast's errors before each row's cutoff
    squared_scale: Array


def score_table(
    structure: Any,
    forecasts: Any,
    history: Any = None,
    metrics: Metric | Sequence[Metric] | Mapping[str, Metric] = ("rmse", "mae"),
    *,
    baseline: str | None = None,
    season: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score every model in a table of forecasts against the actuals, level by level.

    Each series is scored over all its periods and cutoffs that have an actual. A level's figure is its series' mean.

    Parameters
    ----------
    structure, forecasts
        As in `reconcile_table`. The forecasts need not add up, and may bring their actuals along as "y".
    history : data frame or path, optional
        The actuals. "mase" and "rmsse" also need those from before the forecasts.
    metrics : str, callable, list or dict
        Of "mse", "rmse", "mae", "bias" (forecast less actual), "mase" and "rmsse"; or your own function of one series'
        `(actual, forecast)`. A dict gives them names.
    baseline : str, optional
        A model's column. It adds "prial" and "series_score": changes from its squared errors, as in `Backtest`.
    season : int, optional
        For "mase" and "rmsse". By default it comes from the dates.
    **options
        The fields of `tables.ReadOptions`.

    Returns
    -------
    DataFrame
        With a row for each level and model, and a column for each metric. The level "All" holds every series.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "y": [9, 4, 5], "mine": [12, 4, 8]})
    >>> score_table("city", table, metrics=["mae", "bias"]).loc["All", "mine"].to_dict()
    {'mae': 2.0, 'bias': 2.0}
    """
    named = _named(metrics)
    inputs = read_inputs(structure, forecasts, history, None, ReadOptions(**options))
    compared = _compared(inputs, season)
    if baseline is not None:
        require_choice("baseline", baseline, compared)
    scores = {
        model: {name: _by_series(metric, rows) for name, metric in named.items()} for model, rows in compared.items()
    }
    squares = {model: _by_series("mse", rows) for model, rows in compared.items()}
    table = {}
    for level, series in scored_levels(inputs.hierarchy).items():
        for model in compared:
            row = {name: float(known_mean(values[series], 0)) for name, values in scores[model].items()}
            if baseline is not None:
                total = np.nansum(squares[baseline][series]) or np.nan
                row["prial"] = float(in_percent(np.nansum(squares[model][series]) / total - 1))
                row["series_score"] = float(geometric_change(squares[model], squares[baseline], series))
            table[level, model] = row
    return pd.DataFrame.from_dict(table, orient="index").rename_axis(["level", "model"])


def _named(metrics: Metric | Sequence[Metric] | Mapping[str, Metric]) -> dict[str, Metric]:
    listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
    if isinstance(listed, Mapping):
        named = dict(listed)
    else:
        named = {getattr(metric, "__name__", str(metric)): metric for metric in listed}
    if not named or len(named) < len(listed):
        raise OptionError("metrics must be one or more, with different names. A dict can give them names.")
    for name, metric in named.items():
        if not callable(metric):
            require_choice("metric", metric, POINT_SCORES)
            continue
        try:
            inspect.signature(metric).bind("actual", "forecast")
        except TypeError:
            raise OptionError(f"The metric {name!r} must take one series' (actual, forecast), as arrays.") from None
    return named


def _by_series(metric: Metric, rows: _Compared) -> Array:
    if isinstance(metric, str):
        score = POINT_SCORES[metric]
        if score.is_scaled and np.isnan(rows.absolute_scale).all():
            raise DataError(f"{metric} is scaled by the changes before the forecasts. Give a history that has some.")
        errors = Errors(rows.forecast - rows.actual, rows.absolute_scale, rows.squared_scale)
        return score.finish(known_mean(score.loss(errors), 0))
    scores = np.full(rows.actual.shape[1], np.nan)
    for i, (actual, forecast) in enumerate(zip(rows.actual.T, rows.forecast.T, strict=True)):
        if (known := ~np.isnan(actual)).any():
            scores[i] = metric(actual[known], forecast[known])
    return scores


def _compared(inputs: Inputs, season: int | None) -> dict[str, _Compared]:
    actual = _actuals(inputs)
    season = season or season_of(actual.index)
    parts = defaultdict(list)
    for job in replace(inputs, panels={"forecasts": inputs.panels["forecasts"]}).jobs(every_series=True):
        after = actual.reindex(job.base.index).to_numpy()
        places = actual.index.get_indexer(job.base.index)
        scales = naive_scales(actual.to_numpy()[: max(places[0], 0)], season)
        parts[job.model].append([after, job.base.to_numpy(), *(np.broadcast_to(each, after.shape) for each in scales)])
    compared = {model: _Compared(*np.concatenate(each, axis=1)) for model, each in parts.items()}
    if all(np.isnan(rows.actual).all() for rows in compared.values()):
        raise DataError(f"No forecast has an actual. The actuals end with {listing(actual.index[-1:].astype(str))}.")
    return compared


def _actuals(inputs: Inputs) -> pd.DataFrame:
    """The actuals of all the series: from the history, and where that ends, from the forecasts' own table."""
    own = Inputs(
        inputs.hierarchy, {"fitted": inputs.panels["forecasts"]}, {"fitted": inputs.places["forecasts"]}, "unknown"
    )
    sources = [inputs, own]
    given = [each.actual for each in sources if each.actual is not None]
    if not given:
        raise DataError('Scores need the actuals. Give the history, or a column "y" beside the forecasts.')
    frames = [History(inputs.hierarchy, each, missing=inputs.missing or "unknown").actuals for each in given]
    first, *others = (pd.DataFrame(each.values, each.index, inputs.hierarchy.names) for each in frames)
    return first.combine_first(others[0])[inputs.hierarchy.names] if others else first
