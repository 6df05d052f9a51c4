"""Compile kernels with Numba on first use, and keep them on disk."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import scipy
from numba import njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)
_SEAL_BYTES = sha256().digest_size


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL. Sums may be reordered, to vectorise."""
    return _kernel(function, is_for_python=True)


def inner(function: Function) -> Function:
    """The same for a function that only other kernels call, which is quicker to compile."""
    return _kernel(function, is_for_python=False)


def _kernel(function: Function, is_for_python: bool) -> Function:
    if IS_INTERPRETED:
        return np.errstate(all="ignore")(function)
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


class _SealedFiles(IndexDataCacheFile):
    """Numba's files, each ending in a checksum of its contents and of the kernels' source.

    A file that is damaged, or was made from other source, counts as absent, so it is written again.
    """

    def __init__(self, folder: str, name: str) -> None:
        super().__init__(folder, name, source_stamp=None)

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        # Two processes that compile for different types at once may choose the same name for their files.
        return stored[1] if stored and stored[0] == key else None

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def _load_index(self) -> dict[Any, str]:
        return self._read(self._index_path) or {}

    def _save_index(self, names: dict[Any, str]) -> None:
        self._write(self._index_path, names)

    def _load_data(self, name: str) -> Any:
        return self._read(self._data_path(name))

    def _save_data(self, name: str, data: Any) -> None:
        self._write(self._data_path(name), data)

    def _read(self, path: str) -> Any:
        try:
            sealed = Path(path).read_bytes()
        except OSError:
            return None
        contents = sealed[:-_SEAL_BYTES]
        return pickle.loads(contents) if sealed[-_SEAL_BYTES:] == _seal(contents) else None

    def _write(self, path: str, data: Any) -> None:
        contents = self._dump(data)
        with self._open_for_write(path) as file:
            file.write(contents + _seal(contents))


def _seal(contents: bytes) -> bytes:
    return sha256(_SOURCE_DIGEST + contents).digest()


def _source_digest() -> bytes:
    """Hash every file with kernels, as a kernel's machine code includes that of the kernels it calls."""
    hasher = sha256(f"{numba.__version__} {BLAS_BITS}".encode())
    for path in sorted(Path(__file__).parents[1].glob("*/*.py")):
        source = path.read_bytes()
        if b"compilation import" in source or b"from numba" in source:
            hasher.update(source)
    return hasher.digest()


class _OptionalCache(FunctionCache):
    """A full disk only costs the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base)

    def load_overload(self, *arguments: Any) -> Any:
        if (kernel := super().load_overload(*arguments)) is None:
            _announce(is_kept=True)
        return kernel

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


class _NoCache(NullCache):
    def load_overload(self, *arguments: Any) -> None:
        _announce(is_kept=False)


@cache
def _announce(is_kept: bool) -> None:
    """Log, once in a process, that compiling has begun. It goes to standard error unless logging is set up."""
    later = (
        "Later runs reuse the result."
        if is_kept
        else "To keep the result for later runs, set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    logging.getLogger("recon_opt").warning("Compiling the solver, which can take half a minute. %s", later)


def integer_bits() -> int:
    """The width of the integers of the BLAS that SciPy exports. Releases that do not say have only 32 bits."""
    build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    return 64 if build.get("cython blas ilp64") else 32


BLAS_BITS = integer_bits()
_SOURCE_DIGEST = _source_digest()
