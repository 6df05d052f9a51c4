"""Keep BLAS on one thread where more would slow it down."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 2e8  # multiplications in one matrix product

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_users = 0
_limiter = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is process-wide, so the last of any overlapping users is the one to lift it."""
    global _users, _limiter
    with _lock:
        if _users == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0 and _limiter is not None:
                _limiter.restore_original_limits()


def blas_threads_for(multiplications: float) -> AbstractContextManager[None]:
    return one_blas_thread() if multiplications < _WORTH_THREADS else nullcontext()
