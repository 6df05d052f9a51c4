"""Guess the sizes of the variables' entries before there is any answer, so that no default depends on the units."""

from typing import cast

import numpy as np

from ..numerics.maps import Array
from .arrangement import Arrangement
from .atoms.base import Grouped
from .images import Image
from .terms import Term


def typical_squares(arrangement: Arrangement, hint: Array) -> list[Array]:
    """The squares of each block's entries. `hint` has the first's, for a statement whose constants say nothing.

    Any other entry is about as large as the rest of the first image that it is in. A level is as large as its atom.
    """
    squares = [_of_first_block(arrangement, hint), *(np.zeros(each.shape) for each in arrangement.gradient[1:])]
    unknown = sum(np.count_nonzero(each == 0) for each in squares)
    while unknown:
        for term in arrangement.terms:
            _match_rest(term.image, 0.0, squares)
            if term.level is not None:
                _match_rest(term.level, _squared_values(term, squares), squares)
        unknown, before = sum(np.count_nonzero(each == 0) for each in squares), unknown
        if unknown == before:
            break
    return list(map(positive, squares))


def typical_sizes(arrangement: Arrangement, squares: list[Array]) -> list[Array]:
    """The sizes of the entries of each of the terms' images."""
    return [np.sqrt(positive(_squares_of(image, squares))) for image in arrangement.copied]


def _of_first_block(arrangement: Arrangement, hint: Array) -> Array:
    """The squares if each entry explained an equal share of the offsets of one image. Rows that it skips are 0."""
    images = [each for each in arrangement.squares + [term.image for term in arrangement.terms] if each.offset.any()]
    products = [(each, image) for image in images for each in image.products if each.block == 0]
    if not products:
        return hint
    product, image = max(products, key=lambda pair: np.count_nonzero(pair[1].offset))
    offsets = product.unpicked(image.offset)
    reach = np.sum(product.left**2, axis=0)
    by_row = np.divide(1.0, np.count_nonzero(reach) * reach, out=np.zeros(len(reach)), where=reach > 0)
    across = product.right**2 / positive(np.sum(product.right**2, axis=1))[:, None] ** 2
    return np.outer(by_row, positive(across @ np.sum(offsets**2, axis=0)))


def _squares_of(image: Image, squares: list[Array]) -> Array:
    return sum((product.squared().at(squares[product.block]) for product in image.products), image.offset**2)


def _squared_values(term: Term, squares: list[Array]) -> Array:
    """The squares of the atom's values at entries of typical sizes, and of random signs."""
    assert term.level is not None
    sizes = np.sqrt(_squares_of(term.image, squares))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], sizes.shape)
    with np.errstate(all="ignore"):
        values = [cast(Grouped, term.atom).values(U) ** 2 for U in (signs * sizes, -signs * sizes)]
    return np.nan_to_num(np.maximum(*values), nan=0.0, posinf=0.0).reshape(term.level.shape)


def _match_rest(image: Image, beside: Array | float, squares: list[Array]) -> None:
    """Give the unknown entries, whose squares are 0, the size of the rest of the image and of what is `beside` it."""
    for product in image.products:
        if not (is_unknown := squares[product.block] == 0).any():
            continue
        rest = _squares_of(image, squares) + beside
        squared = product.squared()
        reach = squared.at(is_unknown.astype(float))
        says_something = (rest > 0) & (reach > 0)
        wanted = squared.adjoint(np.divide(rest, reach, out=np.zeros(rest.shape), where=says_something))
        counts = squared.adjoint(says_something.astype(float))
        np.divide(wanted, counts, out=squares[product.block], where=is_unknown & (counts > 0))


def positive(A: Array) -> Array:
    """Put the median of the other entries in place of each zero."""
    return A if A.all() else np.where(A > 0, A, np.median(A[A > 0]) if A.any() else 1.0)
