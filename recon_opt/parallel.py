"""Run independent calls on several cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from pickle import PicklingError
from typing import Any


def as_finished(
    work: Callable[..., Any], calls: Sequence[tuple[Any, ...]], workers: int, threads: bool = False
) -> Iterator[tuple[int, Any]]:
    """Each call's position and result. What other processes cannot run, such as a function from a module that they
    cannot import, is run in this one."""
    from joblib import Parallel, delayed

    left = set(range(len(calls)))
    run = Parallel(workers, prefer="threads" if threads else "processes", return_as="generator_unordered")
    try:
        for position, result in run(delayed(_numbered)(i, work, call) for i, call in enumerate(calls)):
            left.remove(position)
            yield position, result
    except (BrokenProcessPool, PicklingError):
        yield from (_numbered(i, work, calls[i]) for i in sorted(left))


def _numbered(position: int, work: Callable[..., Any], call: tuple[Any, ...]) -> tuple[int, Any]:
    return position, work(*call)
