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
from ..arrays import Table, Values
from ..bounds import Bounds
from ..calendars import require_regular, season_of
from ..core.reconciler import Reconciler
from ..data.base_forecasts import BaseForecasts, affordable_leads, checked_models, forecast_all, pooled_names
from ..data.history import History, has_horizons, tables_by_horizon
from ..errors import DataError, OptionError, warn
from ..hierarchy import Hierarchy
from ..options import require_count, require_horizon
from ..solvers.numerics.maps import Array
from ..solvers.numerics.memory import require_memory
from ..tasks.cache import Cache, Result, digest
from ..tasks.code import BASE_MODELS, EVERYTHING
from ..tasks.runner import Runner, Task
from ..uncertainty.intervals import Intervals
from .origin import Origin, probe_of, reconcile_at
from .probabilistic import Scoring, Unreconciled
from .scores import BASE, Backtest, naive_scales

_FIT_COLUMNS = ["lam", "kept", "gap", "seconds"]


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
        They may be by horizon, as in `Reconciler.fit`.

        - Model names, as in `forecast_base`, with `season` by default from the dates.
        - A function (past actuals as a frame, horizon) → (fitted, forecasts), or what `forecast_base` returns.
        - (fitted, forecasts), each with one entry for every origin that is `step` = 1 apart.
        - {number of periods before the origin: (fitted, forecasts)}, which also sets the origins.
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
    if not (isinstance(base, Mapping) or _is_pair(base) or callable(base)):
        require_regular(table.index)
    models = _named(reconcilers)
    horizon = require_horizon(horizon)
    season = season_of(table.index) if season is None else require_count("season", season)
    origins = _origins(hierarchy, table, base, horizon, window, expanding, require_count("step", step), season)
    size = len(origins) * hierarchy.n_series * (len(table.values) + 2 * horizon * (2 + len(models)))
    require_memory(
        8.0 * size, f"A backtest of {len(origins):,} origins", "Use a larger step or window, or a shorter horizon."
    )

    runner = Runner(Cache(cache), n_jobs, scheduler)
    report = progress or (lambda stage, done, total: None)
    origins = _with_base(origins, base, runner, partial(report, "Base forecasts"))
    future = _futures(table, origins)
    limits = dict(limits or {})
    Bounds.of(limits)
    if level is not None:
        models = {BASE: Unreconciled(), **models}
    probes = {name: probe_of(origins[0], model) for name, model in models.items()}
    tasks = []
    for origin, after in zip(origins, future, strict=True):
        scoring = (
            None if level is None else Scoring(after, Intervals.checked_levels(level), interval_method, paths, seed)
        )
        key = digest(origin.key(), limits, scoring) if limits or scoring else origin.key()
        for name, model in models.items():
            model = _for_one_task(model, season)
            seen = origin if scoring or model.uses_multi_step else replace(origin, multi_step=None)
            work = partial(reconcile_at, seen, model, {} if name == BASE else limits, scoring)
            tasks.append(Task(f"{name} at {origin.label}", key and digest(key, model), work, probes[name]))
    results = runner.run(tasks, EVERYTHING, partial(report, "Reconciling"))
    _repeat_warnings(tasks, results)
    return _gathered(origins, future, list(models), results, [] if level is None else Intervals.checked_levels(level))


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


def _futures(table: Table, origins: list[Origin]) -> Array:
    """origins × horizon × m, with NaN past the end."""
    horizon = origins[0].horizon
    padded = np.pad(table.values, ((0, horizon), (0, 0)), constant_values=np.nan)
    return np.array([padded[origin.stop : origin.stop + horizon] for origin in origins])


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


def _origins(
    hierarchy: Hierarchy,
    table: Table,
    base: Any,
    horizon: int,
    window: int | None,
    expanding: bool,
    step: int,
    season: int,
) -> list[Origin]:
    T = len(table.values)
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
    index = pd.RangeIndex(T) if table.index is None else table.index
    pasts = (slice(0 if expanding else stop - window, stop) for stop in stops)
    return [Origin(hierarchy, table.values[past], index[past], past.stop, horizon, season) for past in pasts]


