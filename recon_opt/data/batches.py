"""Fit the base models in batches of series. A batch is one task for a worker, and one file in a cache."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..parallel import Progress
from ..solvers.numerics.maps import Array
from ..tasks.cache import Result, digest
from ..tasks.code import BASE_MODELS
from ..tasks.runner import Runner, Task
from .base_models import MODELS, Forecasts, SeriesFit, forecast_series

# In ETS fits.
_WORTH_PROCESSES = 60
_BATCH_COST = 10
_LEAST_COST = 0.02


def fit_series(
    Y: Array,
    columns: list[int],
    models: Sequence[str],
    horizon: int,
    leads: int,
    season: int,
    runner: Runner,
    progress: Progress | None,
) -> dict[tuple[str, int], SeriesFit]:
    """By model and column of Y."""
    batches = []
    for model in models:
        size = max(int(_BATCH_COST / max(MODELS[model].cost, _LEAST_COST)), 1)
        batches += [(model, columns[start : start + size]) for start in range(0, len(columns), size)]
    tasks = []
    for model, batch in batches:
        arguments = Y.T[batch], horizon, leads, model, season
        key = digest(*arguments) if runner.cache.folder else None
        tasks.append(Task(f"The {model} model", key, partial(_fit_batch, *arguments)))
    if len(columns) * sum(MODELS[model].cost for model in models) <= _WORTH_PROCESSES:
        runner = replace(runner, n_jobs=1)
    count = len(models) * len(columns)
    report = progress or (lambda done, total: None)
    results = runner.run(tasks, BASE_MODELS, lambda done, total: report(done * count // total, count))
    return {
        (model, column): fit
        for (model, batch), result in zip(batches, results, strict=True)
        for column, fit in zip(batch, _fits_in(result), strict=True)
    }


def _fit_batch(series: Array, horizon: int, leads: int, model: str, season: int) -> Result:
    fits = [forecast_series(y, horizon, leads, model, season) for y in series]
    past = np.array([fit.forecasts.past for fit in fits])
    ahead = np.array([fit.forecasts.ahead for fit in fits])
    notes = {"season_use": [fit.season_use for fit in fits], "failures": [fit.failure for fit in fits]}
    return Result({"past": past, "ahead": ahead}, notes)


def _fits_in(result: Result) -> list[SeriesFit]:
    forecasts = map(Forecasts, result.arrays["past"], result.arrays["ahead"])
    return list(map(SeriesFit, forecasts, result.notes["season_use"], result.notes["failures"]))
