"""Read a cvxpy expression as an `Affine`.

Slices, transposes and reshapes only move entries about, so they act on an array of positions, by cvxpy's own
evaluation. That is what makes the reading independent of the spelling.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import add

import cvxpy as cp
import numpy as np
from scipy.linalg import convolution_matrix

from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined
from ...rewriting.expressions import dense, is_fixed
from ..images import ROUNDING, Image, is_diagonal, picks_of, picks_rows, times
from .affine import Affine, Piece
from .variables import LONGEST_COLUMN, Variables

# By name, because cvxpy exports few of these classes, and not every release has them all.
MOVES = {"index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "diag_mat", "upper_tri"}
MOVES |= {"Hstack", "Vstack", "Concatenate", "conj", "real", "diag_vec"}
MOVES |= {"nonneg_wrap", "nonpos_wrap", "psd_wrap", "symmetric_wrap"}


class AffineReader:
    """Reads expressions. `stand_in` gives the variable that stands for a curved node, or None to read on into it.

    Picks from a product cannot be multiplied by a matrix, so they are first copied into a new block. `copies` has
    the number of each such block, and the image that it must equal.
    """

    def __init__(self, variables: Variables, stand_in: Callable[[cp.Expression], cp.Variable | None]) -> None:
        self._variables = variables
        self._stand_in = stand_in
        self._known: dict[int, tuple[cp.Expression, Affine]] = {}
        self.copies: list[tuple[int, Image]] = []

    def read(self, node: cp.Expression) -> Affine:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._read(node)  # the node is kept, so that its id is not used again
        return self._known[id(node)][1]

    def _read(self, node: cp.Expression) -> Affine:
        kind = type(node).__name__
        if is_fixed(node):
            return Affine((), value_of(node))
        if isinstance(node, cp.Variable):
            return self._variables.read(node)
        if not node.is_affine() and (variable := self._stand_in(node)) is not None:
            return self._variables.read(variable)
        if kind in MOVES:
            return _moved(node, [self.read(each) for each in node.args])
        if kind not in _RULES:
            raise Declined
        return _RULES[kind](self, node, *map(self.read, node.args)).reshaped(*node.shape)

    def _before(self, matrix: Array, operand: Affine) -> Affine:
        """The affine form of matrix @ operand."""
        matrix = np.atleast_2d(matrix)
        operand = operand.reshaped(operand.shape[0], -1)
        if not all(piece.aligned() for piece in operand.pieces):
            if picks_rows(matrix):
                rows, factors = picks_of(matrix)
                return operand.rearranged(lambda A: A[rows]).times(factors[:, None])
            operand = self._copied(operand)
        pieces = []
        for piece in operand.pieces:
            product, transposed = piece.aligned() or (None, False)
            assert product is not None
            if transposed:
                pieces.append(Piece.of(replace(product, right=_product(product.right, matrix.T)), transposed))
            else:
                pieces.append(Piece.of(replace(product, left=_product(matrix, product.left))))
        has_constant = operand.constant.any()
        constant = matrix @ operand.constant if has_constant else np.zeros((len(matrix), operand.shape[1]))
        return Affine(tuple(pieces), constant)

    def _copied(self, operand: Affine) -> Affine:
        """A matrix, read from a new block of the same shape."""
        if max(operand.shape) > LONGEST_COLUMN:
            raise Declined
        block = self._variables.unnamed(operand.shape)
        self.copies.append((block.pieces[0].block, operand.as_image()))
        return block

    def _along(self, axis: object, matrix: Callable[[int], Array], operand: Affine) -> Affine:
        """A square or wide matrix, applied along one axis."""
        dimensions = len(operand.shape)
        if dimensions <= 2 and axis in (0, -dimensions):
            return self._before(matrix(operand.shape[0]), operand)
        if dimensions == 2 and axis in (1, -1):
            return self._along(0, matrix, operand.rearranged(np.transpose)).rearranged(np.transpose)
        raise Declined

    def addition(self, node: cp.Expression, *parts: Affine) -> Affine:
        return reduce(add, (part.broadcast(node.shape) for part in parts))

    def negation(self, node: cp.Expression, operand: Affine) -> Affine:
        return operand.times(-1.0)

    def entrywise_product(self, node: cp.Expression, first: Affine, second: Affine) -> Affine:
        operand, factor = (first, second) if is_fixed(node.args[1]) else (second, first)
        return operand.broadcast(node.shape).times(factor.constant)

    def division(self, node: cp.Expression, operand: Affine, divisor: Affine) -> Affine:
        return operand.broadcast(node.shape).times(1 / divisor.constant)

    def matrix_product(self, node: cp.Expression, first: Affine, second: Affine) -> Affine:
        if any(each.ndim == 0 for each in node.args):
            return self.entrywise_product(node, first, second)
        if any(each.ndim > 2 for each in node.args):
            raise Declined
        if is_fixed(node.args[0]):
            return self._before(first.constant, second)
        return self._before(second.constant.T, first.rearranged(np.transpose)).rearranged(np.transpose)

    def sum(self, node: cp.Expression, operand: Affine) -> Affine:
        if node.size == 1:
            return self._total(operand)
        if len(operand.shape) > 2 and np.ndim(node.axis) == 0:
            layers = (partial(np.take, indices=i, axis=node.axis) for i in range(operand.shape[node.axis]))
            return reduce(add, map(operand.rearranged, layers))
        return self._along(node.axis, np.ones, operand)

    def trace(self, node: cp.Expression, operand: Affine) -> Affine:
        return self._total(operand.rearranged(np.diagonal))

    def _total(self, operand: Affine) -> Affine:
        """The sum of all the entries, which may be laid out in any way first."""
        total = Affine((), np.reshape(np.sum(operand.constant), (1, 1)))
        for piece in operand.pieces:
            matrix = Affine.of(Affine((piece,), np.zeros(operand.shape)).laid_out().image)
            total += self._along(1, np.ones, self._along(0, np.ones, matrix))
        return total

    def cumulative_sum(self, node: cp.Expression, operand: Affine) -> Affine:
        return self._along(node.axis, np.tri, operand)

    def convolution(self, node: cp.Expression, kernel: Affine, operand: Affine) -> Affine:
        length = np.size(operand.constant)
        if length > LONGEST_COLUMN:
            raise Declined
        return self._before(convolution_matrix(np.ravel(kernel.constant), length), operand.reshaped(length))

    def kronecker(self, node: cp.Expression, first: Affine, second: Affine) -> Affine:
        first_spread = first.rearranged(lambda A: np.kron(A, np.ones(second.shape, A.dtype)))
        second_spread = second.rearranged(lambda A: np.kron(np.ones(first.shape, A.dtype), A))
        return self.entrywise_product(node, first_spread, second_spread)


def value_of(node: cp.Expression) -> Array:
    value = node.value
    if value is None or np.iscomplexobj(value):
        raise Declined
    return np.asarray(dense(value), dtype=float).reshape(node.shape)


def sources_of(node: cp.Expression) -> Indices:
    """For each entry of one of the `MOVES`, its number among all the arguments' entries, from 1. A zero has 0."""
    ends = np.cumsum([each.size for each in node.args])
    numbers = np.split(np.arange(1, ends[-1] + 1), ends[:-1])
    moved = node.numeric([part.reshape(each.shape) for part, each in zip(numbers, node.args, strict=True)])
    return dense(moved).reshape(node.shape).astype(np.intp)


