"""Sums of a function of each entry."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.linalg import totals
from ...numerics.maps import Array, Indices, Mask
from .base import Atom, Grouped, Shrinkage, Step
from .curves import Curve


class Separable(Atom):
    """Σ over the entries of a function of each. Its proximal map takes a step for each entry."""

    varies_by_column = True

    @abstractmethod
    def entries(self, U: Array) -> Array:
        """Each entry's value."""

    @property
    @abstractmethod
    def strength(self) -> Array:
        """For each entry, a positive number in proportion to its weight. It is zero if the entry costs nothing."""

    def value(self, U: Array) -> float:
        return float(self.entries(U).sum())

    def pooled(self, by_row: Array) -> Array:
        return by_row


@dataclass(frozen=True, eq=False)
class Entrywise(Separable):
    """Σ over the entries of  max over lower ≤ y ≤ upper of  yu − softness · y²/2.

    function    lower  upper  softness
    |u|         −1     1      0
    pinball     τ − 1  τ      0
    Huber       −M     M      1
    u²/2        −∞     ∞      1
    u ≤ 0       0      ∞      0
    u = 0       −∞     ∞      0
    """

    lower: Array
    upper: Array
    softness: Array

    has_conjugate = True

    @cached_property
    def is_sharp(self) -> bool:
        return not self.softness.any()

    @cached_property
    def is_constraint(self) -> bool:
        return bool((self._is_capped | self._is_floored).any())

    @cached_property
    def is_square(self) -> bool:
        """Whether each entry costs a multiple of its square."""
        room = np.where(self.softness > 0, np.inf, 0.0)
        return bool((self.upper == room).all() and (self.lower == -room).all())

    @property
    def is_linear(self) -> bool:
        return np.array_equal(self.lower, self.upper)

    @property
    def strength(self) -> Array:
        slopes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        return np.where(self.softness > 0, self._curvature, slopes)

    @property
    def has_room(self) -> bool:
        """Whether every dual value can move a little either way, once it is scaled down."""
        return bool(((self.lower < 0) & (self.upper > 0)).all())

    @property
    def dual_signs(self) -> Array:
        """The sign that each inequality's dual value must have, and 0 for any other entry."""
        return self._is_capped * 1.0 - self._is_floored

    @cached_property
    def _is_capped(self) -> Mask:
        return np.isinf(self.upper) & (self.softness == 0)

    @cached_property
    def _is_floored(self) -> Mask:
        return np.isinf(self.lower) & (self.softness == 0)

    @cached_property
    def _curvature(self) -> Array:
        return np.divide(1.0, self.softness, out=np.zeros(self.softness.shape), where=self.softness > 0)

    @cached_property
    def _damping(self) -> Array:
        return 1 / (1 + self.softness)

    def entries(self, U: Array) -> Array:
        if not self.is_sharp and self.is_square:
            return self._curvature * U * U / 2
        slopes = np.where(U > 0, self.upper, self.lower)
        if not self.is_sharp:
            slopes = np.where(self.softness > 0, U * self._curvature, slopes).clip(self.lower, self.upper)
        if self.is_constraint:
            slopes[np.isinf(slopes)] = 0.0
        return slopes * (U if self.is_sharp else U - self.softness * slopes / 2)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        if np.ndim(step) or step != 1:
            pulls = V if self.is_sharp else V * (step / (step + self.softness))
            return V - np.minimum(np.maximum(pulls, step * self.lower), step * self.upper)
        slopes = np.maximum(V if self.is_sharp else V * self._damping, self.lower)
        np.minimum(slopes, self.upper, out=slopes)
        return np.subtract(V, slopes, out=slopes)

    def scaled(self, factor: Array) -> "Entrywise":
        ends = self.lower * factor, self.upper * factor
        return Entrywise(np.minimum(*ends), np.maximum(*ends), self.softness / factor**2)

    def violated(self, U: Array) -> Mask:
        return (self._is_capped & (U > 0)) | (self._is_floored & (U < 0))

    def dual_scale(self, Y: Array) -> float:
        ends = np.where(Y > 0, self.upper, self.lower)
        shares = np.divide(Y, ends, out=np.zeros(Y.shape), where=ends != 0)
        return 1 / max(float(shares.max()), 1.0)

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        Y = np.minimum(np.maximum(Y, self.lower), self.upper)
        return Y, 0.0 if self.is_sharp else float(np.vdot(self.softness * Y, Y)) / 2


@dataclass(frozen=True, eq=False)
class Curved(Separable):
    """Σ weights ∘ curve(factor ∘ U). An entry with a weight of zero is free, even outside the curve's domain."""

    curve: Curve
    weights: Array
    factor: Array

    @property
    def strength(self) -> Array:
        return self.weights

    @cached_property
    def _is_free(self) -> Mask:
        return self.weights == 0

    def entries(self, U: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self._is_free, 0.0, self.weights * self.curve.value(self.factor * U))

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        steps = np.maximum(step * self.weights * self.factor**2, 1e-200)
        with np.errstate(all="ignore"):
            return np.where(self._is_free, V, self.curve.prox(self.factor * V, steps) / self.factor)

    def scaled(self, factor: Array) -> "Curved":
        return replace(self, factor=self.factor * factor)

    def violated(self, U: Array) -> Mask:
        return ~np.isfinite(self.entries(U))


@dataclass(frozen=True, eq=False)
class Sums(Grouped):
    """A separable atom's entries, summed in `count` groups. `groups` has the number of each entry's."""

    inner: Separable
    groups: Indices
    count: int

    varies_by_column = True

    def values(self, U: Array) -> Array:
        return totals(self.groups, self.inner.entries(U), self.count)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.inner.prox(V, np.ravel(step)[self.groups] if np.size(step) > 1 else np.ravel(step)[0])

    def shrinkage(self, V: Array) -> Shrinkage:
        if not self._are_single_hinges:
            return super().shrinkage(V)
        assert isinstance(self.inner, Entrywise)
        slopes = np.where(V > 0, self.inner.upper, self.inner.lower)
        a, b = (totals(self.groups, each, self.count) for each in (slopes * V, slopes**2))
        return Shrinkage.along_line(lambda steps: self.prox(V, steps), a, b)

    @cached_property
    def _are_single_hinges(self) -> bool:
        """Whether each group is one entry, whose cost is linear on each side of its least, at zero."""
        inner = self.inner
        if not isinstance(inner, Entrywise) or not inner.is_sharp or inner.is_constraint:
            return False
        is_alone = np.bincount(self.groups[inner.strength > 0]).max(initial=0) <= 1
        return bool(is_alone and (inner.lower <= 0).all() and (inner.upper >= 0).all())

    def scaled(self, factor: Array) -> "Sums":
        return replace(self, inner=self.inner.scaled(factor))

    def pooled(self, by_row: Array) -> Array:
        return by_row

    def violated(self, U: Array) -> Mask:
        return self.inner.violated(U)
