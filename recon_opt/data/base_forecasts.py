"""Make base forecasts and fitted values, one series at a time, with statsforecast."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Values
from ..errors import DataError, FallbackWarning, OptionError, import_extra, listing, require_choice, warn
from ..hierarchy import Hierarchy, require_hierarchy
from ..options import require_count
from ..parallel import Progress, count_workers
from ..seasons import following, require_regular, season_of
from ..solvers.numerics.maps import Array
from .history import History


class BaseModel(NamedTuple):
    statsforecast_class: str | None
    cost: int  # in ETS fits


MODELS = {"ets": BaseModel("AutoETS", 1), "arima": BaseModel("AutoARIMA", 20), "seasonal_naive": BaseModel(None, 0)}
_ALIASES = {"autoets": "ets", "autoarima": "arima", "snaive": "seasonal_naive", "seasonalnaive": "seasonal_naive"}
_ORDINARY = (1e-2, 1e10)  # sizes at which the models' absolute tolerances do no harm
_WORTH_PROCESSES = 60  # ETS fits


@dataclass(frozen=True, eq=False)
class BaseForecasts:
    """Periods × series. With several models, `fitted` and `forecasts` are their mean.

    `pooled_fitted` and `pooled_forecasts` then add each model's own columns, named like "Total [arima]", for the
    reconcilers that take any regressors.
    """

    fitted: pd.DataFrame
    forecasts: pd.DataFrame
    pooled_fitted: pd.DataFrame
    pooled_forecasts: pd.DataFrame


def forecast_base(
    hierarchy: Hierarchy,
    actual: Values,
    horizon: int,
    models: str | Sequence[str] = "ets",
    *,
    season: int | None = None,
    missing: str | None = None,
    n_jobs: int = -1,
    progress: Progress | None = None,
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
    models : str or list of str
        Of "ets" (AutoETS), "arima" (AutoARIMA) and "seasonal_naive". Where one fails, the seasonal naive forecast
        stands in, with a `FallbackWarning`.
    season : int, optional
        Periods in a cycle. By default it comes from the dates, and without dates it is 1.
    n_jobs, progress
        As in `IComb`, over the series.

    Returns
    -------
    BaseForecasts
        With the data frames `fitted` (T × m) and `forecasts` (horizon × m).

    Examples
    --------
    >>> forecast_base(hierarchy, actual, 4, "seasonal_naive", season=12).forecasts.shape
    (4, 3)
    """
    names = checked_models(models)
    horizon = require_count("horizon", horizon)
    if require_hierarchy(hierarchy).time is not None:
        return _across_time(hierarchy, actual, horizon, names, missing, n_jobs, progress)
    table = History(hierarchy, actual, missing=missing).actuals
    require_regular(table.index)
    season = season_of(table.index) if season is None else require_count("season", season)
    values = forecast_all(hierarchy.names, table.values, horizon, names, season, n_jobs, progress)
    columns = pooled_names(hierarchy.names, names)
    m = hierarchy.n_series
    index = pd.RangeIndex(len(table.values)) if table.index is None else table.index
    fitted = pd.DataFrame(values[:-horizon], index, columns)
    forecasts = pd.DataFrame(values[-horizon:], following(index, horizon), columns)
    return BaseForecasts(fitted.iloc[:, :m], forecasts.iloc[:, :m], fitted, forecasts)