def _moved(node: cp.Expression, parts: list[Affine]) -> Affine:
    if len(parts) == 1 and type(node).__name__ != "diag_vec":
        return parts[0].rearranged(lambda A: np.reshape(node.numeric([A]), node.shape).astype(A.dtype))
    return _gathered(parts, sources_of(node))


def stacked(parts: list[Affine]) -> Affine:
    """Matrices of one width, one above another."""
    size = sum(np.size(part.constant) for part in parts)
    return _gathered(parts, np.arange(1, size + 1).reshape(-1, parts[0].shape[1]))


def _gathered(parts: list[Affine], sources: Indices) -> Affine:
    """The entries of the parts that `sources` numbers, as `sources_of` does."""
    starts = np.cumsum([1] + [np.size(part.constant) for part in parts])
    pieces = []
    for group in _sharing_a_factor(parts):
        places = np.zeros(starts[-1], np.intp)
        scale = np.zeros(starts[-1])
        joined = _in_one_product(list(group.values()))
        for number, piece in zip(group, joined, strict=True):
            places[starts[number] : starts[number + 1]] = piece.places.ravel()
            scale[starts[number] : starts[number + 1]] = piece.scale.ravel()
        pieces.append(replace(joined[0], places=places[sources], scale=scale[sources]))
    constant = np.concatenate([np.zeros(1), *(np.ravel(part.constant) for part in parts)])
    return Affine(tuple(pieces), constant[sources])


