"""Put blocks one above another, so that an image which adds their products becomes one product, with an exact step."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...numerics.maps import Array
from ...rewriting.chain import Declined, Rewriting
from ...rewriting.probes import SAME, random_values
from ..images import Blocks, Image, Product, ratio
from ..terms import Model, Term
from .affine import product_sum
from .variables import LONGEST_COLUMN


class Packing(Rewriting):
    """The vectors and scalars share a block, and so do matrices that are added. The first block stays on top."""

    def apply(self, source: Model) -> Model:
        shapes = [each.shape for each in source.gradient]
        stacks = _stacks(shapes, [image for term in source.terms for image in term.images])
        self._places: dict[int, tuple[int, slice]] = {}  # of each old block: the new one, and its rows there
        self._shapes: list[tuple[int, ...]] = []
        for new, stack in enumerate(stacks):
            ends = np.cumsum([0] + [shapes[old][0] for old in stack]).tolist()
            self._places |= {old: (new, slice(*ends[i : i + 2])) for i, old in enumerate(stack)}
            self._shapes.append((ends[-1], shapes[stack[0]][1]))
        if len(stacks) == len(shapes):
            return source
        gradient = [np.zeros(shape) for shape in self._shapes]
        return replace(source, gradient=gradient, terms=list(map(self._term, source.terms)))

    def check(self, source: Model, target: Model) -> None:
        if target is source:
            return
        Z = [random_values(np.ones(shape))[0] for shape in self._shapes]
        before = self.invert(Z)
        for old_term, new_term in zip(source.terms, target.terms, strict=True):
            for old, new in zip(old_term.images, new_term.images, strict=True):
                expected = old.at(before)
                if not np.allclose(new.at(Z), expected, rtol=0, atol=SAME * np.abs(expected).max()):
                    raise Declined("these variables together")

    def invert(self, answer: Blocks) -> list[Array]:
        return [answer[block][rows] for _, (block, rows) in sorted(self._places.items())]

    def _term(self, term: Term) -> Term:
        level = None if term.level is None else self._image(term.level)
        return replace(term, image=self._image(term.image), level=level)

    def _image(self, image: Image) -> Image:
        products: list[Product] = []
        for product in map(self._product, image.products):
            for i, known in enumerate(products):
                if both := product_sum(known, product):
                    products[i] = both
                    break
            else:
                products.append(product)
        return Image(tuple(products), image.offset)

    def _product(self, product: Product) -> Product:
        block, rows = self._places[product.block]
        margins = rows.start, self._shapes[block][0] - rows.stop
        left = np.pad(product.left, ((0, 0), margins)) if any(margins) else product.left
        return replace(product, block=block, left=left)


def _stacks(shapes: list[tuple[int, ...]], images: list[Image]) -> list[list[int]]:
    """The old blocks that make up each new one, in order."""
    vectors = [block for block, (_, width) in enumerate(shapes) if block and width == 1]
    pairs = [(vectors[0], other) for other in vectors[1:]]
    for image in images:
        whole = [product for product in image.products if product.places is None and len(product.right) > 1]
        pairs += [(one.block, other.block) for one, other in combinations(whole, 2) if ratio(one.right, other.right)]

    stack_of = {block: [block] for block in range(len(shapes))}
    for one, other in pairs:
        both = sorted({*stack_of[one], *stack_of[other]})
        if sum(shapes[block][0] for block in both) <= LONGEST_COLUMN:
            stack_of |= dict.fromkeys(both, both)
    return [stack for block, stack in stack_of.items() if stack[0] == block]