def _across_time(
    hierarchy: Hierarchy,
    actual: Values,
    horizon: int,
    models: Sequence[str],
    missing: str | None,
    n_jobs: int,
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
        made[order] = forecast_all(
            time.series.names, table.to_numpy(), cycles * season, models, season, n_jobs, progress
        )
    blocks = [time.arrange({order: made[order][:, i : i + m] for order in made}) for i in range(0, made[1].shape[1], m)]
    values = np.hstack(blocks)
    columns = pooled_names(hierarchy.names, models)
    fitted = pd.DataFrame(values[:-cycles], time.arrange(sums).index, columns)
    forecasts = pd.DataFrame(values[-cycles:], following(sums[1].index, cycles * time.season)[:: time.season], columns)
    return BaseForecasts(
        fitted.iloc[:, : hierarchy.n_series], forecasts.iloc[:, : hierarchy.n_series], fitted, forecasts
    )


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
    own_columns = [f"{name} [{model}]" for model in models for name in series]
    return series + own_columns if len(models) > 1 else series


def forecast_all(
    names: list[str],
    Y: Array,
    horizon: int,
    models: Sequence[str],
    season: int,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> Array:
    """The fitted values above the forecasts, in the columns of `pooled_names`."""
    from joblib import Parallel, delayed

    if (few := (~np.isnan(Y)).sum(axis=0) < 2).any():
        short = listing(repr(names[i]) for i in np.flatnonzero(few))
        raise DataError(f"The history of {short} is too short to forecast: it needs at least 2 values.")
    seen: dict[bytes, int] = {}
    first = np.array([seen.setdefault(y.tobytes(), i) for i, y in enumerate(Y.T)])  # a parent and its only child
    tasks = [(model, i) for model in models for i in seen.values()]
    work = sum(MODELS[model].cost for model, _ in tasks)
    workers = count_workers(n_jobs, len(tasks) if work > _WORTH_PROCESSES else 1, 3e8)
    results = {}
    run = Parallel(workers, return_as="generator")(
        delayed(_forecast)(Y[:, i], horizon, model, season) for model, i in tasks
    )
    for result, task in zip(run, tasks, strict=True):
        results[task] = result
        if progress:
            progress(len(results), len(tasks))
    for model in models:
        reasons = {name: results[model, i][1] for name, i in zip(names, first, strict=True)}
        if failed := [f"{name!r} ({reason})" for name, reason in reasons.items() if reason]:
            warn(f"The {model} model failed for {listing(failed)}. The naive forecast stands in.", FallbackWarning)
    blocks = [np.column_stack([results[model, i][0] for i in first]) for model in models]
    return np.hstack([np.mean(blocks, axis=0), *blocks]) if len(blocks) > 1 else blocks[0]


def _forecast(y: Array, horizon: int, model: str, season: int) -> tuple[Array, str]:
    """The fitted values and forecasts, and why the model failed, if it did."""
    known = np.flatnonzero(~np.isnan(y))
    start = known[0]
    stop = known[-1] + 1
    filled = np.interp(np.arange(start, stop), known, y[known])
    steps = len(y) - stop + horizon
    values = _naive(filled, steps, season)
    failure = ""
    if np.ptp(filled) == 0:
        values[:] = filled[0]
    elif class_name := MODELS[model].statsforecast_class:
        try:
            values = _automatic(filled, steps, class_name, season)
        except Exception as error:  # statsforecast raises many kinds, bare Exception among them
            failure = str(error).strip()[:60] or type(error).__name__
    values = np.concatenate([np.full(start, np.nan), values])
    values[: len(y)][np.isnan(y)] = np.nan
    return values, failure


def _automatic(y: Array, steps: int, class_name: str, season: int) -> Array:
    from statsforecast import models

    size = np.abs(y).mean()
    unit = 1.0 if _ORDINARY[0] <= size <= _ORDINARY[1] else 10 ** (np.floor(np.log10(size)) - 2)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of the candidates that its search rejects
        found = getattr(models, class_name)(season_length=season).forecast(y / unit, steps, fitted=True)
    values = unit * np.concatenate([found["fitted"], found["mean"]])
    if not (np.abs(values) <= 1e4 * np.abs(y).max()).all():
        raise ArithmeticError("its forecasts are not finite, or explode")
    return values


def _naive(y: Array, steps: int, season: int) -> Array:
    """Seasonal, where there is more than a cycle of history."""
    lag = season if len(y) > season + 1 else 1
    return np.concatenate([np.full(lag, np.nan), y[:-lag], np.resize(y[-lag:], steps)])
