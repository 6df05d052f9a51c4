"""Read an affine cvxpy expression as entries of a product LZR.

Slices, transposes and reshapes only move entries about, so they act on an array of positions, by cvxpy's own
evaluation. That is what makes the reading independent of the spelling.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np

from ..numerics.maps import Array, Indices
from ..rewriting.chain import Declined
from ..rewriting.expressions import dense, is_fixed
from .terms import ROUNDING, Image, is_diagonal, outer_factors, ratio, times

# By name, because cvxpy exports few of these classes, and not every release has them all.
MOVES = {"index", "special_index", "reshape", "transpose", "Promote", "broadcast_to", "diag_mat", "upper_tri"}
MOVES |= {"Hstack", "Vstack", "Concatenate", "conj", "real", "nonneg_wrap", "nonpos_wrap"}


@dataclass(frozen=True, eq=False)
class Affine:
    """The expression scale ∘ (left · Z · right).flat[places] + constant. The last three have its shape."""

    left: Array
    right: Array
    places: Indices
    scale: Array
    constant: Array

    def rearranged(self, move: Callable[[Any], Any]) -> "Affine":
        return replace(self, places=move(self.places), scale=move(self.scale), constant=move(self.constant))

    def times(self, factor: Array | float) -> "Affine":
        return replace(self, scale=self.scale * factor, constant=self.constant * factor)

    def aligned(self) -> tuple[Image, bool]:
        """The expression as an image, and whether it is that image's transpose. A vector counts as a row."""
        if self.places.ndim > 2:
            raise Declined
        matrix = self.rearranged(np.atleast_2d)
        width = self.right.shape[1]
        for transposed, turn in ((False, np.asarray), (True, np.transpose)):
            places = turn(matrix.places)
            down = places[:, :1] // width
            across = places[:1] % width
            is_grid = (places == down * width + across).all()
            if is_grid and (factors := outer_factors(turn(matrix.scale))):
                left = self.left[down[:, 0]] * factors[0]
                right = self.right[:, across[0]] * factors[1]
                return Image(left, right, np.ascontiguousarray(turn(matrix.constant))), transposed
        raise Declined

    def placed(self) -> tuple[Image, Indices, Array]:
        """An image, distinct places in it and a scale, such that the expression is scale ∘ image.flat[places]."""
        try:
            image, transposed = self.aligned()
        except Declined:
            return self._scattered()
        return image, _places_in(image, transposed).reshape(self.places.shape), np.ones(self.places.shape)

    def _scattered(self) -> tuple[Image, Indices, Array]:
        read = self.scale != 0
        if len(np.unique(self.places)) < self.places.size or self.constant[~read].any():
            raise Declined
        rows, columns = np.divmod(self.places.ravel(), self.right.shape[1])
        rows, down = np.unique(rows, return_inverse=True)
        columns, across = np.unique(columns, return_inverse=True)
        places = (down * len(columns) + across).reshape(self.places.shape)
        offset = np.zeros((len(rows), len(columns)))
        offset.flat[places[read]] = self.constant[read] / self.scale[read]
        return Image(self.left[rows], self.right[:, columns], offset), places, self.scale


class AffineReader:
    """Reads affine expressions. `variables` gives, by id, where each one's entries are in the p × q matrix Z."""

    def __init__(self, shape: tuple[int, int], variables: Mapping[int, Indices]) -> None:
        self._left = np.eye(shape[0])
        self._right = np.eye(shape[1])
        self._variables = variables
        self._known: dict[int, tuple[cp.Expression, Affine]] = {}

    def read(self, node: cp.Expression) -> Affine:
        if id(node) not in self._known:
            self._known[id(node)] = node, self._read(node)  # the node is kept, so that its id is not used again
        return self._known[id(node)][1]

    def _read(self, node: cp.Expression) -> Affine:
        kind = type(node).__name__
        if is_fixed(node):
            zeros = np.zeros(node.shape)
            return Affine(self._left, self._right, zeros.astype(np.intp), zeros, value_of(node))
        if isinstance(node, cp.Variable):
            return Affine(self._left, self._right, self._variables[node.id], np.ones(node.shape), np.zeros(node.shape))
        if kind in MOVES:
            return _moved(node, [self.read(each) for each in node.args])
        if kind not in _RULES:
            raise Declined
        result = _RULES[kind](node, *(value_of(each) if is_fixed(each) else self.read(each) for each in node.args))
        return result.rearranged(lambda A: np.reshape(A, node.shape))


def value_of(node: cp.Expression) -> Array:
    value = node.value
    if value is None or np.iscomplexobj(value):
        raise Declined
    return np.asarray(dense(value), dtype=float).reshape(node.shape)


def moved_by(node: cp.Expression, arrays: list[Any]) -> Any:
    """What one of the `MOVES` makes of arrays in place of its arguments."""
    return np.reshape(node.numeric(arrays), node.shape)


def difference(first: Affine, second: Affine) -> Affine:
    return _plus(first, second.times(-1.0))


def _places_in(image: Image, transposed: bool) -> Indices:
    places = np.arange(image.offset.size).reshape(image.offset.shape)
    return places.T if transposed else places


def _from_image(image: Image, transposed: bool) -> Affine:
    places = _places_in(image, transposed)
    return Affine(image.left, image.right, places, np.ones(places.shape), image.offset.ravel()[places])


def _moved(node: cp.Expression, parts: list[Affine]) -> Affine:
    parts = _in_one_product(parts)
    places = moved_by(node, [part.places for part in parts]).astype(np.intp)
    scale = moved_by(node, [part.scale for part in parts])
    constant = moved_by(node, [part.constant for part in parts])
    return Affine(parts[0].left, parts[0].right, places, scale, constant)


