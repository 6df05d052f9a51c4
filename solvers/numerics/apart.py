"""Run a call in a process of its own, which can be stopped, crashes alone, and ends with its parent."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing import Pipe, current_process
from typing import Any, TypeVar

from .memory import cap_memory

Result = TypeVar("Result")
_SECONDS_BETWEEN_LOOKS = 0.5


class ProcessDied(Exception):
    """The process ended without an answer."""


class OutOfTime(Exception):
    """The process was stopped at its time limit."""


def run_apart(work: Callable[[], Result], seconds: float | None = None) -> Result:
    """What `work` returns or raises. It sees this process's objects, but its changes to them are lost."""
    receiver, sender = Pipe(duplex=False)
    stop = _fork(work, sender) if sys.platform == "linux" else _spawn(work, sender)
    sender.close()
    try:
        receiver.recv()  # the clock starts once the process is ready
        if not receiver.poll(seconds):
            raise OutOfTime
        failed, outcome = receiver.recv()
    except EOFError:
        raise ProcessDied("its process crashed, perhaps for lack of memory") from None
    finally:
        receiver.close()
        stop()
    if failed:
        raise outcome
    return outcome


def _serve(work: Callable[[], object], sender: Any) -> None:
    sender.send("ready")
    try:
        outcome: tuple[bool, object] = False, work()
    except (Exception, KeyboardInterrupt) as error:
        outcome = True, error
    try:
        sender.send(outcome)
    except Exception:  # it cannot be pickled
        sender.send((True, RuntimeError(repr(outcome[1]))))


def _fork(work: Callable[[], object], sender: Any) -> Callable[[], None]:
    """A fork starts at once, with the imports and compiled kernels that are already loaded."""
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # BLAS's threads are safe to fork
        child = os.fork()
    if child == 0:
        try:
            _die_with(parent)
            cap_memory()
            _serve(work, sender)
        finally:
            os._exit(0)

    def stop() -> None:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)

    return stop


def _die_with(parent: int) -> None:
    import ctypes

    set_parent_death_signal = 1
    ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)


def _serve_for(parent: int, work: Callable[[], object], sender: Any) -> None:
    end_with(parent)
    _serve(work, sender)


def _spawn(work: Callable[[], object], sender: Any) -> Callable[[], None]:
    """Start the work in one of joblib's processes, which take lambdas and do not run the user's script again."""
    from joblib import wrap_non_picklable_objects
    from joblib.externals.loky.backend import get_context

    wrapped = wrap_non_picklable_objects(work, keep_wrapper=False)
    process = get_context("loky").Process(target=_serve_for, args=(os.getpid(), wrapped, sender))
    # A daemon, as Dask's workers are, may start no process, lest that outlive it. This one ends with its parent.
    here = current_process()
    is_daemon = here.daemon
    here.daemon = False
    try:
        process.start()
    finally:
        here.daemon = is_daemon

    def stop() -> None:
        process.terminate()
        process.join()

    return stop


def end_with(parent: int) -> None:
    """Call this in the worker. A parent that is killed cannot tell it to stop."""
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)
