"""The bound that given dual values prove, worked out from the terms in the statement's own units.

It takes the dual values of certificate.py, and none of its conclusions.
"""

from typing import NamedTuple, cast

import numpy as np

from ..numerics.maps import Array
from ..referee import cost_of_residual
from .arrangement import Arrangement
from .atoms.base import Grouped
from .images import Blocks, inner, pull_of
from .terms import Term

_INSIDE = 1 - 1e-12  # a scale that only undoes rounding


class Bound(NamedTuple):
    value: float
    cost: float  # what has been taken off it for the pull that is left


class Proof:
    """Works out bounds about the point K, so that little cancels. `sizes` are those of K's entries."""

    def __init__(self, arrangement: Arrangement, K: Blocks, sizes: Blocks) -> None:
        self._arrangement = arrangement
        self._count = len(arrangement.squares)
        self._images = [image.at(K) for image in arrangement.images]
        self._linear = arrangement.constant + inner(arrangement.gradient, K)
        self._sizes = sizes
        self._terms = arrangement.terms

    def bound(self, duals: list[Array], copies: list[Array], multipliers: list[Array]) -> Bound:
        """The bound from the dual values of all the images, scaled down until they are in the conjugates' domains.

        Where a conjugate has no formula, the dual values must be a subgradient at the term's `copies`. `multipliers`
        has those of each term's levels.
        """
        by_term = self._arrangement.by_term(duals[self._count :])
        pairs = zip(self._terms, by_term, strict=True)
        scale = min((term.atom.dual_scale(y[0]) for term, y in pairs if term.has_conjugate), default=1.0)
        if scale < _INSIDE and not self._can_be_scaled:
            return Bound(-np.inf, np.inf)
        allowed = [scale * y for y in duals[: self._count]]
        conjugates = sum(float(np.vdot(y, y)) / 2 for y in allowed)
        for term, y, z, mu in zip(self._terms, by_term, self._arrangement.by_term(copies), multipliers, strict=True):
            scaled = [scale * each for each in y]
            if term.has_conjugate:
                scaled[0], conjugate = term.atom.dual_point(scaled[0])
            else:
                conjugate = scale * _conjugate_at_subgradient(term, y, z[0], mu)
            allowed += scaled
            conjugates += conjugate
        cost = self._cost_of_pull(allowed)
        value = self._linear + inner(allowed, self._images) - conjugates - cost
        return Bound(value if np.isfinite(value) else -np.inf, cost)

    def bound_of_perfect_fit(self) -> float:
        """The bound from dual values of zero."""
        zeros = [np.zeros(image.shape) for image in self._images]
        no_multipliers = [np.zeros(term.level.offset.size if term.level else 0) for term in self._terms]
        return self.bound(zeros, zeros[self._count :], no_multipliers).value if self._can_be_scaled else -np.inf

    @property
    def _can_be_scaled(self) -> bool:
        """A constraint's subgradient is still one when it is scaled. Any other term needs its conjugate."""
        return all(term.has_conjugate or term.origins for term in self._terms)

    def _cost_of_pull(self, duals: list[Array]) -> float:
        images = self._arrangement.images
        gradient = self._arrangement.gradient
        pulls = pull_of(images, duals, gradient)
        magnitudes = pull_of([each.absolute for each in images], list(map(np.abs, duals)), list(map(np.abs, gradient)))
        # The dual values on a slack epigraph only tend to zero, so there rounding is judged against the whole block.
        for magnitude, sizes in zip(magnitudes[1:], self._sizes[1:], strict=True):
            np.maximum(magnitude, np.vdot(magnitude, sizes) / sizes, out=magnitude)
        return sum(map(cost_of_residual, pulls, magnitudes, self._sizes))


def _conjugate_at_subgradient(term: Term, duals: list[Array], U: Array, multipliers: Array) -> float:
    """f*(y) = ⟨y, U⟩ − f(U). That is a maximum over U, so the rounding in U, which a long step magnifies, cancels.

    To keep that, a constraint with levels counts as its atom times the multipliers. Any other is a cone.
    """
    if term.level is None:
        return 0.0 if term.origins else float(np.vdot(duals[0], U)) - term.atom.value(U)
    is_fixed = not term.level.products
    multipliers = multipliers if is_fixed else -duals[1].ravel()
    excesses = cast(Grouped, term.atom).values(U) - (term.level.offset.ravel() if is_fixed else 0.0)
    binds = multipliers != 0
    return float(np.vdot(duals[0], U) - multipliers[binds] @ excesses[binds])