def _sharing_a_factor(parts: list[Affine]) -> list[dict[int, Piece]]:
    """Group the pieces of a stack's parts that can become one. A group has each by the number of its part."""
    groups: list[dict[int, Piece]] = []
    for number, part in enumerate(parts):
        for piece in part.pieces:
            group = next((each for each in groups if number not in each and _can_join(each, piece)), None)
            if group is None:
                groups.append({number: piece})
            else:
                group[number] = piece
    return groups


def _can_join(group: dict[int, Piece], piece: Piece) -> bool:
    members = list(group.values())
    return piece.block == members[0].block and any(_shared_factors([*members, piece]))


def _shared_factors(pieces: list[Piece]) -> tuple[bool, bool]:
    """Whether they all have the same left factor, and the same right one."""
    first = pieces[0]
    same_left = all(each.left is first.left or np.array_equal(each.left, first.left) for each in pieces)
    same_right = all(each.right is first.right or np.array_equal(each.right, first.right) for each in pieces)
    return same_left, same_right


def _in_one_product(pieces: list[Piece]) -> list[Piece]:
    """Those with one right factor go one above another, and those with one left factor side by side."""
    same_left, same_right = _shared_factors(pieces)
    if same_left and same_right:
        return pieces
    left = pieces[0].left if same_left else np.vstack([piece.left for piece in pieces])
    right = pieces[0].right if same_right else np.hstack([piece.right for piece in pieces])
    joined = []
    down = across = 0
    for piece in pieces:
        rows, columns = np.divmod(piece.places, piece.right.shape[1])
        places = (rows + down) * right.shape[1] + columns + across
        joined.append(replace(piece, left=left, right=right, places=places))
        down += 0 if same_left else len(piece.left)
        across += 0 if same_right else piece.right.shape[1]
    return joined


def _product(A: Array, B: Array) -> Array:
    """The product AB without what is only rounding, so that S'S⊥ is zero and asks for nothing."""
    if is_diagonal(A) or is_diagonal(B):
        return times(A, B)
    product = A @ B
    product[np.abs(product) <= ROUNDING * (np.abs(A) @ np.abs(B))] = 0.0
    return product


_RULES: dict[str, Callable[..., Affine]] = {
    "AddExpression": AffineReader.addition,
    "NegExpression": AffineReader.negation,
    "multiply": AffineReader.entrywise_product,
    "DivExpression": AffineReader.division,
    "MulExpression": AffineReader.matrix_product,
    "Sum": AffineReader.sum,
    "Trace": AffineReader.trace,
    "trace": AffineReader.trace,
    "cumsum": AffineReader.cumulative_sum,
    "convolve": AffineReader.convolution,
    "conv": AffineReader.convolution,
    "kron": AffineReader.kronecker,
}
