"""One step of ADMM, in the form of Douglas and Rachford, and in units in which every step size is 1.

The state w holds, for each term, its copy z plus its dual values y. A step takes z as the proximal map of w, finds
the K whose images u are nearest to z − y, and moves w by u − z. At the optimum u = z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.maps import Array
from .arrangement import Arrangement
from .step_sizes import StepSizes
from .system import System

_UNSEEN = 1e-7


@dataclass(frozen=True, eq=False)
class Point:
    """One iterate. k is K in the system's basis, and the other fields have one array for each term."""

    k: Array
    images: list[Array]
    copies: list[Array]
    duals: list[Array]


class Iteration:
    def __init__(self, arrangement: Arrangement, step_sizes: list[StepSizes], last: System | None = None) -> None:
        self.arrangement = arrangement
        self.step_sizes = step_sizes
        lefts = [square.left for square in arrangement.squares]
        rights = [square.right for square in arrangement.squares]
        self.roots = []
        for term, sizes in zip(arrangement.terms, step_sizes, strict=True):
            rows, columns = sizes.roots
            lefts.append(term.image.left * rows)
            rights.append(term.image.right * columns)
            self.roots.append(rows * columns)
        self.atoms = [term.atom.scaled(1 / root) for term, root in zip(arrangement.terms, self.roots, strict=True)]
        self._offsets = [term.image.offset * root for term, root in zip(arrangement.terms, self.roots, strict=True)]
        ends = np.cumsum([0] + [root.size for root in self.roots]).tolist()
        self._slices = list(map(slice, ends[:-1], ends[1:]))

        self.system = System(lefts, rights, arrangement.kinds, [1.0] * len(lefts), last)
        self.squares = self.system.blocks[: len(arrangement.squares)]
        self._blocks = self.system.blocks[len(arrangement.squares) :]
        self.gradient = self.system.reduced_gradient(arrangement.gradient)
        self._factors = list(zip(lefts, rights, strict=True))

    def is_unbounded(self) -> bool:
        """Whether the linear term falls along a direction that no other term sees."""
        gradient = self.arrangement.gradient
        if not gradient.any():
            return False
        K = self.system.expanded(self.gradient * self.system.inverse)
        seen = sum(left.T @ (left @ K @ right) @ right.T for left, right in self._factors)
        return bool(np.linalg.norm(seen - gradient) > _UNSEEN * np.linalg.norm(gradient))

    @cached_property
    def _pull(self) -> Array:
        """The part of the normal equations' right-hand side that never changes."""
        offsets = [square.offset for square in self.arrangement.squares] + self._offsets
        pairs = zip(self.system.blocks, offsets, strict=True)
        pulls = (block.adjoint(offset) for block, offset in pairs if offset.any())
        return -sum(pulls, self.gradient)

    def state(self, copies: list[Array], duals: list[Array]) -> Array:
        """Pack the state w from values in the statement's units."""
        parts = [(z * root + y / root).ravel() for z, y, root in zip(copies, duals, self.roots, strict=True)]
        return np.concatenate([np.zeros(0), *parts])

    def in_stated_units(self, point: Point) -> tuple[list[Array], list[Array]]:
        """The copies and the dual values."""
        copies = [z / root for z, root in zip(point.copies, self.roots, strict=True)]
        return copies, [y * root for y, root in zip(point.duals, self.roots, strict=True)]

    def step(self, w: Array) -> tuple[Point, Array]:
        """What w stands for, and u − z."""
        copies = []
        duals = []
        k = self._pull.copy()
        for atom, block, root, part in zip(self.atoms, self._blocks, self.roots, self._slices, strict=True):
            V = w[part].reshape(root.shape)
            copies.append(atom.prox(V))
            duals.append(V - copies[-1])
            k += block.adjoint(copies[-1] - duals[-1])
        k *= self.system.inverse
        images = []
        move = np.empty(len(w))
        for block, offset, copy, part in zip(self._blocks, self._offsets, copies, self._slices, strict=True):
            image = block.apply(k)
            image += offset
            images.append(image)
            np.subtract(image.ravel(), copy.ravel(), out=move[part])
        return Point(k, images, copies, duals), move
