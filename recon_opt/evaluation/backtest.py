"""Refit and forecast at many past origins."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import errors
from ..arrays import Array, Table, Values
from ..calendars import require_regular, season_of
from ..data.history import History, has_horizons, tables_by_horizon
from ..digests import digest
from ..errors import DataError, Notes, OptionError, warn
from ..fitting.bounds import Bounds
from ..hierarchy import Hierarchy
from ..options import require_count, require_horizon
from ..parallel import Progress
from ..reconcilers.base.reconciler import Reconciler
from ..solvers.numerics.memory import require_memory
from ..uncertainty.intervals import Intervals
from ..workflow.base_forecasts import (
    BaseForecasts,
    affordable_leads,
    checked_models,
    forecast_all,
    labelled,
    pooled_names,
)
from ..workflow.cache import BASE_MODELS, EVERYTHING, Cache, Code, TaskResult
from ..workflow.job import Job, with_past
from ..workflow.lifetimes import for_model, job_of, lifetimes_of, with_lifetimes, without_unseen
from ..workflow.runner import Runner, Task
from .origin import Scoring, job_at, placed, probe_of, reconcile_at, supplied
from .result import BASE, Backtest
from .scores import naive_scales

_FIT_COLUMNS = ["lam", "kept", "gap", "seconds"]
Run = Callable[[list[Task]], list[TaskResult]]


def backtest(
    hierarchy: Hierarchy,
    actual: Values,
    reconcilers: Mapping[str, Reconciler] | Sequence[Reconciler],
    *,
    horizon: int,
    window: int | None = None,
    expanding: bool = False,
    step: int = 1,
    base: Any = "ets",
    season: int | None = None,
    missing: str | None = None,
    limits: Mapping[str, Any] | None = None,
    level: ArrayLike | None = None,
    interval_method: str = "gaussian",
    paths: int = 500,
    seed: int = 0,
    cache: str | Path | None = None,
    n_jobs: int = -1,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Backtest:
    """Score reconcilers out of sample. At each origin, they and the base models see only the periods before it.

    Parameters
    ----------
    hierarchy, actual, missing
        As in `Reconciler.fit`: `actual` is T × m.
    reconcilers : dict or list of Reconciler
        By name. A list names each by its repr.
    horizon : int
        The number of periods to forecast at each origin.
    window, expanding, step
        The periods before the first origin; by default two thirds of the history. Origins follow every `step`
        periods while one actual is left. The window rolls, unless `expanding`.
    base, season
        Where the base forecasts come from. Fitted values end at the origin, and may be None if no method needs them.
        They may be by horizon, as in `Reconciler.fit`. Series may be new, retired or without forecasts, as in
        `reconcile_table`.

        - Model names, as in `forecast_base`, with `season` by default from the dates.
        - A function (past actuals as a frame, horizon) → (fitted, forecasts), or what `forecast_base` returns.
        - (fitted, forecasts), each with one entry for every origin that is `step` = 1 apart.
        - {number of periods before the origin: (fitted, forecasts) or a `tables.Job`}, which also sets the origins.
    limits : dict, optional
        Bounds, as `reconcile` takes them: {"nonnegative": True}.
    level, interval_method, paths, seed
        With levels such as (80, 95), also score intervals and sample paths.
    cache : str or Path, optional
        A folder in which finished work is kept, so that a run can resume or be extended. Work that calls code of
        yours is not kept, since that code may change.
    n_jobs, scheduler
        Processes to use here; or a Dask scheduler's address, or a client.
    progress : callable, optional
        Called with (stage, tasks done, tasks in all).

    Returns
    -------
    Backtest
        Each method's forecasts, origins × horizon × m, and tables of scores.

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"MinT": MinT()}, horizon=2, base="seasonal_naive", n_jobs=1)
    >>> result.forecasts["MinT"].shape
    (20, 2, 3)
    """
    table = History(hierarchy, actual, missing=missing).actuals
    are_made = not (isinstance(base, Mapping) or _is_pair(base) or callable(base))
    if are_made:
        require_regular(table.index)
    models = _named(reconcilers)
    horizon = require_horizon(horizon)
    season = season_of(table.index) if season is None else require_count("season", season)
    windows = _windows(len(table.values), base, window, expanding, require_count("step", step))
    size = len(windows) * hierarchy.n_series * (len(table.values) + 2 * horizon * (2 + len(models)))
    advice = "Use a larger step or window, or a shorter horizon."
    require_memory(8.0 * size, f"A backtest of {len(windows):,} origins", advice)
    limits = dict(limits or {})
    Bounds.of(limits)
    levels = [] if level is None else Intervals.checked_levels(level)
    runner = Runner(Cache(cache), n_jobs, scheduler)
    report = progress or (lambda stage, done, total: None)

    whole = Table(table.values, hierarchy.names, table.index).frame()
    known = whole if missing != "zero" else _with_gaps(whole, hierarchy, actual)
    jobs = [job_at(hierarchy, known.iloc[each]) for each in windows]
    run = partial(_run, runner, BASE_MODELS, partial(report, "Base forecasts"))
    if are_made:
        jobs = _made(jobs, checked_models(base), horizon, season, missing, run, bool(cache))
    else:
        jobs = _given(jobs, base, [whole.iloc[each] for each in windows], [each.stop for each in windows], horizon, run)

    padded = np.pad(table.values, ((0, horizon), (0, 0)), constant_values=np.nan)
    future = np.array([padded[each.stop : each.stop + horizon] for each in windows])
    methods = ({BASE: None} if levels else {}) | {name: _for_one_task(model, season) for name, model in models.items()}
    probes = {name: probe_of(jobs[0], model, missing) for name, model in methods.items()}
    tasks = []
    for job, after in zip(jobs, future, strict=True):
        scoring = Scoring(after, levels, interval_method, paths, seed) if levels else None
        settings = hierarchy.names, missing, limits, scoring
        key = digest(replace(job, cutoff=None, placement=None, stated={}), are_made, settings) if cache else None
        for name, model in methods.items():
            own = job if model is None else for_model(job, model, Notes() if are_made else None)
            if not (scoring or own.is_from_cutoffs or (model and model.uses_multi_step)):
                own = replace(own, multi_step=None)  # it would only be carried to a worker
            work = partial(reconcile_at, own, model, *settings)
            tasks.append(Task(f"{name} at {job.label}", key and digest(key, model), work, probes[name]))
    results = _run(runner, EVERYTHING, partial(report, "Reconciling"), tasks)

    arrays = _by_field_and_method(results, list(methods))
    own_base = [placed(job.base.to_numpy(), list(job.base.columns), job, hierarchy.names) for job in jobs]
    forecasts = arrays.pop("forecasts", {})
    forecasts = {BASE: np.array(own_base)} | {name: forecasts[name] for name in models}
    stops = np.array([each.stop for each in windows])
    origins = pd.Index(whole.index[stops - 1].tolist(), name="origin")
    rows = pd.MultiIndex.from_product([origins, list(methods)], names=["origin", "method"])
    fits = pd.DataFrame([result.notes for result in results], rows, _FIT_COLUMNS).astype(float)
    scales = np.array([naive_scales(table.values[each], season) for each in windows])
    return Backtest(hierarchy, origins, future, forecasts, fits, stops, scales, levels, arrays)


def _for_one_task(model: Reconciler, season: int) -> Reconciler:
    """A copy on one core, in which every part that has no season of its own gets the backtest's."""
    settings = {}
    for name, value in model.get_params().items():
        own_name = name.rpartition("__")[2]
        if own_name == "n_jobs":
            settings[name] = 1
        elif own_name == "season" and value is None:
            settings[name] = season
    return model.clone().set_params(**settings)


