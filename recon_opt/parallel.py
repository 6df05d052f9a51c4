"""Run independent calls on several cores, and report their progress."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pickle import PicklingError
from typing import TypeVar

import numpy as np

from .errors import OptionError
from .solvers.numerics.apart import end_with
from .solvers.numerics.memory import free_bytes
from .solvers.rewriting.chain import Declined
from .solvers.sending import Probe, Sent

Progress = Callable[[int, int], None]  # called with the tasks done, and the tasks in all
Result = TypeVar("Result")


def count_workers(n_jobs: int, tasks: int, bytes_per_task: float) -> int:
    """The number of workers: the least of those asked for, the tasks, and those that fit in memory."""
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs == 1 or tasks <= 1:
        return 1
    from joblib import effective_n_jobs

    return max(1, min(effective_n_jobs(int(n_jobs)), tasks, int(free_bytes() / bytes_per_task)))


def as_finished(
    work: Callable[..., Result],
    calls: Sequence[tuple[object, ...]],
    workers: int,
    threads: bool = False,
    probe: Probe | None = None,
    after_crash: Callable[..., Result] | None = None,
) -> Iterator[tuple[int, Result]]:
    """Each call's position and result. What other processes cannot run is run in this one: a function from a module
    that they cannot import, or a statement that they read otherwise, as `probe` tells. If a worker dies, `after_crash`
    takes the place of `work` for the calls that are left."""
    left = set(range(len(calls)))
    if workers > 1:
        from joblib import Parallel, delayed

        kind = (
            {"prefer": "threads"}
            if threads
            else {"prefer": "processes", "initializer": end_with, "initargs": (os.getpid(),)}
        )
        run = Parallel(workers, return_as="generator_unordered", **kind)
        sent = work if threads else Sent(work, probe)
        try:
            with suppress(PicklingError, Declined):
                for position, result in run(delayed(_numbered)(i, sent, call) for i, call in enumerate(calls)):
                    left.remove(position)
                    yield position, result
        except BrokenProcessPool:
            work = after_crash or work
    for position in sorted(left):
        yield _numbered(position, work, calls[position])


def _numbered(position: int, work: Callable[..., Result], call: tuple[object, ...]) -> tuple[int, Result]:
    return position, work(*call)


def share_of(progress: Progress | None, part: int, parts: int) -> Progress | None:
    """Report one of several equal parts of a job as progress of the whole."""
    return progress and (lambda done, total: progress(part * total + done, parts * total))
