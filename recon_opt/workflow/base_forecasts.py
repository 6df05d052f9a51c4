"""Make base forecasts and fitted values for every series of a hierarchy."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Values
from ..calendars import following, require_regular, season_of
from ..data.forecasts import column_name
from ..data.history import History
from ..digests import digest
from ..errors import (
    DataError,
    FallbackWarning,
    OptionError,
    ShortHistoryError,
    collecting,
    import_extra,
    listing,
    require_choice,
    warn,
)
from ..hierarchy import Hierarchy, require_hierarchy
from ..options import require_count, require_horizon
from ..parallel import Progress, share_of
from ..solvers.numerics.memory import require_memory
from .base_models import MODELS, SeriesFit, forecast_series
from .cache import BASE_MODELS, Cache, TaskResult
from .runner import ONE_CORE, Runner, Task

_BYTES_PER_FORECAST = 32.0  # with its copies
_ALIASES = {
    "autoets": "ets",
    "autoarima": "arima",
    "autoces": "ces",
    "snaive": "seasonal_naive",
    "seasonalnaive": "seasonal_naive",
}
_MOST_MULTI_STEP = 1e8  # values, which is 800 MB
# Series go to the workers, and into the cache, in batches. These costs are in ETS fits.
_WORTH_PROCESSES = 60
_BATCH_COST = 10
_LEAST_COST = 0.02


@dataclass(frozen=True, eq=False)
class BaseForecasts:
    """Periods × series. With several models, `fitted` and `forecasts` are their mean.

    `pooled_fitted` and `pooled_forecasts` then add each model's own columns, named like "Total [arima]", for the
    reconcilers that take any regressors. `multi_step` and `pooled_multi_step` hold the fitted values by horizon, for
    `Reconciler.fit`. They are None for a horizon of 1, for a temporal hierarchy, and beyond 100 million values.
    `season_use` says for each model and series what became of the season: "in the model", "taken out first" or
    "not used".
    """

    fitted: pd.DataFrame
    forecasts: pd.DataFrame
    pooled_fitted: pd.DataFrame
    pooled_forecasts: pd.DataFrame
    multi_step: dict[int, pd.DataFrame] | None = None
    pooled_multi_step: dict[int, pd.DataFrame] | None = None
    season_use: dict[str, list[str]] | None = None


def forecast_base(
    hierarchy: Hierarchy,
    actual: Values,
    horizon: int,
    models: str | Sequence[str] = "ets",
    *,
    season: int | None = None,
    missing: str | None = None,
    out_of_sample: int | None = None,
    n_jobs: int = -1,
    progress: Progress | None = None,
    cache: str | Path | None = None,
    scheduler: Any = None,
) -> BaseForecasts:
    """Forecast every series from its own past.

    For a temporal hierarchy, give `actual` and `horizon` in single periods. Each order gets its own models, and the
    results are arranged by cycle, with the horizon rounded up to whole ones.

    Parameters
    ----------
    hierarchy, actual, missing
        As in `Reconciler.fit`: `actual` is T × m. Unknown values are interpolated for the model, and get no fitted
        value.
    horizon : int
        The number of periods to forecast.
    models : str or list of str
        Of "ets" (AutoETS), "arima" (AutoARIMA), "theta", "ces" (AutoCES) and "seasonal_naive". Where one fails, the
        seasonal naive forecast stands in, with a `FallbackWarning`. Theta's start-up gets no fitted values. Nor do
        ARIMA's first d + Dm, as those would copy the actuals; "arima_as_published" keeps them, as the paper does.
        "additive_ets" is the benchmark's quicker AutoETS, with additive errors only and no season longer than 24.
    season : int, optional
        Periods in a cycle. By default it comes from the dates, and without dates it is 1.
    out_of_sample : int, optional
        Give true forecasts of this many final periods as the fitted values, at each horizon. That refits every model
        `out_of_sample` + `horizon` − 1 times. By default they come from the one fit, whose parameters saw every period.
    n_jobs, progress
        As in `IComb`, over the series.
    cache : str or Path, optional
        A folder in which the models' results are kept as they finish, so that a stopped run resumes.
    scheduler : str or distributed.Client, optional
        Fit the models on the Dask cluster at this address, in place of this machine's cores.

    Returns
    -------
    BaseForecasts
        With the data frames `fitted` (T × m) and `forecasts` (horizon × m), and the fitted values by horizon.

    Examples
    --------
    >>> forecast_base(hierarchy, actual, 4, "seasonal_naive", season=12).forecasts.shape
    (4, 3)
    """
    names = checked_models(models)
    horizon = require_horizon(horizon)
    time = require_hierarchy(hierarchy).time
    series = hierarchy if time is None else time.series
    size = _BYTES_PER_FORECAST * horizon * len(names) * series.n_series
    require_memory(size, f"A horizon of {horizon:,} periods", "Use a shorter one.")
    runner = Runner(Cache(cache), n_jobs, scheduler)
    if time is not None:
        if out_of_sample is not None:
            raise OptionError("Out-of-sample fitted values are not made across time scales. Leave one of them out.")
        return _across_time(hierarchy, actual, horizon, names, missing, runner, progress)
    table = History(hierarchy, actual, missing=missing).actuals
    require_regular(table.index)
    season = season_of(table.index) if season is None else require_count("season", season)
    T = len(table.values)
    count = None if out_of_sample is None else require_count("out_of_sample", out_of_sample, 2)
    leads = 1 if count else affordable_leads(horizon, T * len(pooled_names(hierarchy.names, names)))
    index = pd.RangeIndex(T) if table.index is None else table.index
    future = following(index, horizon)
    fits = 1 if count is None else count + horizon

    def forecast(past: Array, number: int) -> TaskResult:
        return forecast_all(
            hierarchy.names, past, horizon, leads, names, season, runner, share_of(progress, number, fits)
        )

    made = forecast(table.values, 0)
    past = made.arrays["past"] if count is None else _out_of_sample(table.values, count, horizon, forecast)
    return labelled(past, made.arrays["ahead"], index, future, hierarchy.names, names, made.notes["season_use"])


def labelled(
    past: Array,
    ahead: Array,
    index: "pd.Index[Any]",
    future: "pd.Index[Any] | None",
    series: list[str],
    models: Sequence[str],
    season_use: dict[str, list[str]] | None = None,
) -> BaseForecasts:
    """Label the arrays that `forecast_all` makes with their periods and series."""
    m = len(series)
    columns = pooled_names(series, models)
    pooled = {lead: pd.DataFrame(values, index, columns, copy=False) for lead, values in enumerate(past, start=1)}
    own = {lead: frame.iloc[:, :m] for lead, frame in pooled.items()}
    forecasts = pd.DataFrame(ahead, future, columns)
    multi_step, pooled_multi_step = (own, pooled) if len(past) > 1 else (None, None)
    return BaseForecasts(own[1], forecasts.iloc[:, :m], pooled[1], forecasts, multi_step, pooled_multi_step, season_use)


def _across_time(
    hierarchy: Hierarchy,
    actual: Values,
    horizon: int,
    models: Sequence[str],
    missing: str | None,
    runner: Runner,
    progress: Progress | None,
) -> BaseForecasts:
    time = hierarchy.time
    assert time is not None
    sums = time.sums(actual, missing=missing)
    cycles = math.ceil(horizon / time.season)
    m = time.series.n_series
    made = {}
    for order, table in sums.items():
        season = time.season // order
        own = forecast_all(time.series.names, table.to_numpy(), cycles * season, 1, models, season, runner, progress)
        made[order] = np.vstack([own.arrays["past"][0], own.arrays["ahead"]])
    blocks = [time.arrange({order: made[order][:, i : i + m] for order in made}) for i in range(0, made[1].shape[1], m)]
    values = np.hstack(blocks)
    future = following(sums[1].index, cycles * time.season)[:: time.season]
    return labelled(values[None, :-cycles], values[-cycles:], time.arrange(sums).index, future, hierarchy.names, models)


def _out_of_sample(Y: Array, count: int, horizon: int, forecast: Callable[..., TaskResult]) -> Array:
    """Each horizon's forecasts of the last `count` periods, as horizon × T × k with NaN before them."""
    T = len(Y)
    stops = range(T - count - horizon + 1, T)
    if stops[0] < 2:
        raise DataError(
            f"{count} out-of-sample periods at a horizon of {horizon} need over {count + horizon} periods of history, "
            f"and there are {T}. Ask for fewer."
        )
    with collecting() as raised:
        made = np.array([forecast(Y[:stop], stop - stops[0] + 1).arrays["ahead"] for stop in stops])
    if raised:
        warn(f"At an earlier origin: {raised[0][1]}", FallbackWarning)
    past = np.full((horizon, T, made.shape[2]), np.nan)
    for step in range(horizon):
        past[step, -count:] = made[horizon - 1 - step :][:count, step]
    return past


