"""Refit and forecast at many past origins."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .. import errors
from ..arrays import Values
from ..errors import warn
from ..hierarchy import Hierarchy
from ..parallel import Progress
from ..reconcilers.base.reconciler import Reconciler
from ..workflow.cache import BASE_MODELS, EVERYTHING, Cache, Code, TaskResult
from ..workflow.runner import Runner, Task
from .fits import Asked, assembled, fit_tasks, named
from .result import Backtest
from .rolling import by_origin, origins_of, windows_of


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
        `reconcile_table`. Fitted values and forecasts may be dicts by model, whose mean is then scored as the base.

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
    models = named(reconcilers)
    base = by_origin(base)
    asked = Asked.checked(limits, level, interval_method, paths, seed)
    runner = Runner(Cache(cache), n_jobs, scheduler)
    report = progress or (lambda stage, done, total: None)
    origins = origins_of(
        hierarchy,
        actual,
        partial(windows_of, base=base, window=window, expanding=expanding, step=step),
        partial(_run, runner, BASE_MODELS, partial(report, "Base forecasts")),
        horizon=horizon,
        base=base,
        season=season,
        missing=missing,
        methods=len(models),
        are_kept=bool(cache),
    )
    tasks = {name: fit_tasks(origins, name, model, asked, bool(cache)) for name, model in asked.fitted(models).items()}
    in_order = [task for at_origin in zip(*tasks.values(), strict=True) for task in at_origin]
    results = _run(runner, EVERYTHING, partial(report, "Reconciling"), in_order)
    return assembled(origins, {name: results[i :: len(tasks)] for i, name in enumerate(tasks)}, asked)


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
