"""Run independent tasks here or on a Dask cluster, and keep each result as it arrives."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from traceback import extract_tb
from typing import Any

import numpy as np

from ..digests import digest
from ..errors import CacheWarning, OptionError, ReconError, collecting, import_extra, warn
from ..parallel import as_finished, count_workers
from ..solvers.numerics.apart import ProcessDied, run_apart
from ..solvers.numerics.threads import one_blas_thread
from ..solvers.rewriting.chain import Declined
from ..solvers.sending import Probe, Sent
from .cache import Cache, Code, TaskResult, code_digest, is_users

_BYTES_PER_WORKER = 4e8
_CONNECT_SECONDS = 10
_CRASHED = "Its process crashed, perhaps for lack of memory."
_OTHER_CODE = (
    "Some work is not kept in the cache, as the code that did it differs from the code installed here. Restart Python "
    "after editing recon-opt, and give a cluster's workers the same versions of it and its libraries."
)


@dataclass(frozen=True, eq=False)
class Task:
    label: str  # for messages
    key: str | None  # a digest of its data and settings
    work: Callable[[], TaskResult]
    probe: Probe | None = None  # of the user's statements in it
    may_fail: bool = False  # then an error becomes its result's note "failure", and the other tasks go on
    is_provisional: bool = False  # then its result is kept only until `Runner.forget_provisional`


_Call = tuple[int, Task, Code | None]


def _run(number: int, task: Task, code: Code | None) -> tuple[int, TaskResult]:
    """Run a task on one BLAS thread, so that the numbers do not depend on how the work was shared out."""
    start = time.thread_time()
    try:
        with one_blas_thread(), collecting() as warnings:
            result = task.work()
    except (Exception, SystemExit) as error:
        if task.may_fail and not _is_from_a_signal(error):
            return number, failure(error)
        if isinstance(error, ReconError):
            raise type(error)(f"{task.label}: {error}") from None
        raise
    result.notes.update(warnings=[list(each) for each in warnings], seconds=time.thread_time() - start)
    result.notes["code"] = code and code_digest(code)
    return number, result


def _is_from_a_signal(error: BaseException) -> bool:
    """The command turns SIGTERM into an exit with a status above 128, which must end the run."""
    return isinstance(error, SystemExit) and isinstance(error.code, int) and error.code > 128


def failure(error: BaseException) -> TaskResult:
    """The result of a task that failed. An error that is not ours is named, with its last line in a user's code."""
    message = str(error)
    if not isinstance(error, ReconError):
        frames = [each for each in extract_tb(error.__traceback__) if is_users(Path(each.filename))]
        place = f" (in {frames[-1].name}, line {frames[-1].lineno})" if frames else ""
        message = f"{type(error).__name__}: {message}{place}"
    return TaskResult({}, {"failure": message, "warnings": []})


def _run_alone(number: int, task: Task, code: Code | None) -> tuple[int, TaskResult]:
    """Run a task that may be the one that killed a worker, so that it cannot also kill this process."""
    try:
        return run_apart(partial(_run, number, task, code)) if task.may_fail else _run(number, task, code)
    except ProcessDied:
        return number, failure(ReconError(_CRASHED))


def _probe_of(calls: list[_Call]) -> Probe | None:
    """Make one probe for all the tasks, many of which share theirs."""
    probes = list(dict.fromkeys(task.probe for _, task, _ in calls if task.probe))
    return partial(_all_probed, probes) if probes else None


def _all_probed(probes: list[Probe]) -> np.ndarray:
    return np.concatenate([probe() for probe in probes])


@dataclass(frozen=True, eq=False)
class Runner:
    cache: Cache
    n_jobs: int
    scheduler: Any
    _provisional: list[str | None] = field(default_factory=list)  # keys

    def run(self, tasks: Sequence[Task], code: Code, progress: Callable[[int, int], None]) -> list[TaskResult]:
        """Run the tasks. `code` is what they run, and a result is kept only if its worker had the same."""
        checked = code if self.cache.folder else None
        own_code = checked and code_digest(checked)
        keys = [own_code and task.key and digest(own_code, task.key) for task in tasks]
        self._provisional.extend(key for key, task in zip(keys, tasks, strict=True) if task.is_provisional)
        results = {i: found for i, key in enumerate(keys) if (found := self.cache.get(key)) is not None}
        calls = [(i, task, checked) for i, task in enumerate(tasks) if i not in results]
        progress(len(results), len(tasks))
        is_all_kept = True
        if calls:
            self.cache.require_room()
            for i, result in self._here(calls) if self.scheduler is None else self._on_cluster(calls):
                if "failure" in result.notes:
                    pass  # it is tried again next time, as its cause may have passed
                elif own_code and result.notes["code"] == own_code:
                    self.cache.put(keys[i], result)
                elif checked and is_all_kept:
                    is_all_kept = False
                    warn(_OTHER_CODE, CacheWarning)
                results[i] = result
                progress(len(results), len(tasks))
        return [results[i] for i in range(len(tasks))]

    def forget_provisional(self) -> None:
        while self._provisional:
            self.cache.forget(self._provisional.pop())

    def _here(self, calls: list[_Call]) -> Iterator[tuple[int, TaskResult]]:
        workers = count_workers(self.n_jobs, len(calls), _BYTES_PER_WORKER)
        finished = as_finished(_run, calls, workers, probe=_probe_of(calls), after_crash=_run_alone)
        return (numbered for _, numbered in finished)

    def _on_cluster(self, calls: list[_Call]) -> Iterator[tuple[int, TaskResult]]:
        """Each task carries its own data, so the scheduler can give a dead worker's tasks to another."""
        distributed = import_extra("distributed", "dask", "A Dask scheduler")
        own = not isinstance(self.scheduler, distributed.Client)
        try:
            client = (
                distributed.Client(self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if own
                else self.scheduler
            )
        except (OSError, ValueError) as error:
            raise OptionError(f"Cannot reach the Dask scheduler at {self.scheduler}: {error}") from None
        try:
            sent = Sent(_run, _probe_of(calls))
            futures = {client.submit(sent, *call, pure=False): call for call in calls}
            # Without a loop it takes the default client's, which may be another client or none.
            for future in distributed.as_completed(list(futures), loop=client.loop):
                try:
                    yield future.result()
                except Declined:
                    yield _run(*futures[future])
                except distributed.KilledWorker:
                    number, task, _ = futures[future]
                    if not task.may_fail:
                        raise
                    yield number, failure(ReconError(_CRASHED))
                future.release()  # so that the cluster does not hold every result
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            raise ReconError(
                f"The Dask cluster lost its scheduler, or one task's workers again and again ({type(error).__name__}). "
                "Check its memory and its logs, and run again: with a cache, finished work is kept."
            ) from None
        finally:
            if own:
                client.close()


ONE_CORE = Runner(Cache(None), 1, None)