def affordable_leads(horizon: int, one_step_values: int) -> int:
    """All the horizons, or only the first if their fitted values would take too much memory."""
    return horizon if horizon * one_step_values <= _MOST_MULTI_STEP else 1


def checked_models(models: str | Sequence[str]) -> tuple[str, ...]:
    given = [
        str(name).strip().lower().replace("-", "_")
        for name in (models.split(",") if isinstance(models, str) else models)
    ]
    names = tuple(dict.fromkeys(_ALIASES.get(name, name) for name in given))
    if not names:
        raise OptionError(f"Name at least one base model: {', '.join(MODELS)}.")
    for name in names:
        require_choice("base model", name, MODELS)
    if names != ("seasonal_naive",):
        import_extra("statsforecast.models", "forecast", "Making base forecasts")
    return names


def pooled_names(series: list[str], models: Sequence[str]) -> list[str]:
    own_columns = [column_name(name, model) for model in models for name in series]
    return series + own_columns if len(models) > 1 else series


def forecast_all(
    names: list[str],
    Y: Array,
    horizon: int,
    leads: int,
    models: Sequence[str],
    season: int,
    runner: Runner = ONE_CORE,
    progress: Progress | None = None,
) -> TaskResult:
    """The arrays "past", leads × T × k, and "ahead", horizon × k, in the columns of `pooled_names`."""
    if (few := (~np.isnan(Y)).sum(axis=0) < 2).any():
        short = listing(repr(names[i]) for i in np.flatnonzero(few))
        raise ShortHistoryError(f"The history of {short} is too short to forecast: it needs at least 2 values.")
    twins, distinct = pd.factorize(np.array([y.tobytes() for y in Y.T], dtype=object))  # a parent and its only child
    series = Y.T[np.unique(twins, return_index=True)[1]]
    fits = _fit_series(series, models, (horizon, leads), season, runner, progress)
    arrays: dict[str, list[Array]] = {"past": [], "ahead": []}
    season_use = {}
    for model in models:
        distinct_fits = list(islice(fits, len(distinct)))
        own = [distinct_fits[i] for i in twins]
        if failed := [f"{name!r} ({fit.failure})" for name, fit in zip(names, own, strict=True) if fit.failure]:
            warn(f"The {model} model failed for {listing(failed)}. The naive forecast stands in.", FallbackWarning)
        past = np.stack([fit.past for fit in own], axis=-1)
        if MODELS[model].unforecast_periods:  # they differ by series, which would look like gaps in the history
            past[np.isnan(past[..., ~np.isnan(Y).any(axis=0)]).any(axis=-1)] = np.nan
        arrays["past"].append(past)
        arrays["ahead"].append(np.stack([fit.ahead for fit in own], axis=-1))
        season_use[model] = [fit.season_use for fit in own]
    return TaskResult({name: _pooled(blocks) for name, blocks in arrays.items()}, {"season_use": season_use})