def _is_pair(base: Any) -> bool:
    return isinstance(base, tuple | list) and len(base) == 2 and not isinstance(base[1], str)


def _with_base(origins: list[Origin], base: Any, runner: Runner, progress: Callable[[int, int], None]) -> list[Origin]:
    if isinstance(base, Mapping):
        return [origin.supplied(*base[origin.stop]) for origin in origins]
    if _is_pair(base):
        places = [origin.stop - origins[0].stop for origin in origins]
        return [
            o.supplied(None if base[0] is None else base[0][i], base[1][i])
            for o, i in zip(origins, places, strict=True)
        ]
    keys: list[str | None] = [None] * len(origins)
    leads = 1
    if not callable(base):
        base = checked_models(base)
        columns = pooled_names(origins[0].hierarchy.names, base)
        leads = affordable_leads(origins[0].horizon, sum(len(each.actual) for each in origins) * len(columns))
        keys = [digest(o.hierarchy.names, o.actual, o.horizon, leads, o.season, base) for o in origins]
    tasks = [
        Task(f"Base forecasts at {o.label}", key, partial(_forecast, o, base, leads))
        for o, key in zip(origins, keys, strict=True)
    ]
    results = runner.run(tasks, BASE_MODELS, progress)
    _repeat_warnings(tasks, results)
    return [
        replace(origin, inputs=made.notes["inputs"], **made.arrays)  # type: ignore[arg-type]
        for origin, made in zip(origins, results, strict=True)
    ]


def _forecast(origin: Origin, base: Any, leads: int) -> Result:
    names = origin.hierarchy.names
    horizon = origin.horizon
    if callable(base):
        given = base(pd.DataFrame(origin.actual, origin.index, names, copy=True), horizon)
        if isinstance(given, BaseForecasts):
            given = given.pooled_fitted, given.pooled_forecasts, given.pooled_multi_step
        made = origin.supplied(*given)
    else:
        past, ahead, _ = forecast_all(names, origin.actual, horizon, leads, base, origin.season)
        made = replace(origin, fitted=past[0], base=ahead, inputs=pooled_names(names, base))
        made = replace(made, multi_step=past if leads > 1 else None)
    arrays = {"fitted": made.fitted, "base": made.base, "multi_step": made.multi_step}
    return Result({name: values for name, values in arrays.items() if values is not None}, {"inputs": made.inputs})


def _repeat_warnings(tasks: list[Task], results: list[Result]) -> None:
    """One of each kind for each method, with a count."""
    found = defaultdict(list)
    for task, result in zip(tasks, results, strict=True):
        for kind, message in dict(result.notes["warnings"]).items():
            found[task.label.rpartition(" at ")[0], kind].append(f"{task.label}: {message}")
    for (_, kind), messages in found.items():
        others = f" The same happened at {len(messages) - 1} other origins." if len(messages) > 1 else ""
        warn(messages[0] + others, getattr(errors, kind))


def _gathered(
    origins: list[Origin], future: Array, names: list[str], results: list[Result], levels: list[float]
) -> Backtest:
    stacked = {
        field: {
            name: np.array([each.arrays[field] for each in results[i :: len(names)]]) for i, name in enumerate(names)
        }
        for field in (results[0].arrays if results else ())
    }
    forecasts = {BASE: np.array([origin.own_base() for origin in origins])} | stacked.pop("forecasts", {})
    labels = pd.Index([origin.index[-1] for origin in origins], name="origin")
    fits = pd.DataFrame(
        [[result.notes[column] for column in _FIT_COLUMNS] for result in results],
        pd.MultiIndex.from_product([labels, names], names=["origin", "method"]),
        _FIT_COLUMNS,
        dtype=float,
    )
    stops = [origin.stop for origin in origins]
    scales = [naive_scales(each.actual, each.season) for each in origins]
    return Backtest(
        origins[0].hierarchy, labels, future, forecasts, fits, np.array(stops), np.array(scales), levels, stacked
    )
