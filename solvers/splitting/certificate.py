"""Dual values that bound the optimum from below, and an estimate of that bound, in the units of iteration.py.

Dual values y, one array for each square and term, prove the bound  Σ ⟨y, u⟩ − f*(y)  at any images u, provided that
they are in the conjugates' domains and that their pulls on K cancel. The iteration's are in the domains, but leave a
residual pull. So they are corrected by least squares, and then scaled back into the domains.

The estimate takes off any pull that is left, times the size of K. It only steers the iteration: proof.py has the proof.
"""

from functools import cached_property

import numpy as np

from ..numerics.maps import Array
from .iteration import Iteration, Point
from .system import System

# How much of the correction a term takes, beside a square, which can take any at a cost of second order.
_WITH_ROOM = 1e-6
_WITHOUT_ROOM = 1e-12
_AT_EDGE = 1e-3  # times that, for one entry
_MOST_CORRECTIONS = 12
_ENOUGH_CORRECTION = 0.01


class Certifier:
    def __init__(self, iteration: Iteration) -> None:
        self._iteration = iteration
        self._arrangement = iteration.arrangement
        self._count = len(iteration.squares)

    def estimate(self, point: Point, objective: float, enough: float) -> tuple[float, list[Array]]:
        """The better of two, unless the first is `enough`, and its dual values in the statement's units."""
        squares = zip(self._iteration.squares, self._arrangement.squares, strict=True)
        residuals = [block.apply(point.k) + square.offset for block, square in squares]
        best = -np.inf, residuals + point.duals
        for system in self._systems:
            if best[0] < enough:
                duals = residuals + point.duals
                duals = self._corrected(duals, self._pull(duals, system), system, system is self._systems[0])
                if (bound := self._bound(point, residuals, duals, objective)) > best[0]:
                    best = bound, duals
        return best[0], [y * root for y, root in zip(best[1], self._roots, strict=True)]

    def without_pull(self, duals: list[Array], pull: Array, effort: int) -> list[Array]:
        """Correct dual values that are in the statement's units, and that have this pull on K."""
        system = self._systems[0]
        scaled = [y / root for y, root in zip(duals, self._roots, strict=True)]
        changed = self._corrected(scaled, system.reduced_gradient(pull), system, effort)
        return [y * root for y, root in zip(changed, self._roots, strict=True)]

    @cached_property
    def _roots(self) -> list[Array | float]:
        return [*[1.0] * self._count, *self._iteration.roots]

    @cached_property
    def _systems(self) -> list[System]:
        even = self._iteration.system
        shares = [_WITH_ROOM if atom.has_room else _WITHOUT_ROOM for atom in self._iteration.atoms]
        shares = [1.0] * self._count + shares
        return [even.reweighted(shares), even] if len(set(shares)) > 1 else [even]

    def _pull(self, duals: list[Array], system: System) -> Array:
        return _adjoint(system, duals) + system.reduced_gradient(self._arrangement.gradient)

    def _corrected(self, duals: list[Array], pull: Array, system: System, effort: int) -> list[Array]:
        if effort:
            duals, pull = self._corrected_away_from_edges(duals, pull, system, effort)
        shift = pull * system.inverse
        parts = zip(system.blocks, duals, system.weights, strict=True)
        return [y - block.apply(share * shift) for block, y, share in parts]

    def _corrected_away_from_edges(
        self, duals: list[Array], pull: Array, system: System, effort: int
    ) -> tuple[list[Array], Array]:
        """Moving a dual value at its edge lowers the bound in proportion, and moving another only by the square.

        Shares that differ by entry have no closed form, so conjugate gradients take most of the pull away. Returns the
        dual values and the pull that is left.
        """
        if system.is_covered_by(self._count):
            return duals, pull
        edges = [atom.at_edge(y) for atom, y in zip(self._iteration.atoms, duals[self._count :], strict=True)]
        if all(edge is None for edge in edges):
            return duals, pull
        shares = [
            share if edge is None else share * np.where(edge, _AT_EDGE**effort, 1.0)
            for share, edge in zip(system.weights, [None] * self._count + edges, strict=True)
        ]
        direction = pull * system.inverse
        first = size = np.vdot(pull, direction)
        for _ in range(_MOST_CORRECTIONS * effort**2):
            if not size > _ENOUGH_CORRECTION ** (2 * effort) * first:
                break
            changes = [share * block.apply(direction) for block, share in zip(system.blocks, shares, strict=True)]
            effect = _adjoint(system, changes)
            length = size / np.vdot(direction, effect)
            duals = [y - length * change for y, change in zip(duals, changes, strict=True)]
            pull = pull - length * effect
            last, size = size, np.vdot(pull, pull * system.inverse)
            direction = pull * system.inverse + size / last * direction
        return duals, pull

    def _bound(self, point: Point, residuals: list[Array], duals: list[Array], objective: float) -> float:
        iteration = self._iteration
        scale = min(
            (atom.dual_scale(y) for atom, y in zip(iteration.atoms, duals[self._count :], strict=True)), default=1.0
        )
        duals = [scale * y for y in duals]
        bound = self._arrangement.constant + float(np.vdot(iteration.gradient, point.k))
        for y, residual in zip(duals, residuals, strict=False):
            bound += float(np.vdot(y, residual - y / 2))
        for i, (atom, image, copy) in enumerate(zip(iteration.atoms, point.images, point.copies, strict=True)):
            y, conjugate = atom.dual_point(duals[self._count + i], copy)
            duals[self._count + i] = y
            bound += float(np.vdot(y, image)) - conjugate

        system = iteration.system
        pull = _adjoint(system, duals) + iteration.gradient
        dual_size = np.sqrt(sum(np.vdot(y, y) for y in duals)) + system.length(iteration.gradient)
        size = max(system.size(point.k), abs(objective) / dual_size if dual_size else 0.0)
        return bound - system.length(pull) * size


def _adjoint(system: System, duals: list[Array]) -> Array:
    first, *others = (block.adjoint(y) for block, y in zip(system.blocks, duals, strict=True))
    return sum(others, first)