def _pooled(blocks: list[Array]) -> Array:
    return np.concatenate([np.mean(blocks, axis=0), *blocks], axis=-1) if len(blocks) > 1 else blocks[0]


def _fit_series(
    series: Array, models: Sequence[str], steps: tuple[int, int], season: int, runner: Runner, progress: Progress | None
) -> Iterator[SeriesFit]:
    """Each model's fit to each row, model by model. `steps` are the horizon and the leads."""
    tasks = []
    for model in models:
        size = max(int(_BATCH_COST / max(MODELS[model].cost, _LEAST_COST)), 1)
        for start in range(0, len(series), size):
            arguments = series[start : start + size], *steps, model, season
            key = digest(*arguments) if runner.cache.folder else None
            tasks.append(Task(f"The {model} model", key, partial(_fit_batch, *arguments)))
    if len(series) * sum(MODELS[model].cost for model in models) <= _WORTH_PROCESSES:
        runner = replace(runner, n_jobs=1)
    count = len(models) * len(series)
    report = progress or (lambda done, total: None)
    for batch in runner.run(tasks, BASE_MODELS, lambda done, total: report(done * count // total, count)):
        notes = batch.notes
        yield from map(SeriesFit, batch.arrays["past"], batch.arrays["ahead"], notes["season_use"], notes["failures"])


def _fit_batch(series: Array, horizon: int, leads: int, model: str, season: int) -> TaskResult:
    past, ahead, season_use, failures = zip(
        *(forecast_series(y, horizon, leads, model, season) for y in series), strict=True
    )
    return TaskResult(
        {"past": np.array(past), "ahead": np.array(ahead)}, {"season_use": season_use, "failures": failures}
    )
