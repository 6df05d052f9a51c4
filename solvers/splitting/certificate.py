"""A lower bound on the optimum, by weak duality, in the units of iteration.py.

Dual values y, one array for each square and term, prove the bound  Σ ⟨y, u⟩ − f*(y)  at any images u, provided that
they are in the conjugates' domains and that their pulls on K cancel. The iteration's are in the domains, but leave a
residual pull. So they are corrected by least squares, and then scaled back into the domains.

That leaves no pull but rounding if squares, norms or losses reach every direction of K. Otherwise, as where only a
bound or a user's atom reaches one, the bound is lowered by the pull times the size of K: a relative KKT residual.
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

    def lower_bound(self, point: Point, objective: float, enough: float) -> float:
        """The better of two, unless the first is `enough`."""
        squares = zip(self._iteration.squares, self._arrangement.squares, strict=True)
        residuals = [block.apply(point.k) + square.offset for block, square in squares]
        bound = -np.inf
        for system in self._systems:
            if bound < enough:
                duals = residuals + point.duals
                if system is self._systems[0]:
                    duals = self._corrected_away_from_edges(duals, system)
                duals = self._corrected(duals, system)
                bound = max(bound, self._bound(point, residuals, duals, objective))
        return bound

    @cached_property
    def _systems(self) -> list[System]:
        even = self._iteration.system
        shares = [_WITH_ROOM if atom.has_room else _WITHOUT_ROOM for atom in self._iteration.atoms]
        shares = [1.0] * self._count + shares
        return [even.reweighted(shares), even] if len(set(shares)) > 1 else [even]

    def _pull(self, duals: list[Array], system: System) -> Array:
        return _adjoint(system, duals) + system.reduced_gradient(self._arrangement.gradient)

    def _corrected(self, duals: list[Array], system: System) -> list[Array]:
        shift = self._pull(duals, system) * system.inverse
        parts = zip(system.blocks, duals, system.weights, strict=True)
        return [y - block.apply(share * shift) for block, y, share in parts]

    def _corrected_away_from_edges(self, duals: list[Array], system: System) -> list[Array]:
        """Moving a dual value at its edge lowers the bound in proportion, and moving another only by the square.

        Shares that differ by entry have no closed form, so a few conjugate gradients take most of the pull away.
        """
        edges = [atom.at_edge(y) for atom, y in zip(self._iteration.atoms, duals[self._count :], strict=True)]
        if all(edge is None for edge in edges) or system.is_covered_by(self._count):
            return duals
        shares = [
            share if edge is None else share * np.where(edge, _AT_EDGE, 1.0)
            for share, edge in zip(system.weights, [None] * self._count + edges, strict=True)
        ]
        pull = self._pull(duals, system)
        direction = pull * system.inverse
        first = size = np.vdot(pull, direction)
        for _ in range(_MOST_CORRECTIONS):
            if not size > _ENOUGH_CORRECTION**2 * first:
                break
            changes = [share * block.apply(direction) for block, share in zip(system.blocks, shares, strict=True)]
            effect = _adjoint(system, changes)
            length = size / np.vdot(direction, effect)
            duals = [y - length * change for y, change in zip(duals, changes, strict=True)]
            pull = pull - length * effect
            last, size = size, np.vdot(pull, pull * system.inverse)
            direction = pull * system.inverse + size / last * direction
        return duals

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
