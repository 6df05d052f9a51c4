"""The origins of a backtest: the periods that each one sees, and its base forecasts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices, Table, Values, only_columns
from ..calendars import require_regular, season_of
from ..data.history import History
from ..data.sources import has_horizons, is_by_model, tables_by_horizon
from ..digests import digest
from ..errors import DataError, Notes
from ..hierarchy import Hierarchy
from ..options import require_count, require_horizon
from ..solvers.numerics.memory import require_memory
from ..workflow.base_forecasts import (
    BaseForecasts,
    affordable_leads,
    checked_models,
    forecast_all,
    labelled,
    pooled_names,
)
from ..workflow.cache import TaskResult
from ..workflow.job import Job, with_past
from ..workflow.lifetimes import job_of, lifetimes_of, with_lifetimes, without_unseen
from ..workflow.runner import Task
from .origin import job_at, supplied
from .scores import naive_scales

Run = Callable[[list[Task]], list[TaskResult]]


@dataclass(frozen=True, eq=False)
class Origins:
    """What every method of a backtest is fitted on and scored against."""

    hierarchy: Hierarchy
    jobs: list[Job]
    labels: "pd.Index[Any]"  # the last period that each job saw
    stops: Indices  # the number of periods up to each
    future: Array  # origins × horizon × m
    scales: Array  # origins × 2 × m, from `naive_scales`
    season: int
    missing: str | None
    are_made: bool  # whether the base forecasts are our own

    @cached_property
    def digests(self) -> list[str | None]:
        """For each job, a digest of all that a fit on it depends on."""
        return [digest(replace(job, cutoff=None, placement=None, stated={}), self.are_made) for job in self.jobs]


def origins_of(
    hierarchy: Hierarchy,
    actual: Values,
    windows_in: Callable[[int], list[slice]],
    run: Run,
    *,
    horizon: int,
    base: Any,
    season: int | None,
    missing: str | None,
    methods: int,
    are_kept: bool,
) -> Origins:
    """Make or take the base forecasts at each origin. `windows_in` gives the origins' windows in T periods."""
    table = History(hierarchy, actual, missing=missing).actuals
    are_made = not (isinstance(base, Mapping) or _is_pair(base) or callable(base))
    if are_made:
        require_regular(table.index)
    horizon = require_horizon(horizon)
    season = season_of(table.index) if season is None else require_count("season", season)
    windows = windows_in(len(table.values))
    size = len(windows) * hierarchy.n_series * (len(table.values) + 2 * horizon * (2 + methods))
    advice = "Use a larger step or window, or a shorter horizon."
    require_memory(8.0 * size, f"A backtest of {len(windows):,} origins", advice)

    whole = Table(table.values, hierarchy.names, table.index).frame()
    known = whole if missing != "zero" else _with_gaps(whole, hierarchy, actual)
    jobs = [job_at(hierarchy, known.iloc[each]) for each in windows]
    stops = np.array([each.stop for each in windows])
    if are_made:
        jobs = _made(jobs, checked_models(base), horizon, season, missing, run, are_kept)
    else:
        jobs = _given(jobs, base, [whole.iloc[each] for each in windows], stops.tolist(), horizon, run)

    padded = np.pad(table.values, ((0, horizon), (0, 0)), constant_values=np.nan)
    future = np.array([padded[stop : stop + horizon] for stop in stops])
    labels = pd.Index(whole.index[stops - 1].tolist(), name="origin")
    scales = np.array([naive_scales(table.values[each], season) for each in windows])
    return Origins(hierarchy, jobs, labels, stops, future, scales, season, missing, are_made)


def windows_of(T: int, base: Any, window: int | None, expanding: bool, step: int) -> list[slice]:
    """The periods that each origin sees."""
    step = require_count("step", step)
    if window is None and _is_pair(base) and base[0] is not None and base[0][0] is not None:
        fitted = next(iter(base[0][0].values())) if is_by_model(base[0][0]) else base[0][0]
        window = len(tables_by_horizon(fitted)[0] if has_horizons(fitted) else fitted)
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


def by_origin(base: Any) -> Any:
    """A pair of dicts by model, each with an entry for every origin, becomes a pair of lists with a dict for each."""
    if not (_is_pair(base) and is_by_model(base[1])):
        return base
    origins = range(min(map(len, base[1].values())))
    given = [{model: own for model, own in (each or {}).items() if own is not None} for each in base]
    return [[{model: own[i] for model, own in each.items()} for i in origins] if each else None for each in given]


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
            checked = only_columns(own.base, job.hierarchy.names) if own.combines else own.base
            forecasts = supplied(job, horizon, None, checked).base
            done.append(replace(own, base=own.base.iloc[:horizon] if own.combines else forecasts, label=job.label))
            continue
        job = own if callable(base) else supplied(job, horizon, *own)
        has_other_inputs = len(job.base.columns) > job.hierarchy.n_series and not job.combines
        done.append(job if has_other_inputs else with_lifetimes(job, lifetimes_of(job), notes, "An origin"))
    return done


def _call(function: Callable[..., Any], past: pd.DataFrame, job: Job, horizon: int) -> TaskResult:
    given = function(past.copy(), horizon)
    if isinstance(given, BaseForecasts):
        given = given.pooled_fitted, given.pooled_forecasts, given.pooled_multi_step
    return TaskResult({}, {"job": supplied(job, horizon, *given)})