def _named(reconcilers: Any) -> dict[str, Reconciler]:
    listed = [reconcilers] if isinstance(reconcilers, Reconciler) else reconcilers
    pairs = list(listed.items()) if isinstance(listed, Mapping) else [(repr(model), model) for model in listed]
    names = [BASE, *(str(name) for name, _ in pairs)]
    for name, model in pairs:
        if not isinstance(model, Reconciler):
            raise OptionError(f"{name} is not a reconciler. Give models such as MinT() or IComb().")
        if names.count(str(name)) > 1:
            raise OptionError(f"The name {name!r} is taken twice. Give the reconcilers as a dict with other names.")
    return {str(name): model for name, model in pairs}


def _windows(T: int, base: Any, window: int | None, expanding: bool, step: int) -> list[slice]:
    """The periods that each origin sees."""
    if window is None and _is_pair(base) and base[0] is not None and base[0][0] is not None:
        window = len(tables_by_horizon(base[0][0])[0] if has_horizons(base[0][0]) else base[0][0])
    first = min(base, default=T) if isinstance(base, Mapping) else 2 * T // 3
    window = require_count("window", first if window is None else window, 2)
    stops = list(range(window, T, step))
    if isinstance(base, Mapping):
        stops = [stop for stop in sorted(base) if window <= stop < T][::step]
    elif _is_pair(base):
        stops = [stop for stop in stops if stop - window < len(base[1])]
    if not stops:
        raise DataError(
            f"A window of {window} periods leaves no origin to test on: the history has {T}. Use a shorter one."
        )
    return [slice(0 if expanding else stop - window, stop) for stop in stops]


