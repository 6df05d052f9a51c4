"""Backtest methods beside the standard ones, over many data sets and base models."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import datasets, errors
from ..calendars import season_of
from ..datasets import DataSet
from ..digests import digest
from ..errors import (
    DataError,
    FailureWarning,
    FileError,
    OptionError,
    ReconError,
    TooLargeError,
    listing,
    require_choice,
    warn,
)
from ..files import user_cache
from ..options import require_count
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.icomb import IComb
from ..reconcilers.mint import MinT
from ..reconcilers.single_level import BottomUp
from ..workflow.base_forecasts import checked_models
from ..workflow.cache import BASE_MODELS, EVERYTHING, Cache, Code, TaskResult
from ..workflow.runner import Runner, Task, failure
from .fits import Asked, assembled, fit_tasks, named
from .result import Backtest
from .rolling import Origins, origins_of, windows_of
from .scored import BASE
from .snapshots import snapshot
from .verdict import Benchmark

_STANDARD = {
    "bottom-up": BottomUp(),
    "mint-ols": MinT("ols"),
    "mint-wls-var": MinT("wls_var"),
    "mint-shrink": MinT(),
    "icomb-ridge": IComb(),
    "auto": Auto(),
}
# The quick run leaves out the largest sets that need no download, so that even a tuned statement takes a few minutes.
_TOO_LARGE_FOR_QUICK = ("prisonlf", "us_births", "us_employment")
_QUICK_ORIGINS = 10
_QUICK_REFITS = 5
_NOTE_COLUMNS = ["base", "set", "method", "kind", "message"]
_FAILED = "failure"

Sets = str | DataSet | Sequence[str | DataSet] | None


def benchmark(
    reconcilers: Mapping[str, Reconciler] | Sequence[Reconciler] = (),
    *,
    sets: Sets = None,
    origins: int | None = None,
    base: str | Sequence[str] | Mapping[str, Any] = "additive_ets",
    standard: bool = True,
    limits: Mapping[str, Any] | None = None,
    level: ArrayLike | None = None,
    interval_method: str = "gaussian",
    paths: int = 500,
    seed: int = 0,
    cache: str | Path | bool = True,
    n_jobs: int = -1,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Benchmark:
    """Backtest reconcilers on real data sets, beside the standard ones.

    A method that fails on a data set is reported with a `FailureWarning`, and the run goes on.

    Parameters
    ----------
    reconcilers : dict or list of Reconciler
        By name, as in `backtest`.
    sets : list of str or DataSet, optional
        Of `datasets.names()`, or of your own. "suite" stands for all 39, and "offline" for those that need no
        download. By default, a quick run on eleven of the latter, in which a `Prototype` tunes with `refits=5`.
    origins : int, optional
        Use only this many of each data set's origins, evenly spread. By default all, or 10 in the quick run.
    base : str, list or dict
        The base models, each of which gets backtests of its own. They are named as in `forecast_base`, and "ets+arima"
        pools two. A dict names them, and may hold functions as `backtest` takes them. One that has an argument
        `season` is given the data set's.
    standard : bool
        Add bottom-up, MinT with three covariances, ridge IComb and Auto.
    limits, level, interval_method, paths, seed, n_jobs, scheduler
        As in `backtest`.
    cache : bool, str or Path
        Where to keep the base forecasts and the built-in methods' fits: in the user's cache folder, in this one, or
        nowhere. Fits by your own code stay there only until the run ends, so that a stopped run resumes.
    progress : callable, optional
        Called with (the data set's name, tasks done, tasks in all).

    Returns
    -------
    Benchmark
        Print it for the verdict.

    Examples
    --------
    >>> result = benchmark({"mine": MinT(decay=0.9)}, sets=["cigar"], origins=3, cache=False, n_jobs=1)
    >>> result.backtests["additive_ets", "cigar"].forecasts["mine"].shape
    (3, 2, 52)
    """
    own = named(reconcilers)
    models = own | _standard_beside(own) if standard else own
    if not models:
        raise OptionError("There is no method to run. Give one, or leave the standard ones in.")
    bases = _bases(base)
    asked = Asked.checked(limits, level, interval_method, paths, seed)
    if origins is not None:
        origins = require_count("origins", origins)
    if sets is None:
        sets = [name for name in datasets.names("offline") if name not in _TOO_LARGE_FOR_QUICK]
        origins = origins or _QUICK_ORIGINS
        models = {name: _with_few_refits(model) for name, model in models.items()}
    folder = user_cache() / "benchmark" if cache is True else cache or None
    run = _Run(models, asked, Runner(Cache(folder), n_jobs, scheduler), progress or (lambda name, done, total: None))

    windows = run.loaded(_chosen(sets), origins)
    run.total = len(bases) * sum(map(len, windows.values())) * run.tasks_at_origin
    backtests = {}
    for base_name, base_model in bases.items():
        for data, own_windows in windows.items():
            if result := run.backtest(data, own_windows, base_name, base_model):
                backtests[base_name, data.name] = result
    run.runner.forget_provisional()

    notes = pd.DataFrame(run.notes, columns=_NOTE_COLUMNS)
    failures = notes[notes.kind == _FAILED].drop(columns="kind").reset_index(drop=True)
    if not backtests:
        raise ReconError(f"No data set could be run. On {failures.set[0]}: {failures.message[0]}")
    _warn_once_each(notes, own)
    credits = {data.name: data.credit for data in windows}
    warned = notes[notes.kind != _FAILED].reset_index(drop=True)
    return Benchmark(backtests, list(models), failures, warned, credits, list(own))


def _standard_beside(own: Mapping[str, Reconciler]) -> dict[str, Reconciler]:
    """The standard methods, less any whose name the user has taken."""
    return {name: model for name, model in _STANDARD.items() if name not in own}


def _with_few_refits(model: Reconciler) -> Reconciler:
    """A copy whose prototypes tune quickly, unless they have `refits` of their own."""
    unset = [name for name, value in model.get_params().items() if name.split("__")[-1] == "refits" and value is None]
    return model.clone().set_params(**dict.fromkeys(unset, _QUICK_REFITS))


def _bases(base: str | Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    """Each base model by name, as `backtest` takes it."""
    if isinstance(base, str):
        base = [name.strip() for name in base.split(",")]
    listed = [base] if callable(base) else base
    given = listed if isinstance(listed, Mapping) else {getattr(each, "__name__", str(each)): each for each in listed}
    if not given:
        raise OptionError("Name at least one base model.")
    for name, each in given.items():
        if not (callable(each) or isinstance(each, str)):
            raise OptionError(
                f"The base model {name!r} must be a model's name or a function, not {type(each).__name__}."
            )
    return {name: each if callable(each) else checked_models(each.split("+")) for name, each in given.items()}


def _chosen(sets: Sets) -> dict[str, str | DataSet]:
    """By name, with each group's members in its place."""
    if isinstance(sets, str):
        sets = [name.strip() for name in sets.split(",")]
    groups = {group: datasets.names(group) for group in ("suite", "offline", "all")}
    known = {name: [name] for name in datasets.names()} | groups
    chosen: dict[str, str | DataSet] = {}
    for each in [sets] if isinstance(sets, DataSet) else sets or []:
        if not isinstance(each, DataSet):
            require_choice("data set", each, known)
        members = {each.name: each} if isinstance(each, DataSet) else {name: name for name in known[each]}
        for name, member in members.items():
            if chosen.setdefault(name, member) != member:
                raise OptionError(f"Two data sets have the name {name!r}. Give each its own.")
    if not chosen:
        raise OptionError("Name at least one data set.")
    return chosen


def _windows(data: DataSet, most: int | None) -> list[slice]:
    windows = windows_of(len(data.actual), None, data.window, False, data.step)[: data.origins]
    if most is None or most >= len(windows):
        return windows
    return [windows[i] for i in np.linspace(len(windows) - 1, 0, most).round().astype(int)[::-1]]


def _identity(model: object) -> str | None:
    return digest(model) or snapshot(model)


@dataclass(eq=False)
class _Run:
    """A benchmark under way. It counts the tasks, and notes each failure and warning."""

    models: dict[str, Reconciler]
    asked: Asked
    runner: Runner
    progress: Callable[[str, int, int], None]
    total: int = 0
    done: int = 0
    notes: list[tuple[str, str, str, str, str]] = field(default_factory=list)  # as `_NOTE_COLUMNS`

    @property
    def tasks_at_origin(self) -> int:
        return 1 + len(self.asked.fitted(self.models))

    def loaded(self, chosen: Mapping[str, str | DataSet], origins: int | None) -> dict[DataSet, list[slice]]:
        """Each data set that can be had, with the windows of its origins."""
        found = {}
        for name, each in chosen.items():
            try:
                data = each if isinstance(each, DataSet) else datasets.load(name)
                found[data] = _windows(data, origins)
            except (DataError, FileError) as error:
                self.notes.append(("", name, "", _FAILED, str(error)))
        return found

    def backtest(self, data: DataSet, windows: list[slice], base_name: str, base: Any) -> Backtest | None:
        """The backtest of the methods that worked, or None if there are no base forecasts."""
        end = self.done + len(windows) * self.tasks_at_origin
        try:
            origins = self._origins(data, windows, base_name, base)
            results = self._fits(origins, base_name, data.name)
        except (DataError, TooLargeError) as error:
            self.notes.append((base_name, data.name, BASE, _FAILED, str(error)))
            return None
        except _NoBaseForecasts:
            return None
        finally:
            self.done = end
        self.progress(data.name, self.done, self.total)
        return assembled(origins, results, self.asked)

    def _origins(self, data: DataSet, windows: list[slice], base_name: str, base: Any) -> Origins:
        def run(tasks: list[Task]) -> list[TaskResult]:
            results = self._results(data.name, tasks, BASE_MODELS)
            if not self._noted(base_name, data.name, BASE, tasks, results):
                raise _NoBaseForecasts
            return results

        if callable(base) and "season" in inspect.signature(base).parameters:
            base = partial(base, season=data.season or season_of(data.actual.index))
        options = {"horizon": data.horizon, "base": base, "season": data.season, "missing": None}
        are_kept = self.runner.cache.folder is not None
        return origins_of(
            data.hierarchy, data.actual, lambda _: windows, run, methods=len(self.models), are_kept=are_kept, **options
        )

    def _fits(self, origins: Origins, base_name: str, set_name: str) -> dict[str, list[TaskResult]]:
        """The results of each method that worked at every origin."""
        are_kept = self.runner.cache.folder is not None
        tasks = {}
        for name, model in self.asked.fitted(self.models).items():
            try:
                own = fit_tasks(origins, name, model, self.asked, are_kept, _identity)
            except Exception as error:  # it calls the user's code
                self.notes.append((base_name, set_name, name, _FAILED, failure(error).notes[_FAILED]))
            else:
                is_users_code = digest(model) is None
                tasks[name] = [replace(task, is_provisional=is_users_code) for task in own]
        results = iter(self._results(set_name, [task for own in tasks.values() for task in own], EVERYTHING))
        worked = {}
        for name, own in tasks.items():
            own_results = list(islice(results, len(own)))
            if self._noted(base_name, set_name, name, own, own_results):
                worked[name] = own_results
        if self.asked.levels and BASE not in worked:
            raise _NoBaseForecasts
        return worked

    def _results(self, set_name: str, tasks: list[Task], code: Code) -> list[TaskResult]:
        before = self.done
        tasks = [replace(task, may_fail=True) for task in tasks]
        results = self.runner.run(tasks, code, lambda done, _: self.progress(set_name, before + done, self.total))
        self.done += len(tasks)
        return results

    def _noted(self, base_name: str, set_name: str, method: str, tasks: list[Task], results: list[TaskResult]) -> bool:
        """Note the first message of each kind, with a count of its origins. Returns whether every task worked."""
        found = defaultdict(list)
        for task, result in zip(tasks, results, strict=True):
            messages = {_FAILED: result.notes[_FAILED]} if _FAILED in result.notes else dict(result.notes["warnings"])
            for kind, message in messages.items():
                found[kind].append((task.label.rpartition(" at ")[2], message))
        for kind, [(origin, message), *others] in found.items():
            where = f"At {origin}" + (f" and {len(others)} more of {len(tasks)}" if others else "")
            self.notes.append((base_name, set_name, method, kind, f"{where}: {message}"))
        return _FAILED not in found


class _NoBaseForecasts(Exception):
    """The base model failed on a data set, or its intervals did. The reason has been noted."""


def _warn_once_each(notes: pd.DataFrame, own: Mapping[str, Reconciler]) -> None:
    """Warn once for each method and kind. Of the standard methods' warnings, only a missed tolerance matters here."""
    for (method, kind), rows in notes.groupby(["method", "kind"], sort=False):
        first, *others = rows.set.unique()
        message = rows.message.iloc[0] + (f" The same on {listing(others)}." if others else "")
        if kind == _FAILED:
            subject = {"": "Loading", BASE: "The base model"}.get(str(method), method)
            warn(f"{subject} failed on {first}. {message}", FailureWarning)
        elif method in (BASE, *own) or kind == errors.ConvergenceWarning.__name__:
            warn(f"{method} on {first}. {message}", getattr(errors, str(kind)))