def _in_one_product(parts: list[Affine]) -> list[Affine]:
    """Join a stack's parts. Those with one right factor go one above another, and with one left side by side."""
    first = parts[0]
    same_left = all(part.left is first.left or np.array_equal(part.left, first.left) for part in parts)
    same_right = all(part.right is first.right or np.array_equal(part.right, first.right) for part in parts)
    if same_left and same_right:
        return parts
    if not (same_left or same_right):
        raise Declined
    left = first.left if same_left else np.vstack([part.left for part in parts])
    right = first.right if same_right else np.hstack([part.right for part in parts])
    joined = []
    down = across = 0
    for part in parts:
        rows, columns = np.divmod(part.places, part.right.shape[1])
        places = (rows + down) * right.shape[1] + columns + across
        joined.append(replace(part, left=left, right=right, places=places))
        down += 0 if same_left else len(part.left)
        across += 0 if same_right else part.right.shape[1]
    return joined


def _plus(first: Affine | Array, second: Affine | Array) -> Any:
    if not isinstance(first, Affine):
        return _plus(second, first) if isinstance(second, Affine) else first + second
    if not isinstance(second, Affine):
        return replace(first, constant=first.constant + second)
    if not second.scale.any():
        return _plus(first, second.constant)
    if not first.scale.any():
        return _plus(second, first.constant)
    if first.left is second.left and first.right is second.right and np.array_equal(first.places, second.places):
        return replace(first, scale=first.scale + second.scale, constant=first.constant + second.constant)

    one, transposed = first.aligned()
    other, other_transposed = second.aligned()
    if transposed != other_transposed:
        raise Declined
    offset = one.offset + other.offset
    if (factor := ratio(other.right, one.right)) is not None:
        total = Image(one.left + factor * other.left, one.right, offset)
    elif (factor := ratio(other.left, one.left)) is not None:
        total = Image(one.left, one.right + factor * other.right, offset)
    else:
        raise Declined
    return _from_image(total, transposed).rearranged(lambda A: A.reshape(first.places.shape))


def _product(A: Array, B: Array) -> Array:
    """The product AB without what is only rounding, so that S'S⊥ is zero and asks for nothing."""
    if is_diagonal(A) or is_diagonal(B):
        return times(A, B)
    product = A @ B
    product[np.abs(product) <= ROUNDING * (np.abs(A) @ np.abs(B))] = 0.0
    return product


def _before(matrix: Array, operand: Affine) -> Affine:
    """The affine form of matrix @ operand."""
    matrix = np.atleast_2d(matrix)
    image, transposed = operand.rearranged(lambda A: A.reshape(len(A), -1)).aligned()
    offset = image.offset.T if transposed else image.offset
    offset = matrix @ offset if offset.any() else np.zeros((len(matrix), offset.shape[1]))
    if transposed:
        return _from_image(Image(image.left, _product(image.right, matrix.T), offset.T), True)
    return _from_image(Image(_product(matrix, image.left), image.right, offset), False)


def _matrix_product(node: cp.Expression, first: Any, second: Any) -> Affine:
    if any(each.is_scalar() and each.ndim == 0 for each in node.args):
        return _entrywise_product(node, first, second)
    if any(each.ndim > 2 for each in node.args):
        raise Declined
    if isinstance(second, Affine):
        return _before(first, second)
    return _before(second.T, first.rearranged(np.transpose)).rearranged(np.transpose)


def _broadcast(node: cp.Expression, operand: Affine | Array) -> Any:
    if isinstance(operand, Affine):
        return operand.rearranged(lambda A: np.broadcast_to(A, node.shape))
    return np.broadcast_to(operand, node.shape)


def _entrywise_product(node: cp.Expression, first: Any, second: Any) -> Affine:
    operand, factor = (first, second) if isinstance(first, Affine) else (second, first)
    return _broadcast(node, operand).times(factor)


def _along(axis: object, matrix: Callable[[int], Array], operand: Affine) -> Affine:
    """A square or wide matrix, applied along one axis."""
    if operand.places.ndim > 2:
        raise Declined
    if axis in (0, -operand.places.ndim):
        return _before(matrix(len(operand.places)), operand)
    if axis in (1, -1):
        return _along(0, matrix, operand.rearranged(np.transpose)).rearranged(np.transpose)
    raise Declined


def _sum(node: cp.Expression, operand: Affine) -> Affine:
    if operand.places.ndim > 2 and np.ndim(node.axis) == 0 and node.axis is not None:
        count = operand.places.shape[node.axis]
        return reduce(_plus, (operand.rearranged(partial(np.take, indices=i, axis=node.axis)) for i in range(count)))
    if node.axis is not None:
        return _along(node.axis, np.ones, operand)
    return _along(1, np.ones, _along(0, np.ones, operand.rearranged(np.atleast_2d)))


def _kronecker(node: cp.Expression, first: Any, second: Any) -> Affine:
    if isinstance(second, Affine):
        return second.rearranged(lambda A: np.kron(np.ones(first.shape, A.dtype), A)).times(
            np.kron(first, np.ones(second.places.shape))
        )
    raise Declined


_RULES: dict[str, Any] = {
    "AddExpression": lambda node, *parts: reduce(_plus, (_broadcast(node, part) for part in parts)),
    "NegExpression": lambda node, operand: operand.times(-1.0),
    "multiply": _entrywise_product,
    "DivExpression": lambda node, operand, divisor: _broadcast(node, operand).times(1 / divisor),
    "MulExpression": _matrix_product,
    "Sum": _sum,
    "cumsum": lambda node, operand: _along(node.axis, np.tri, operand),
    "kron": _kronecker,
}
