"""Where each variable's entries are in the blocks Z."""

from collections.abc import Mapping
from math import isqrt, prod

import cvxpy as cp
import numpy as np

from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined
from ...rewriting.probes import Point
from ..images import Blocks
from .affine import Affine, Piece, places_in

LONGEST_COLUMN = 2000  # a block's factors are dense, so a longer vector is folded into a square
_UNKNOWN_ATTRIBUTES = ("complex", "imag", "hermitian", "diag", "sparsity")
_SYMMETRIC_ATTRIBUTES = ("symmetric", "PSD", "NSD")


class Variables:
    """The first block has that `shape`, and holds the variables whose `places` in it are given, by id.

    Their entries are the block's, times the `row_scale`, which is a column.
    Any other variable gets a block of its own when it is first read. `is_transposed` is for those that are matrices.
    """

    def __init__(
        self, shape: tuple[int, ...], places: Mapping[int, Indices], is_transposed: bool, row_scale: Array | float
    ) -> None:
        self.shapes = [shape]
        self.places = {key: (0, its_places) for key, its_places in places.items()}
        self.others: list[cp.Variable] = []
        self._is_transposed = is_transposed
        self._identities: dict[int, Array] = {}
        self._row_scale = row_scale
        self._first_left = row_scale * np.eye(shape[0])

    def read(self, variable: cp.Variable) -> Affine:
        if variable.id not in self.places:
            if any(variable.attributes.get(name) for name in _UNKNOWN_ATTRIBUTES):
                raise Declined(f"the variable {variable.name()}")
            block, places = self._new_block(variable.shape, self._is_transposed)
            if any(variable.attributes[name] for name in _SYMMETRIC_ATTRIBUTES):
                places = np.maximum(places, np.swapaxes(places, -1, -2))
            self.places[variable.id] = block, places
            self.others.append(variable)
        return self._entries(*self.places[variable.id])

    def unnamed(self, shape: tuple[int, ...]) -> Affine:
        """Make a block of that shape, which no cvxpy variable stands for."""
        self.shapes.append(shape)
        return self._entries(len(self.shapes) - 1, places_in(shape))

    def values(self, Z: Blocks) -> Point:
        Z = [Z[0] * self._row_scale, *Z[1:]]
        return {key: Z[block].ravel()[places] for key, (block, places) in self.places.items()}

    def _new_block(self, shape: tuple[int, ...], transposed: bool) -> tuple[int, Indices]:
        size = prod(shape)
        is_vector = size == max(shape, default=1)
        places = places_in(shape)
        if is_vector and size <= LONGEST_COLUMN:
            self.shapes.append((size, 1))
        elif is_vector or size // shape[-1] > LONGEST_COLUMN:
            self.shapes.append((isqrt(size) + 1, isqrt(size) + 1))
        elif transposed and len(shape) == 2:
            self.shapes.append(shape[::-1])
            places = places_in(shape[::-1], transposed)
        else:
            self.shapes.append((size // shape[-1], shape[-1]))
        return len(self.shapes) - 1, places

    def _entries(self, block: int, places: Indices) -> Affine:
        left, right = map(self._identity, self.shapes[block])
        left = left if block else self._first_left
        return Affine((Piece(block, left, right, places, np.ones(places.shape)),), np.zeros(places.shape))

    def _identity(self, order: int) -> Array:
        if order not in self._identities:
            self._identities[order] = np.eye(order)
        return self._identities[order]
