"""SciPy's BLAS and LAPACK for compiled kernels, on C-ordered matrices.

Numba's own linear algebra has no triangular solve or symmetric product. The routines are bound by symbol
name, because a function pointer would stop Numba from caching the kernels.

Fortran sees a C-ordered matrix as its transpose. "Upper" below is as Python sees it.
"""

import ctypes
from functools import partial
from typing import Any

import llvmlite.binding
import llvmlite.ir
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .compilation import BLAS_BITS, IS_INTERPRETED, compiled
from .maps import Array

_LOWER = np.uint8(ord("L"))
_PLAIN = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))
_LEFT = _LOWER
_RIGHT = np.uint8(ord("R"))


def _bind(library: str, name: str) -> Any:
    """A Fortran routine, to be called with one tuple of arrays and scalars."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    if IS_INTERPRETED:
        return partial(_call_from_python, address)
    symbol = f"recon_opt_{name}"
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def routine(_: Any, argument_types: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(argument_types, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer) and kind.bitwidth > 8:
                        value = context.cast(builder, value, kind, types.int64 if BLAS_BITS == 64 else types.int32)
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            signature = llvmlite.ir.FunctionType(llvmlite.ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), pointers)
            return context.get_dummy_value()

        return types.void(argument_types), generate

    return routine


def _call_from_python(address: int, arguments: tuple[Any, ...]) -> None:
    """Call a routine as a kernel would, when NUMBA_DISABLE_JIT is set."""
    arrays = [np.asarray(each) for each in arguments]
    arrays = [each.astype(f"int{BLAS_BITS}") if each.ndim == 0 and each.dtype.kind == "i" else each for each in arrays]
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    routine(*(each.ctypes.data for each in arrays))


_dgemm = _bind("blas", "dgemm")
_dsymv = _bind("blas", "dsymv")
_dsyrk = _bind("blas", "dsyrk")
_dtrsm = _bind("blas", "dtrsm")
_dtrsv = _bind("blas", "dtrsv")
_dpotrf = _bind("lapack", "dpotrf")
_dpotri = _bind("lapack", "dpotri")


@compiled
def product(A: Array, B: Array) -> Array:
    """The matrix product AB."""
    a, n = A.shape
    b = B.shape[1]
    out = np.empty((a, b))
    if a and b:
        _dgemm((_PLAIN, _PLAIN, b, a, n, 1.0, B, b, A, max(n, 1), 0.0, out, b))
    return out


@compiled
def row_products(A: Array, B: Array) -> Array:
    """The matrix product AB'."""
    a, n = A.shape
    b = len(B)
    out = np.empty((a, b))
    if a and b:
        _dgemm((_TRANSPOSED, _PLAIN, b, a, n, 1.0, B, n, A, n, 0.0, out, b))
    return out


@compiled
def subtract_column_products(out: Array, A: Array, B: Array, width: int) -> None:
    """Subtract A'B[:, :width] from out[:, :width]."""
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
def cholesky(A: Array, n: int) -> bool:
    """Overwrite the upper triangle of A[:n, :n] with U, where U'U is that block. False if there is no such U."""
    info = np.zeros(1, np.int64)  # wide enough for either size of integer
    if n:
        _dpotrf((_LOWER, n, A, len(A), info))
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
def divide_columns(B: Array, U: Array, transposed: bool) -> None:
    """Multiply the first len(U) rows of B, on the left, by U⁻¹ or by its transpose."""
    n = len(U)
    columns = B.shape[1]
    if n and columns:
        how = _TRANSPOSED if transposed else _PLAIN
        _dtrsm((_RIGHT, _LOWER, how, _PLAIN, columns, n, 1.0, U, n, B, columns))


@compiled
def substitute_forwards(U: Array, b: Array) -> None:
    """Overwrite the vector b with (U')⁻¹b. It uses as many of U's first rows and columns as b has entries."""
    if len(b):
        _dtrsv((_LOWER, _PLAIN, _PLAIN, len(b), U, len(U), b, 1))


@compiled
def cholesky_solve(U: Array, b: Array) -> None:
    """Overwrite the vector b with (U'U)⁻¹b, for the same part of U."""
    substitute_forwards(U, b)
    if len(b):
        _dtrsv((_LOWER, _TRANSPOSED, _PLAIN, len(b), U, len(U), b, 1))


@compiled
def subtract_symmetric_product(out: Array, H: Array, x: Array) -> None:
    """Subtract Hx from `out`, reading only H's upper triangle."""
    if len(x):
        _dsymv((_LOWER, len(x), -1.0, H, len(x), x, 1, 1.0, out, 1))


@compiled
def dot(a: Array, b: Array) -> float:
    """The dot product, without the cost of a library call."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def row_norm(A: Array, row: int) -> float:
    """The norm of one row, without the cost of a view."""
    total = 0.0
    for c in range(A.shape[1]):
        total += A[row, c] * A[row, c]
    return np.sqrt(total)


@compiled
def add_multiple(out: Array, factor: float, x: Array) -> None:
    """Add factor · x to `out`, without the cost of a library call."""
    for i in range(len(x)):
        out[i] += factor * x[i]
