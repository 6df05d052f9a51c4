"""Run a benchmark's backtests one after another, and go on past any failure."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .. import datasets
from ..calendars import season_of
from ..datasets import DataSet
from ..digests import digest
from ..errors import (
    DataError,
    FileError,
    TooLargeError,
)
from ..reconcilers.base.reconciler import Reconciler
from ..workflow.cache import BASE_MODELS, EVERYTHING, Code, TaskResult
from ..workflow.runner import Runner, Task, failure
from .fits import Asked, assembled, fit_tasks
from .result import Backtest
from .rolling import Origins, origins_of, windows_of
from .scored import BASE
from .snapshots import snapshot

NOTE_COLUMNS = ["base", "set", "method", "kind", "message"]
FAILED = "failure"  # a kind of note; the others are warnings' classes


def _windows(data: DataSet, most: int | None) -> list[slice]:
    windows = windows_of(len(data.actual), None, data.window, False, data.step)[: data.origins]
    if most is None or most >= len(windows):
        return windows
    return [windows[i] for i in np.linspace(len(windows) - 1, 0, most).round().astype(int)[::-1]]


def _identity(model: object) -> str | None:
    return digest(model) or snapshot(model)


@dataclass(eq=False)
class BenchmarkRun:
    """A benchmark under way. It counts the tasks, and notes each failure and warning."""

    models: dict[str, Reconciler]
    asked: Asked
    runner: Runner
    progress: Callable[[str, int, int], None]
    total: int = 0
    done: int = 0
    notes: list[tuple[str, str, str, str, str]] = field(default_factory=list)  # as `NOTE_COLUMNS`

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
                self.notes.append(("", name, "", FAILED, str(error)))
        return found

    def backtest(self, data: DataSet, windows: list[slice], base_name: str, base: Any) -> Backtest | None:
        """The backtest of the methods that worked, or None if there are no base forecasts."""
        end = self.done + len(windows) * self.tasks_at_origin
        try:
            origins = self._origins(data, windows, base_name, base)
            results = self._fits(origins, base_name, data.name)
        except (DataError, TooLargeError) as error:
            self.notes.append((base_name, data.name, BASE, FAILED, str(error)))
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
                self.notes.append((base_name, set_name, name, FAILED, failure(error).notes[FAILED]))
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
            messages = {FAILED: result.notes[FAILED]} if FAILED in result.notes else dict(result.notes["warnings"])
            for kind, message in messages.items():
                found[kind].append((task.label.rpartition(" at ")[2], message))
        for kind, [(origin, message), *others] in found.items():
            where = f"At {origin}" + (f" and {len(others)} more of {len(tasks)}" if others else "")
            self.notes.append((base_name, set_name, method, kind, f"{where}: {message}"))
        return FAILED not in found


class _NoBaseForecasts(Exception):
    """The base model failed on a data set, or its intervals did. The reason has been noted."""
