"""Put the variables that are vectors or scalars into one block, in which the least-squares step is exact."""

from dataclasses import replace

import numpy as np

from ...numerics.maps import Array
from ...rewriting.chain import Declined, Rewriting
from ...rewriting.probes import SAME, random_values
from ..images import Blocks, Image, Product
from ..terms import Model, Term
from .affine import product_sum
from .variables import LONGEST_COLUMN


class Packing(Rewriting):
    def apply(self, source: Model) -> Model:
        self._places: list[tuple[int, slice]] = []  # of each old block: the new one, and its rows there
        self._shapes: list[tuple[int, ...]] = []
        column = None
        for old, (rows, width) in enumerate(each.shape for each in source.gradient):
            is_vector = old > 0 and width == 1
            if is_vector and column is not None and (start := self._shapes[column][0]) + rows <= LONGEST_COLUMN:
                self._places.append((column, slice(start, start + rows)))
                self._shapes[column] = start + rows, 1
                continue
            column = len(self._shapes) if is_vector else column
            self._places.append((len(self._shapes), slice(0, rows)))
            self._shapes.append((rows, width))
        if len(self._shapes) == len(self._places):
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
        return [answer[block][rows] for block, rows in self._places]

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
        return replace(product, block=block, left=np.pad(product.left, ((0, 0), margins)) if any(margins) else product.left)
