"""Run independent tasks here or on a Dask cluster, and keep each result as it arrives."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import OptionError, ReconError, collecting, import_extra
from ..parallel import as_finished, count_workers
from ..solvers.numerics.threads import one_blas_thread
from ..solvers.registry import adopt_backends, registered_backends
from ..solvers.splitting.users_atoms import adopt_atoms, registered_atoms
from .cache import Cache, Result

_BYTES_PER_WORKER = 4e8
_CONNECT_SECONDS = 10


@dataclass(frozen=True, eq=False)
class Task:
    label: str  # for messages
    key: str | None
    work: Callable[[], Result]


class _Registered(NamedTuple):
    """The user's own backends and atoms, which a worker's process has not seen."""

    backends: dict[str, Any]
    atoms: dict[Any, Any]

    @classmethod
    def here(cls) -> "_Registered":
        return cls(registered_backends(), registered_atoms())


def _run(number: int, task: Task, registered: _Registered) -> tuple[int, Result]:
    """On one BLAS thread, so that the numbers do not depend on how the work was shared out."""
    adopt_backends(registered.backends)
    adopt_atoms(registered.atoms)
    start = time.thread_time()
    try:
        with one_blas_thread(), collecting() as warnings:
            result = task.work()
    except ReconError as error:
        raise type(error)(f"{task.label}: {error}") from None
    result.notes.update(warnings=[list(each) for each in warnings], seconds=time.thread_time() - start)
    return number, result


@dataclass(frozen=True, eq=False)
class Runner:
    cache: Cache
    n_jobs: int
    scheduler: Any

    def run(self, tasks: Sequence[Task], progress: Callable[[int, int], None]) -> list[Result]:
        results = {i: found for i, task in enumerate(tasks) if (found := self.cache.get(task.key)) is not None}
        waiting = {i: task for i, task in enumerate(tasks) if i not in results}
        progress(len(results), len(tasks))
        if waiting:
            self.cache.require_room()
            for i, result in self._here(waiting) if self.scheduler is None else self._on_cluster(waiting):
                self.cache.put(tasks[i].key, result)
                results[i] = result
                progress(len(results), len(tasks))
        return [results[i] for i in range(len(tasks))]

    def _here(self, tasks: dict[int, Task]) -> Iterator[tuple[int, Result]]:
        workers = count_workers(self.n_jobs, len(tasks), _BYTES_PER_WORKER)
        calls = [(i, task, _Registered.here()) for i, task in tasks.items()]
        return (numbered for _, numbered in as_finished(_run, calls, workers))

    def _on_cluster(self, tasks: dict[int, Task]) -> Iterator[tuple[int, Result]]:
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
            futures = [client.submit(_run, i, task, _Registered.here(), pure=False) for i, task in tasks.items()]
            # Without a loop it takes the default client's, which may be another client or none.
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        finally:
            if own:
                client.close()
