"""One step of ADMM, in the form of Douglas and Rachford, and in units in which every step size is 1.

The state w holds, for each copied image, its copy z plus its dual values y. A step takes z as the proximal map of w,
finds the K whose images u are nearest to z − y, and moves w by u − z. At the optimum u = z.

Where the system overstates the curvature, the excess pulls K towards its last value. So the state then also holds
that K and its loose images, and the squared length of a move counts K's by the stated curvature, less the images'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..numerics.maps import Array
from .arrangement import Arrangement
from .atoms.base import Grouped
from .atoms.epigraph import Epigraph
from .images import Blocks
from .step_sizes import StepSizes
from .system import System
from .terms import Term

_UNSEEN = 1e-7


@dataclass(frozen=True, eq=False)
class Point:
    """One iterate. k is K in the system's bases, and the other fields have one array for each copied image."""

    k: Array
    images: list[Array]
    copies: list[Array]
    duals: list[Array]


class ScaledTerm:
    """A term, of its images times their `roots`."""

    def __init__(self, term: Term, roots: list[Array]) -> None:
        self.atom = term.atom.scaled(1 / roots[0])
        self._level = term.level
        self._level_root = roots[1].ravel() if len(roots) > 1 else None
        give = 0.0 if self._level_root is None else self._level_root**-2
        self._epigraph = Epigraph(cast(Grouped, self.atom), give)
        self.multipliers = np.zeros(0)  # of its levels, in the last call

    def prox(self, values: list[Array], step: float = 1.0) -> list[Array]:
        if self._level is None:
            return [self.atom.prox(values[0], step)]
        if self._level_root is None:
            U, self.multipliers = self._epigraph.projected(values[0], self._level.offset.ravel())
            return [U]
        V, level = values
        U, self.multipliers = self._epigraph.projected(V, level.ravel() / self._level_root)
        return [U, level + (self.multipliers / self._level_root).reshape(level.shape)]

    def value(self, copies: list[Array]) -> float:
        """Its value at what `prox` gave, where a constraint holds."""
        return self.atom.value(copies[0]) if self._level is None else 0.0


class Iteration:
    def __init__(self, arrangement: Arrangement, step_sizes: list[StepSizes], last: System | None = None) -> None:
        self.arrangement = arrangement
        self.step_sizes = step_sizes
        factors = [sizes.roots for sizes in step_sizes]
        self.roots = [rows * columns for rows, columns in factors]
        self.terms = list(map(ScaledTerm, arrangement.terms, arrangement.by_term(self.roots)))
        self._offsets = [image.offset * root for image, root in zip(arrangement.copied, self.roots, strict=True)]

        count = len(arrangement.squares)
        self.system = System(arrangement, [*[None] * count, *factors], last)
        self.gradient = self.system.reduced_gradient(arrangement.gradient)
        self._copied = range(count, count + len(self.roots))
        self._loose = [i - count for i in self.system.loose]
        self._loose_roots = np.sqrt(self.system.curvature(self.system.loose)) if self._loose else np.zeros(0)
        lengths = [root.size for root in self.roots] + [len(self._loose_roots)]
        lengths += [self.roots[i].size for i in self._loose]
        ends = np.cumsum([0, *lengths]).tolist()
        parts = list(map(slice, ends[:-1], ends[1:]))
        self._parts = parts[: len(self.roots)]
        self._part_of_k = parts[len(self.roots)]
        self._loose_parts = parts[len(self.roots) + 1 :]
        self.subtracted = ends[-1] - self._part_of_k.stop  # the entries that count against a move's length

    def is_unbounded(self) -> bool:
        """Whether the linear term falls along a direction that no other term sees."""
        gradient = self.arrangement.gradient
        if not any(each.any() for each in gradient):
            return False
        K = self.system.expanded(self.gradient * self.system.inverse)
        pairs = zip(self.system.curved(K), gradient, strict=True)
        return any(np.linalg.norm(seen - each) > _UNSEEN * np.linalg.norm(each) > 0 for seen, each in pairs)

    @cached_property
    def _pull(self) -> Array:
        """The part of the normal equations' right-hand side that never changes."""
        offsets = [square.offset for square in self.arrangement.squares] + self._offsets
        images = [i for i, offset in enumerate(offsets) if offset.any()]
        return -self.gradient - self.system.adjoint([offsets[i] for i in images], images)

    def state(self, K: Blocks, copies: list[Array], duals: list[Array]) -> Array:
        """Pack the state w from values in the statement's units."""
        parts = [z * root + y / root for z, y, root in zip(copies, duals, self.roots, strict=True)]
        if self._loose:
            k = self.system.coordinates(K)
            parts += [self._loose_roots * k, *self.system.apply(k, self.system.loose)]
        return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])

    def in_stated_units(self, point: Point) -> tuple[list[Array], list[Array], list[Array]]:
        """K, the copies and the dual values."""
        copies = [z / root for z, root in zip(point.copies, self.roots, strict=True)]
        duals = [y * root for y, root in zip(point.duals, self.roots, strict=True)]
        return self.system.expanded(point.k), copies, duals

    def prox(self, values: list[Array], step: float = 1.0) -> list[Array]:
        pairs = zip(self.terms, self.arrangement.by_term(values), strict=True)
        return [copy for term, its_values in pairs for copy in term.prox(its_values, step)]

    def step(self, w: Array) -> tuple[Point, Array]:
        """What w stands for, and its move."""
        values = [w[part].reshape(root.shape) for part, root in zip(self._parts, self.roots, strict=True)]
        copies = self.prox(values)
        duals = [V - z for V, z in zip(values, copies, strict=True)]
        targets = [z - y for z, y in zip(copies, duals, strict=True)]
        for i, part in zip(self._loose, self._loose_parts, strict=True):
            targets[i] -= w[part].reshape(targets[i].shape)
        k = self.system.adjoint(targets, self._copied)
        k += self._pull
        if self._loose:
            k += self._loose_roots * w[self._part_of_k]
        k *= self.system.inverse

        images = self.system.apply(k, self._copied)
        move = np.empty(len(w))
        if self._loose:
            move[self._part_of_k] = self._loose_roots * k - w[self._part_of_k]
        for i, part in zip(self._loose, self._loose_parts, strict=True):
            move[part] = images[i].ravel() - w[part]
        for image, offset, copy, part in zip(images, self._offsets, copies, self._parts, strict=True):
            image += offset
            np.subtract(image.ravel(), copy.ravel(), out=move[part])
        return Point(k, images, copies, duals), move
