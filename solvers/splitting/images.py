"""Affine functions of the variables, kept as matrix products.

The variables' entries are in a few matrices, the blocks Z. The first is B, G' or y', and any intercept's row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.linalg import totals
from ..numerics.maps import Array, Indices
from ..rewriting.probes import random_values

ROUNDING = 1e-13

Blocks = Sequence[Array]


@dataclass(frozen=True, eq=False)
class Product:
    """Z ↦ left · Z[block] · right; or, if it has `places`,  scale ∘ that.flat[places]."""

    block: int
    left: Array
    right: Array
    places: Indices | None = None
    scale: Array | float = 1.0

    @property
    def grid(self) -> tuple[int, int]:
        """The shape of the product, before any entries are picked from it."""
        return len(self.left), self.right.shape[1]

    def at(self, Z: Array) -> Array:
        Z = Z if self._is_identity[1] else Z @ self.right
        return self.picked(Z if self._is_identity[0] else self.left @ Z)

    def adjoint(self, Y: Array) -> Array:
        Y = self.unpicked(Y)
        Y = Y if self._is_identity[0] else self.left.T @ Y
        return Y if self._is_identity[1] else Y @ self.right.T

    def picked(self, U: Array) -> Array:
        return U if self.places is None else self.scale * U.ravel()[self.places]

    def unpicked(self, Y: Array) -> Array:
        """The adjoint of `picked`."""
        if self.places is None:
            return Y
        rows, columns = self.grid
        return totals(self.places, self.scale * Y, rows * columns).reshape(rows, columns)

    @cached_property
    def absolute(self) -> "Product":
        """The same product, with nothing in it that cancels."""
        return replace(self, left=np.abs(self.left), right=np.abs(self.right), scale=np.abs(self.scale))

    def squared(self) -> "Product":
        """The product that maps the variances of independent entries of Z to those of this one's."""
        return replace(self, left=self.left**2, right=self.right**2, scale=self.scale**2)

    @cached_property
    def _is_identity(self) -> list[bool]:
        return [is_diagonal(A) and bool((A.diagonal() == 1).all()) for A in (self.left, self.right)]


@dataclass(frozen=True, eq=False)
class Image:
    """Z ↦ Σ products + offset. A plain image is one whole `product`, and has that one's `block`, `left` and `right`."""

    products: tuple[Product, ...]
    offset: Array

    @classmethod
    def plain(cls, left: Array, right: Array, offset: Array, block: int = 0) -> "Image":
        return cls((Product(block, left, right),), offset)

    @property
    def is_plain(self) -> bool:
        return len(self.products) == 1 and self.products[0].places is None

    @property
    def product(self) -> Product:
        return self.products[0]

    @property
    def block(self) -> int:
        return self.product.block

    @property
    def left(self) -> Array:
        return self.product.left

    @property
    def right(self) -> Array:
        return self.product.right

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    def at(self, Z: Blocks) -> Array:
        return sum((product.at(Z[product.block]) for product in self.products), self.offset)

    def add_adjoint(self, Y: Array, pulls: Blocks) -> None:
        """Add Y's pull on each block to `pulls`."""
        for product in self.products:
            np.add(pulls[product.block], product.adjoint(Y), out=pulls[product.block])

    @cached_property
    def absolute(self) -> "Image":
        return Image(tuple(product.absolute for product in self.products), self.offset)

    @cached_property
    def entries(self) -> tuple[Indices, Indices, Array] | None:
        """The rows, columns and factors of the entries that it picks from its block, if that is all it does."""
        if not (self.is_plain and picks_rows(self.left) and picks_rows(self.right.T)):
            return None
        rows, row_factors = picks_of(self.left)
        columns, column_factors = picks_of(self.right.T)
        return rows, columns, np.outer(row_factors, column_factors)


def pull_of(images: Sequence[Image], duals: Sequence[Array], gradient: Blocks) -> list[Array]:
    """The gradient, plus the pulls of the images' dual values."""
    pulls = [each.copy() for each in gradient]
    for image, y in zip(images, duals, strict=True):
        image.add_adjoint(y, pulls)
    return pulls


def with_units(units: Array, blocks: Blocks) -> list[Array]:
    """The blocks, with `units` as the first rows of the first."""
    return [np.vstack([units, blocks[0][len(units) :]]), *blocks[1:]]


def random_blocks(units: Array, shapes: Sequence[tuple[int, ...]]) -> list[list[Array]]:
    """Two random points. `units` has the sizes of the entries in the first block's first rows."""
    sizes = with_units(units, list(map(np.ones, shapes)))
    draws = [random_values(size, seed) for seed, size in enumerate(sizes)]
    return [list(point) for point in zip(*draws, strict=True)]


def inner(first: Blocks, second: Blocks) -> float:
    return float(sum(np.vdot(one, other) for one, other in zip(first, second, strict=True)))


def ratio(A: Array, B: Array) -> float | None:
    """The number a with A = aB, if there is one."""
    if A is B and A.size and A.flat[0]:
        return 1.0
    if A.shape != B.shape or not B.any():
        return None
    largest = np.abs(B).argmax()
    factor = float(A.flat[largest] / B.flat[largest])
    return factor if (np.abs(A - factor * B) <= ROUNDING * np.abs(A)).all() else None


def outer_factors(A: Array) -> tuple[Array, Array] | None:
    """A column and a row whose product is A, if there are any."""
    if A.size and A.min() == A.max():
        return A[:, :1], np.ones((1, A.shape[1]))
    i, j = np.unravel_index(np.abs(A).argmax(), A.shape)
    column = A[:, [j]]
    row = A[[i]] / (A[i, j] or 1.0)
    return (column, row) if (np.abs(A - column * row) <= ROUNDING * np.abs(A)).all() else None


def picks_rows(left: Array) -> bool:
    return bool(((left != 0).sum(axis=1) <= 1).all())


def picks_of(left: Array) -> tuple[Indices, Array]:
    """For a matrix that only picks rows: the row that each of its own picks, and the factor on it."""
    return (left != 0).argmax(axis=1), left.sum(axis=1)


def is_diagonal(A: Array) -> bool:
    is_square = len(A) == A.shape[1] > 0
    return is_square and not A[0, 1:].any() and np.count_nonzero(A != 0) == np.count_nonzero(A.diagonal())


def times(A: Array, B: Array) -> Array:
    """A @ B. A penalty's factors are mostly diagonal, and then only scale the other's rows or columns."""
    if is_diagonal(A):
        return A.diagonal()[:, None] * B
    return A * B.diagonal() if is_diagonal(B) else A @ B
