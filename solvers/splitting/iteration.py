"""One step of ADMM, in the form of Douglas and Rachford, and in units in which every step size is 1.

The state w holds, for each copied image, its copy z plus its dual values y. A step takes z as the proximal map of w,
finds the K whose images u are nearest to z − y, and moves w by u − z. At the optimum u = z.

Where covers overstate an image, the excess holds K near its last value. So the state also has the last values of
those covers, and of the loose images. The squared length of a move counts the first of these, less the second.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from math import prod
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
_MOST_CHANGES = 20  # in a row, in single precision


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
        shapes = [root.shape for root in self.roots]
        shapes += [cover.shape for i in self.system.loose for cover in self.system.covers[i]]
        shapes += [arrangement.images[i].shape for i in self.system.loose]
        ends = np.cumsum([0, *map(prod, shapes)]).tolist()
        self._layout = list(zip(map(slice, ends[:-1], ends[1:]), shapes, strict=True))
        self.subtracted = ends[-1] - ends[len(shapes) - len(self.system.loose)]  # count against a move's length
        self._last: tuple[list[Array], Array, list[Array]] | None = None  # targets, k and images
        self._changes = 0

    def _unpacked(self, w: Array) -> tuple[list[Array], list[list[Array]], list[Array]]:
        """Views of a state or a move: the copied images' parts, the loose ones' covers, and the loose images."""
        parts = (w[place].reshape(shape) for place, shape in self._layout)
        copied = [next(parts) for _ in self.roots]
        covers = [[next(parts) for _ in self.system.covers[i]] for i in self.system.loose]
        return copied, covers, list(parts)

    def is_unbounded(self) -> bool:
        """Whether the linear term falls along a direction that no other term sees."""
        gradient = self.arrangement.gradient
        sees_everything = np.count_nonzero(self.system.inverse) == sum(each.size for each in gradient)
        if sees_everything or not any(each.any() for each in gradient):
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
        system = self.system
        covers = [[cover.at(K) for cover in system.covers[i]] for i in system.loose]
        parts += [*chain(*covers), *map(system.read, system.loose, covers)]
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
        values, last_covers, last_images = self._unpacked(w)
        copies = self.prox(values)
        duals = [V - z for V, z in zip(values, copies, strict=True)]
        targets = [z - y for z, y in zip(copies, duals, strict=True)]
        move = np.empty(len(w))
        moves, cover_moves, image_moves = self._unpacked(move)
        if self.system.loose:
            k, images, held = self._nearest_by_covers(targets, last_covers, last_images)
            last = [*chain(*last_covers), *last_images]
            for now, before, out in zip(held, last, [*chain(*cover_moves), *image_moves], strict=True):
                np.subtract(now, before, out=out)
        else:
            k, images = self._nearest_by_change(targets) or self._nearest(targets)
        for image, copy, out in zip(images, copies, moves, strict=True):
            np.subtract(image, copy, out=out)
        return Point(k, images, copies, duals), move

    def precise(self, point: Point) -> Point:
        """The point, without any errors from single precision."""
        if not self._changes:
            return point
        k, images = self._nearest([z - y for z, y in zip(point.copies, point.duals, strict=True)])
        return replace(point, k=k, images=images)

    def _nearest(self, targets: list[Array]) -> tuple[Array, list[Array]]:
        """The k whose images are nearest to the targets, and those images."""
        k = self.system.solve(self.system.adjoint(targets, self._copied) + self._pull)
        images = self.system.apply(k, self._copied)
        for image, offset in zip(images, self._offsets, strict=True):
            image += offset
        self._last = targets, k, images
        self._changes = 0
        return k, images

    def _nearest_by_change(self, targets: list[Array]) -> tuple[Array, list[Array]] | None:
        """The same, from the change since the last step, in single precision. None if it is time to be precise."""
        system = self.system
        if not system.has_rough_products or self._last is None or self._changes == _MOST_CHANGES:
            return None
        last_targets, k, images = self._last
        shift = system.solve(system.adjoint_roughly(map(np.subtract, targets, last_targets), self._copied))
        images = list(map(np.add, images, system.apply_roughly(shift, self._copied)))
        self._last = targets, k + shift, images
        self._changes += 1
        return self._last[1:]

    def _nearest_by_covers(
        self, targets: list[Array], last_covers: list[list[Array]], last_images: list[Array]
    ) -> tuple[Array, list[Array], list[Array]]:
        """As `_nearest`, where some images are loose. It also gives what the state holds of those."""
        system = self.system
        loose = [i - self._copied.start for i in system.loose]
        for i, last in zip(loose, last_images, strict=True):
            targets[i] -= last
        cover_targets = list(map(system.read_adjoint, self._copied, targets))
        for i, last_values in zip(loose, last_covers, strict=True):
            cover_targets[i] = list(map(np.add, cover_targets[i], last_values))
        k = system.solve(system.adjoint_covers(cover_targets, self._copied) + self._pull)
        covers = system.apply_covers(k, self._copied)
        images = list(map(system.read, self._copied, covers))
        held = [*chain(*(covers[i] for i in loose)), *(images[i] for i in loose)]
        return k, list(map(np.add, images, self._offsets)), held
