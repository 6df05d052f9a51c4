"""Compile kernels with Numba on first use, and keep them on disk."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import scipy
from numba import njit, types
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL. Sums may be reordered, to vectorise."""
    return _kernel(function, is_for_python=True)


def inner(function: Function) -> Function:
    """The same for a function that only other kernels call, which is quicker to compile."""
    return _kernel(function, is_for_python=False)


def _kernel(function: Function, is_for_python: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    kernel = njit(no_cfunc_wrapper=True, no_cpython_wrapper=not is_for_python, **options)(function)
    # Numba would compile a kernel again for each constant that another passes to it.
    template = kernel.get_call_template
    kernel.get_call_template = lambda arguments, keywords: template(tuple(map(types.unliteral, arguments)), keywords)
    try:
        cache_on_disk = _OptionalCache(function)
    except RuntimeError:  # no writable cache folder
        cache_on_disk = _NoCache()
    kernel._cache = cache_on_disk  # noqa: SLF001  (what cache=True does, with a cache of ours)
    return cast(Function, kernel)


class _OptionalCache(FunctionCache):
    """A full disk, or a file that one left cut short, only costs the time to compile."""

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        return (*super()._index_key(*arguments), BLAS_BITS)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            if (kernel := super().load_overload(*arguments)) is not None:
                return kernel
        _announce(is_kept=True)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)


class _NoCache(NullCache):
    def load_overload(self, *arguments: Any) -> None:
        _announce(is_kept=False)


@cache
def _announce(is_kept: bool) -> None:
    """Once in a process. Python shows it on standard error, unless the program has set logging up."""
    later = (
        "Later runs reuse the result."
        if is_kept
        else "To keep the result for later runs, set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    logging.getLogger("recon_opt").warning("Compiling the solver, which can take half a minute. %s", later)


def integer_bits() -> int:
    """Of the BLAS that SciPy exports. Releases that do not say have only 32."""
    build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    return 64 if build.get("cython blas ilp64") else 32


BLAS_BITS = integer_bits()
