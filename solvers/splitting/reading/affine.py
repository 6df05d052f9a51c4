"""An affine expression as entries of matrix products, and the ways to lay it out as an image."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined
from ..images import Image, Product, outer_factors, ratio


class Placed(NamedTuple):
    """An image, distinct places in it and a scale, such that an expression is scale ∘ image.flat[places]."""

    image: Image
    places: Indices
    scale: Array | float = 1.0


@dataclass(frozen=True, eq=False)
class Piece:
    """The expression scale ∘ (left · Z[block] · right).flat[places]. `places` and `scale` have its shape."""

    block: int
    left: Array
    right: Array
    places: Indices
    scale: Array

    @classmethod
    def of(cls, product: Product, transposed: bool = False) -> "Piece":
        places = places_in(product.grid) if product.places is None else product.places
        scale = product.scale * np.ones(places.shape)
        piece = cls(product.block, product.left, product.right, places, scale)
        return piece.rearranged(np.transpose) if transposed else piece

    def rearranged(self, move: Callable[[Any], Any]) -> "Piece":
        return replace(self, places=move(self.places), scale=move(self.scale))

    def aligned(self, orientations: tuple[bool, ...] = (False, True)) -> tuple[Product, bool] | None:
        """The piece as a whole product, and whether it is that one's transpose. A vector counts as a row."""
        if self.places.ndim > 2:
            return None
        matrix = self.rearranged(np.atleast_2d)
        width = self.right.shape[1]
        for transposed in orientations:
            places = matrix.places.T if transposed else matrix.places
            scale = matrix.scale.T if transposed else matrix.scale
            i, j = np.unravel_index(np.argmax(scale != 0), scale.shape)
            down = places[:, j] // width
            across = places[i] % width
            is_grid = ((places == down[:, None] * width + across) | (scale == 0)).all()
            if is_grid and (factors := outer_factors(scale)):
                left = _picked(self.left, down, factors[0].ravel(), axis=0)
                right = _picked(self.right, across, factors[1].ravel(), axis=1)
                return Product(self.block, left, right), transposed
        return None

    def trimmed(self) -> "Piece":
        """The same piece, of a product without the rows and columns that it never reads."""
        is_read = self.scale != 0
        places = np.where(is_read, self.places, self.places.flat[np.argmax(is_read)])
        rows, columns = np.divmod(places.ravel(), self.right.shape[1])
        rows, down = np.unique(rows, return_inverse=True)
        columns, across = np.unique(columns, return_inverse=True)
        places = (down * len(columns) + across).reshape(places.shape)
        return replace(self, left=self.left[rows], right=self.right[:, columns], places=places)

    def as_product(self) -> Product:
        """The piece, which is a matrix, as a whole product if it is one, and otherwise as picks from one."""
        if found := self.aligned((False,)):
            return found[0]
        piece = self.trimmed()
        # Step sizes can follow the sizes of the picks only by row, so those of the columns go into the factor.
        columns = piece.places % piece.right.shape[1]
        sizes = np.zeros(piece.right.shape[1])
        np.maximum.at(sizes, columns, np.abs(piece.scale))
        sizes[sizes == 0] = 1.0
        return Product(piece.block, piece.left, piece.right * sizes, piece.places, piece.scale / sizes[columns])


