"""Cover an image by whole products whose squares add up to at least its own.

The least-squares step can take only whole products of few kinds. An image that adds products, picks entries from one,
or has a right factor of a third kind is loose: the step takes its covers instead, and the image is read from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.maps import Array
from .basis import Summand
from .images import Blocks, Image, Product, times
from .roles import Role

Roots = tuple[Array, Array]  # a column and a row, whose product multiplies an image's entries


@dataclass(frozen=True, eq=False)
class Cover:
    """A summand of the step. Its values times `by_row` and `right` are those of the whole `product`."""

    product: Product
    summand: Summand
    by_row: Array | None = None
    right: Array | None = None
    is_exact: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.summand.left), self.summand.right.shape[1]

    def at(self, K: Blocks) -> Array:
        """The summand's values."""
        return times(times(self.summand.left, K[self.summand.block]), self.summand.right)

    def read(self, values: Array) -> Array:
        """The product's part of the image, from the summand's values."""
        values = values if self.by_row is None else values * self.by_row
        return self.product.picked(values if self.right is None else values @ self.right)

    def read_adjoint(self, Y: Array) -> Array:
        Y = self.product.unpicked(Y)
        Y = Y if self.right is None else Y @ self.right.T
        return Y if self.by_row is None else Y * self.by_row


def covers_of(image: Image, roots: Roots | None, roles: list[Role]) -> list[Cover]:
    """One cover for each product of the image times its roots.

    The square of a sum of n numbers is at most n times the sum of their squares. A row of a product then takes the
    largest weight that any of its entries has.
    """
    products = [each if roots is None else _scaled(each, *roots) for each in image.products]
    covers = list(map(_of_its_kind, products, roles))
    if image.is_plain or all(role.is_thin for role in roles):
        return covers
    reads = [
        each.picked(np.outer(each.left.any(axis=1), each.right.any(axis=0)).astype(float)) != 0 for each in products
    ]
    counts = np.sum(reads, axis=0)
    return [_weighted(cover, counts) for cover in covers]


def _scaled(product: Product, rows: Array, columns: Array) -> Product:
    if product.places is None:
        return replace(product, left=product.left * rows, right=product.right * columns)
    return replace(product, scale=product.scale * rows * columns)


def _of_its_kind(product: Product, role: Role) -> Cover:
    summand = Summand(product.block, product.left, product.right, role.kind)
    if role.cover is None:
        return Cover(product, summand)
    even = summand._replace(right=role.cover * np.eye(len(product.right)))
    return Cover(product, even, right=product.right / role.cover, is_exact=False)


def _weighted(cover: Cover, counts: Array) -> Cover:
    """`counts` has the number of products that add to each entry of the image."""
    product = cover.product
    weights = product.unpicked(counts * product.scale)
    largest = weights.max(axis=1, keepdims=True)
    roots = np.sqrt(largest)
    return replace(
        cover,
        summand=cover.summand._replace(left=cover.summand.left * roots),
        by_row=np.divide(1.0, roots, out=np.zeros(roots.shape), where=roots > 0),
        is_exact=cover.is_exact and bool((weights == largest).all() and counts.max() <= 1),
    )
