"""A backtest's fits: the task of each method at each origin, and the `Backtest` that their results make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..digests import digest
from ..errors import Notes, OptionError, require_choice
from ..options import require_count
from ..planning.bounds import Bounds
from ..reconcilers.base.reconciler import Reconciler
from ..uncertainty.intervals import INTERVAL_METHODS, Intervals
from ..workflow.cache import TaskResult
from ..workflow.lifetimes import for_model
from ..workflow.runner import Task
from .origin import Scoring, placed, probe_of, reconcile_at
from .result import Backtest
from .rolling import Origins
from .scored import BASE

_FIT_COLUMNS = ["lam", "kept", "gap", "seconds"]
_TUNED_COLUMNS = ["origin", "method", "horizon", "parameter", "value"]


@dataclass(frozen=True, eq=False)
class Asked:
    """The bounds and intervals that every fit is asked for."""

    limits: dict[str, Any]
    levels: list[float]
    interval_method: str
    paths: int
    seed: int

    @classmethod
    def checked(
        cls, limits: Mapping[str, Any] | None, level: ArrayLike | None, interval_method: str, paths: int, seed: int
    ) -> "Asked":
        limits = dict(limits or {})
        Bounds.of(limits)
        levels = [] if level is None else Intervals.checked_levels(level)
        if levels:
            require_choice("method", interval_method, INTERVAL_METHODS)
            require_count("paths", paths)
        return cls(limits, levels, interval_method, paths, seed)

    def fitted(self, models: Mapping[str, Reconciler]) -> dict[str, Reconciler | None]:
        """What is fitted at each origin: the models, and for their intervals the base forecasts, as None."""
        return {BASE: None, **models} if self.levels else dict(models)


def named(reconcilers: Any) -> dict[str, Reconciler]:
    listed = [reconcilers] if isinstance(reconcilers, Reconciler) else reconcilers
    pairs = list(listed.items()) if isinstance(listed, Mapping) else [(repr(model), model) for model in listed]
    names = [BASE, *(str(name) for name, _ in pairs)]
    for name, model in pairs:
        if not isinstance(model, Reconciler):
            raise OptionError(f"{name} is not a reconciler. Give models such as MinT() or IComb().")
        if names.count(str(name)) > 1:
            raise OptionError(f"The name {name!r} is taken twice. Give the reconcilers as a dict with other names.")
    return {str(name): model for name, model in pairs}


def fit_tasks(
    origins: Origins,
    name: str,
    model: Reconciler | None,
    asked: Asked,
    are_kept: bool,
    identify: Callable[[object], str | None] = digest,
) -> list[Task]:
    """A method's task at each origin. `identify` gives the model's part of their keys, or None if they get none."""
    model = None if model is None else _for_one_task(model, origins.season)
    probe = probe_of(origins.jobs[0], model, origins.missing)
    identity = identify(model) if are_kept else None
    tasks = []
    for number, (job, after) in enumerate(zip(origins.jobs, origins.future, strict=True)):
        scoring = Scoring(after, asked.levels, asked.interval_method, asked.paths, asked.seed) if asked.levels else None
        settings = origins.hierarchy.names, origins.missing, asked.limits, scoring
        key = identity and origins.digests[number] and digest(origins.digests[number], settings, identity)
        own = job if model is None else for_model(job, model, Notes() if origins.are_made else None)
        if not (scoring or own.is_from_cutoffs or (model and model.uses_multi_step)):
            own = replace(own, multi_step=None)  # it would only be carried to a worker
        tasks.append(Task(f"{name} at {job.label}", key, partial(reconcile_at, own, model, *settings), probe))
    return tasks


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


def assembled(origins: Origins, results: Mapping[str, list[TaskResult]], asked: Asked) -> Backtest:
    """The backtest, from each method's result at each origin."""
    arrays: dict[str, dict[str, np.ndarray]] = {}
    for name, own in results.items():
        for field in own[0].arrays:
            arrays.setdefault(field, {})[name] = np.array([each.arrays[field] for each in own])
    names = origins.hierarchy.names
    base = np.array([placed(job.base.to_numpy(), list(job.base.columns), job, names) for job in origins.jobs])
    forecasts = {BASE: base} | {name: own for name, own in arrays.pop("forecasts", {}).items() if name != BASE}

    rows = pd.MultiIndex.from_product([origins.labels, list(results)], names=["origin", "method"])
    notes = [result.notes for at_origin in zip(*results.values(), strict=True) for result in at_origin]
    fits = pd.DataFrame(notes, rows, _FIT_COLUMNS).astype(float)
    values = [(*row, *value) for row, own in zip(rows, notes, strict=True) for value in own["tuned"]]
    return Backtest(
        origins.hierarchy,
        origins.labels,
        origins.future,
        forecasts,
        fits,
        origins.stops,
        origins.scales,
        asked.levels,
        arrays,
        pd.DataFrame(values, columns=_TUNED_COLUMNS),
    )