def _is_pair(base: Any) -> bool:
    return isinstance(base, tuple | list) and len(base) == 2 and not isinstance(base[1], str)


def _with_gaps(whole: pd.DataFrame, hierarchy: Hierarchy, actual: Values) -> pd.DataFrame:
    """The actuals with NaN where a bottom series had none, which shows when it began and ended."""
    is_absent = np.isnan(History(hierarchy, actual, missing="unknown").actuals.values)
    return whole.mask(is_absent & np.isin(np.arange(hierarchy.n_series), hierarchy.bottom))


def _made(
    jobs: list[Job], models: Sequence[str], horizon: int, season: int, missing: str | None, run: Run, are_kept: bool
) -> list[Job]:
    """The jobs with our own base forecasts. A series that has no value in a window is no part of that job."""
    values = sum(len(np.asarray(job.actual)) * len(pooled_names(job.hierarchy.names, models)) for job in jobs)
    leads = affordable_leads(horizon, values)
    jobs = list(map(without_unseen, jobs))
    tasks = []
    for job in jobs:
        actual = History(job.hierarchy, job.actual, missing=missing).actuals.values
        arguments = job.hierarchy.names, actual, horizon, leads, models, season
        key = digest(*arguments) if are_kept else None
        tasks.append(Task(f"Base forecasts at {job.label}", key, partial(forecast_all, *arguments)))
    done = []
    for job, result in zip(jobs, run(tasks), strict=True):
        assert job.actual is not None
        arrays = result.arrays
        made = labelled(arrays["past"], arrays["ahead"], job.actual.index, None, job.hierarchy.names, models)
        done.append(replace(job_of(job.hierarchy, job.actual, made), label=job.label))
    return done


def _given(
    jobs: list[Job], base: Any, pasts: list[pd.DataFrame], stops: list[int], horizon: int, run: Run
) -> list[Job]:
    """The jobs with the user's base forecasts. `pasts` are the actuals that a function gets."""
    if callable(base):
        calls = [partial(_call, base, past, job, horizon) for job, past in zip(jobs, pasts, strict=True)]
        tasks = [Task(f"Base forecasts at {job.label}", None, call) for job, call in zip(jobs, calls, strict=True)]
        given = [result.notes["job"] for result in run(tasks)]
    elif isinstance(base, Mapping):
        given = [base[stop] for stop in stops]
    else:
        given = [(None if base[0] is None else base[0][stop - stops[0]], base[1][stop - stops[0]]) for stop in stops]
    notes = Notes()
    done = []
    for job, past, own in zip(jobs, pasts, given, strict=True):
        if isinstance(own, Job) and not callable(base):  # it was read from tables, so it only needs the window
            own = with_past(own, lambda frame, past=past: frame[frame.index.isin(past.index)])  # type: ignore[misc]
            done.append(replace(own, base=supplied(job, horizon, None, own.base).base, label=job.label))
            continue
        job = own if callable(base) else supplied(job, horizon, *own)
        has_other_inputs = len(job.base.columns) > job.hierarchy.n_series
        done.append(job if has_other_inputs else with_lifetimes(job, lifetimes_of(job), notes, "An origin"))
    return done


def _call(function: Callable[..., Any], past: pd.DataFrame, job: Job, horizon: int) -> TaskResult:
    given = function(past.copy(), horizon)
    if isinstance(given, BaseForecasts):
        given = given.pooled_fitted, given.pooled_forecasts, given.pooled_multi_step
    return TaskResult({}, {"job": supplied(job, horizon, *given)})


def _run(runner: Runner, code: Code, progress: Progress, tasks: list[Task]) -> list[TaskResult]:
    """The tasks' results. Each kind of warning is given once for each method, with a count."""
    results = runner.run(tasks, code, progress)
    found = defaultdict(list)
    for task, result in zip(tasks, results, strict=True):
        for kind, message in dict(result.notes["warnings"]).items():
            found[task.label.rpartition(" at ")[0], kind].append(f"{task.label}: {message}")
    for (_, kind), messages in found.items():
        others = f" The same happened at {len(messages) - 1} other origins." if len(messages) > 1 else ""
        warn(messages[0] + others, getattr(errors, kind))
    return results


def _by_field_and_method(results: list[TaskResult], names: list[str]) -> dict[str, dict[str, Array]]:
    """Each of the results' arrays, stacked over the origins."""
    by_method = {name: results[i :: len(names)] for i, name in enumerate(names)}
    return {
        field: {name: np.array([each.arrays[field] for each in own]) for name, own in by_method.items()}
        for field in (results[0].arrays if results else ())
    }
