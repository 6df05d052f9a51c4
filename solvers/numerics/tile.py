"""The innermost step of small matrix algebra: a tile of the result, summed in vector registers.

BLAS first copies its operands into a layout of its own, and solves triangles far slower than it multiplies. On the
matrices of a lasso path that takes most of the time. Numba does not keep a tile in registers, so this file states the
loop in LLVM's terms.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
# Without masked loads and fused multiplication the tiles are still right, but slower than BLAS.
IS_FAST = "+avx2" in _FEATURES and "+fma" in _FEATURES
_LANES = 8 if "+avx512f" in _FEATURES else 4
_VECTORS = 2  # in a row of a tile
HEIGHT = _LANES
WIDTH = _VECTORS * _LANES

_INDEX = ir.IntType(64)
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_MASK = ir.VectorType(ir.IntType(1), _LANES)
_ALIGNMENT = ir.IntType(32)(8)
_ZEROS = _VECTOR([0.0] * _LANES)


class _Tile:
    """Emits the code for the tile of `out` whose corner is (top, left), as far as `out` reaches.

    If `chosen` is an array, the rows are chosen[top], chosen[top + 1] and so on.
    """

    def __init__(self, builder: Any, out: Any, chosen: Any, top: Any, left: Any, vectors: int) -> None:
        self._builder = builder
        self._out = out
        self._top = top
        self._last_row = builder.sub(builder.extract_value((out if chosen is None else chosen).shape, 0), _INDEX(1))
        self._columns = [builder.add(left, _INDEX(v * _LANES)) for v in range(vectors)]
        lanes = ir.VectorType(_INDEX, _LANES)(list(range(_LANES)))
        room = [builder.sub(builder.extract_value(out.shape, 1), column) for column in self._columns]
        self._masks = [builder.icmp_signed("<", lanes, self._spread(each)) for each in room]
        # Rows past the end repeat the last one, so that they read valid memory. They are never stored.
        self._rows = [self._at_most_last(builder.add(top, _INDEX(i))) for i in range(HEIGHT)]
        if chosen is not None:
            self._rows = [builder.load(builder.gep(chosen.data, [row])) for row in self._rows]
        self._sums = [[cgutils.alloca_once_value(builder, _ZEROS) for _ in range(vectors)] for _ in range(HEIGHT)]

    def load(self) -> None:
        for row, sums in zip(self._rows, self._sums, strict=True):
            for vector, total in zip(self._load_row(self._out, row), sums, strict=True):
                self._builder.store(vector, total)

    def accumulate(self, A: Any, B: Any, depth: Any, negated: bool) -> None:
        """Add or subtract A[:, :depth] B[:depth]."""
        with cgutils.for_range(self._builder, depth) as loop:
            vectors = self._load_row(B, loop.index)
            for row, sums in zip(self._rows, self._sums, strict=True):
                self._add(sums, self._entry(A, row, loop.index), vectors, negated)

    def substitute(self, L: Any) -> None:
        """Solve with the lower triangle of L's diagonal block."""
        builder = self._builder
        for i, row in enumerate(self._rows):
            reciprocal = self._spread(builder.fdiv(_DOUBLE(1.0), self._entry(L, row, row)))
            solved = [builder.fmul(builder.load(total), reciprocal) for total in self._sums[i]]
            for vector, total in zip(solved, self._sums[i], strict=True):
                builder.store(vector, total)
            for later in range(i + 1, HEIGHT):
                self._add(self._sums[later], self._entry(L, self._rows[later], row), solved, negated=True)

    def store(self) -> None:
        builder = self._builder
        for i, (row, sums) in enumerate(zip(self._rows, self._sums, strict=True)):
            is_within = builder.icmp_signed("<=", builder.add(self._top, _INDEX(i)), self._last_row)
            with builder.if_then(is_within, likely=True):
                for total, column, mask in zip(sums, self._columns, self._masks, strict=True):
                    address = self._address(self._out, row, column, _VECTOR)
                    self._call("masked.store", ir.VoidType(), builder.load(total), address, _ALIGNMENT, mask)

    def _add(self, sums: list[Any], factor: Any, vectors: list[Any], negated: bool) -> None:
        builder = self._builder
        factors = self._spread(builder.fneg(factor) if negated else factor)
        for total, vector in zip(sums, vectors, strict=True):
            builder.store(self._call("fmuladd", _VECTOR, factors, vector, builder.load(total)), total)

    def _load_row(self, matrix: Any, row: Any) -> list[Any]:
        return [
            self._call("masked.load", _VECTOR, self._address(matrix, row, column, _VECTOR), _ALIGNMENT, mask, _ZEROS)
            for column, mask in zip(self._columns, self._masks, strict=True)
        ]

    def _entry(self, matrix: Any, row: Any, column: Any) -> Any:
        return self._builder.load(self._address(matrix, row, column, _DOUBLE))

    def _address(self, matrix: Any, row: Any, column: Any, kind: Any) -> Any:
        builder = self._builder
        row_stride, column_stride = cgutils.unpack_tuple(builder, matrix.strides)
        offset = builder.add(builder.mul(row, row_stride), builder.mul(column, column_stride))
        start = builder.bitcast(matrix.data, cgutils.voidptr_t)
        return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())

    def _at_most_last(self, row: Any) -> Any:
        return self._builder.select(self._builder.icmp_signed("<", row, self._last_row), row, self._last_row)

    def _spread(self, value: Any) -> Any:
        """Copy a number into every lane of a vector."""
        empty = ir.VectorType(value.type, _LANES)(ir.Undefined)
        first = self._builder.insert_element(empty, value, _INDEX(0))
        return self._builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), _LANES)([0] * _LANES))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        symbol = f"llvm.{name}.v{_LANES}f64" + (".p0" if name.startswith("masked") else "")
        signature = ir.FunctionType(result, [each.type for each in arguments])
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, signature, symbol), arguments)


def _operation(subtracts: bool, solves: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, A, B, top, left, depth, chosen = (
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        chosen = None if signature.args[-1] == types.none else chosen
        columns_left = builder.sub(builder.extract_value(out.shape, 1), left)
        with builder.if_else(builder.icmp_signed(">", columns_left, _INDEX(_LANES))) as branches:
            for branch, vectors in zip(branches, (_VECTORS, 1), strict=True):
                with branch:
                    tile = _Tile(builder, out, chosen, top, left, vectors)
                    if subtracts:
                        tile.load()
                    tile.accumulate(A, B, depth, negated=subtracts)
                    if solves:
                        tile.substitute(A)
                    tile.store()
        return context.get_dummy_value()

    @intrinsic
    def operation(_: Any, out: Any, A: Any, B: Any, top: Any, left: Any, depth: Any, chosen: Any) -> Any:
        return types.void(out, A, B, types.int64, types.int64, types.int64, chosen), generate

    return operation


# Each is called as (out, A, B, top, left, depth, chosen rows or None). A may have any strides, but the rows of out and
# of B must be contiguous.
set_tile = _operation(subtracts=False, solves=False)  # out = A[:, :depth] B[:depth]
reduce_tile = _operation(subtracts=True, solves=False)  # out −= the same
solve_tile = _operation(subtracts=True, solves=True)  # and then forward substitution with A