@dataclass(frozen=True, eq=False)
class Affine:
    """The expression Σ pieces + constant."""

    pieces: tuple[Piece, ...]
    constant: Array

    @classmethod
    def of(cls, image: Image) -> "Affine":
        return cls(tuple(map(Piece.of, image.products)), image.offset)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.constant)

    def rearranged(self, move: Callable[[Any], Any]) -> "Affine":
        return Affine(tuple(piece.rearranged(move) for piece in self.pieces), move(self.constant))

    def reshaped(self, *shape: int) -> "Affine":
        return self.rearranged(lambda A: np.reshape(A, shape))

    def broadcast(self, shape: tuple[int, ...]) -> "Affine":
        return self.rearranged(lambda A: np.broadcast_to(A, shape))

    def times(self, factor: Array | float) -> "Affine":
        pieces = tuple(replace(piece, scale=piece.scale * factor) for piece in self.pieces)
        return Affine(pieces, self.constant * factor)

    def __add__(self, other: "Affine") -> "Affine":
        pieces = list(self.pieces)
        for piece in other.pieces:
            for i, known in enumerate(pieces):
                if (both := _added(known, piece)) is not None:
                    pieces[i] = both
                    break
            else:
                pieces.append(piece)
        return Affine(tuple(pieces), self.constant + other.constant)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other.times(-1.0)

    def oriented(self) -> tuple[Image, bool]:
        """A vector or matrix as an image, and whether it is that image's transpose. A vector counts as a row."""
        if len(self.shape) > 2:
            raise Declined
        found = self._largest.aligned() if self.pieces else None
        transposed = bool(found and found[1])
        matrix = self.rearranged(lambda A: np.atleast_2d(A).T if transposed else np.atleast_2d(A))
        if found and len(self.pieces) == 1:
            return Image((found[0],), np.ascontiguousarray(matrix.constant)), transposed
        return matrix.as_image(), transposed

    def as_image(self) -> Image:
        """A matrix as an image, the same way up."""
        products = tuple(piece.as_product() for piece in self.pieces if piece.scale.any())
        return Image(products, np.ascontiguousarray(self.constant))

    def laid_out(self) -> Placed:
        """Lay the entries out as those of the largest piece are. The scale is 1, and any other entries are zero."""
        if len(self.shape) <= 2 and (not self.pieces or self._largest.aligned()):
            image, transposed = self.oriented()
            return Placed(image, places_in(image.shape, transposed).reshape(self.shape))
        with suppress(Declined):
            piece = _with_distinct_places(self._largest if self.pieces else None)
            return Placed(self._scattered(piece.places, len(piece.left), piece.right.shape[1]), piece.places)
        places = places_in(self.shape)
        width = self.shape[-1] if len(self.shape) > 1 else 1
        return Placed(self.reshaped(-1, width).as_image(), places)

    def placed(self) -> Placed:
        """As `laid_out`, for a function of each entry. That can take in the scale of one piece, which is then plain."""
        if len(self.pieces) == 1 and not self._largest.aligned():
            with suppress(Declined):
                piece = _with_distinct_places(self._largest)
                is_read = piece.scale != 0
                if not self.constant[~is_read].any():
                    offset = np.zeros((len(piece.left), piece.right.shape[1]))
                    offset.flat[piece.places[is_read]] = self.constant[is_read] / piece.scale[is_read]
                    return Placed(Image.plain(piece.left, piece.right, offset, piece.block), piece.places, piece.scale)
        return self.laid_out()

    @property
    def _largest(self) -> Piece:
        return max(self.pieces, key=lambda piece: piece.left.shape[1] * len(piece.right))

    def _scattered(self, places: Indices, *shape: int) -> Image:
        def scatter(A: Any) -> Any:
            result = np.zeros(shape, A.dtype)
            result.flat[places] = A
            return result

        return self.rearranged(scatter).as_image()


def places_in(shape: tuple[int, ...], transposed: bool = False) -> Indices:
    places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    return places.T if transposed else places


def _picked(factor: Array, chosen: Indices, scale: Array, axis: int) -> Array:
    """Rows or columns of a factor, scaled. If that is the factor itself, it is the same array, and quick to compare."""
    if len(chosen) == factor.shape[axis] and (chosen == np.arange(len(chosen))).all() and (scale == 1).all():
        return factor
    return np.take(factor, chosen, axis) * np.expand_dims(scale, 1 - axis)


def _with_distinct_places(piece: Piece | None) -> Piece:
    if piece is None or len(np.unique(piece.places)) < piece.places.size:
        raise Declined
    return replace(replace(piece, scale=np.ones(piece.places.shape)).trimmed(), scale=piece.scale)


def _added(first: Piece, second: Piece) -> Piece | None:
    """The sum as one piece, if it is one."""
    if first.block != second.block:
        return None
    if first.left is second.left and first.right is second.right and np.array_equal(first.places, second.places):
        return replace(first, scale=first.scale + second.scale)
    for transposed in (False, True):
        one = first.aligned((transposed,))
        other = second.aligned((transposed,))
        if one and other and (total := product_sum(one[0], other[0])):
            return Piece.of(total, transposed).rearranged(lambda A: A.reshape(first.places.shape))
    return None


def product_sum(one: Product, other: Product) -> Product | None:
    """The sum of two whole products of one block as one, if they share a factor."""
    if one.block != other.block or one.places is not None or other.places is not None:
        return None
    if (factor := ratio(other.right, one.right)) is not None:
        return replace(one, left=one.left + factor * other.left)
    if (factor := ratio(other.left, one.left)) is not None:
        return replace(one, right=one.right + factor * other.right)
    return None
