"""SciPy's BLAS and LAPACK for compiled kernels, on C-ordered matrices.

Numba's own linear algebra has no triangular solve or symmetric product. The routines are bound by symbol
name, because a function pointer would stop Numba from caching the kernels.

Fortran sees a C-ordered matrix as its transpose. "Upper" below is as Python sees it.
"""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import llvmlite.binding
import llvmlite.ir
import numpy as np
import scipy
from numba import njit, types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import get_cython_function_address, intrinsic

from .maps import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_LOWER = np.uint8(ord("L"))
_PLAIN = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))
_LEFT = _LOWER


def compiled(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL. Sums may be reordered, to vectorise."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    kernel = njit(**options)(function)
    with suppress(RuntimeError):  # no writable cache folder
        kernel._cache = _OptionalCache(function)  # noqa: SLF001  (what cache=True does, with a cache of ours)
    return cast(Function, kernel)


class _OptionalCache(FunctionCache):
    """A full disk, or a file that one left cut short, only costs the time to compile."""

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        return (*super()._index_key(*arguments), _BITS)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)


def integer_bits() -> int:
    """Of the BLAS that SciPy exports. Releases that do not say have only 32."""
    build = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    return 64 if build.get("cython blas ilp64") else 32


_BITS = integer_bits()


def _bind(library: str, name: str) -> Any:
    """A Fortran routine, to be called with one tuple of arrays and scalars."""
    symbol = f"recon_opt_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def routine(_: Any, argument_types: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(argument_types, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer) and kind.bitwidth > 8:
                        value = context.cast(builder, value, kind, types.int64 if _BITS == 64 else types.int32)
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            signature = llvmlite.ir.FunctionType(llvmlite.ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), pointers)
            return context.get_dummy_value()

        return types.void(argument_types), generate

    return routine


_dgemm = _bind("blas", "dgemm")
_dsyrk = _bind("blas", "dsyrk")
_dtrsm = _bind("blas", "dtrsm")
_dtrsv = _bind("blas", "dtrsv")
_dpotrf = _bind("lapack", "dpotrf")
_dpotri = _bind("lapack", "dpotri")


@compiled
def row_products(A: Array, B: Array) -> Array:
    """AB'."""
    a, n = A.shape
    b = len(B)
    out = np.empty((a, b))
    if a and b:
        _dgemm((_TRANSPOSED, _PLAIN, b, a, n, 1.0, B, n, A, n, 0.0, out, b))
    return out


@compiled
def subtract_column_products(out: Array, A: Array, B: Array, width: int) -> None:
    """out[:, :width] -= A'B[:, :width]."""
    n, a = A.shape
    if n and width:
        _dgemm((_PLAIN, _TRANSPOSED, width, a, n, -1.0, B, B.shape[1], A, a, 1.0, out, out.shape[1]))


@compiled
def row_gram(A: Array) -> Array:
    """The upper triangle of AA'. The rest is undefined."""
    a, n = A.shape
    out = np.empty((a, a))
    if a:
        _dsyrk((_LOWER, _TRANSPOSED, a, n, 1.0, A, n, 0.0, out, a))
    return out


@compiled
def column_gram(A: Array) -> Array:
    """The upper triangle of A'A. The rest is undefined."""
    n, a = A.shape
    out = np.empty((a, a))
    if a:
        _dsyrk((_LOWER, _PLAIN, a, n, 1.0, A, a, 0.0, out, a))
    return out


@compiled
def cholesky(A: Array) -> bool:
    """Overwrite A's upper triangle with U, where U'U = A. False if A is not positive definite."""
    n = len(A)
    info = np.zeros(1, np.int64)  # wide enough for either size of integer
    if n:
        _dpotrf((_LOWER, n, A, n, info))
    return bool(info[0] == 0)


@compiled
def cholesky_inverse(U: Array) -> None:
    """Overwrite U with the whole of (U'U)⁻¹, for a caller that needs its entries."""
    n = len(U)
    _dpotri((_LOWER, n, U, n, np.zeros(1, np.int64)))
    for a in range(n):
        for b in range(a):
            U[a, b] = U[b, a]


@compiled
def divide_rows(B: Array, U: Array, transposed: bool) -> None:
    """Multiply the first len(U) columns of B, on the right, by U⁻¹ or by its transpose."""
    n = len(U)
    rows = len(B)
    if n and rows:
        how = _TRANSPOSED if transposed else _PLAIN
        _dtrsm((_LEFT, _LOWER, how, _PLAIN, n, rows, 1.0, U, n, B, B.shape[1]))


@compiled
def cholesky_solve(U: Array, b: Array) -> None:
    """Overwrite the vector b with (U'U)⁻¹b."""
    n = len(U)
    if n:
        _dtrsv((_LOWER, _PLAIN, _PLAIN, n, U, n, b, 1))
        _dtrsv((_LOWER, _TRANSPOSED, _PLAIN, n, U, n, b, 1))


@compiled
def dot(a: Array, b: Array) -> float:
    """a·b, without the cost of a library call."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
