"""What every atom offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ...numerics.maps import Array, Mask

Step = Array | float  # positive


class Atom(ABC):
    varies_by_column = False  # whether `scaled` takes a factor for each column
    ignores_rotation = False  # whether f(UQ) = f(U) for every Q with orthonormal rows

    @abstractmethod
    def value(self, U: Array) -> float:
        """The value f(U), leaving out any constraint."""

    @abstractmethod
    def prox(self, V: Array, step: Step = 1.0) -> Array: ...

    @abstractmethod
    def scaled(self, factor: Array) -> Self:
        """U ↦ f(factor ∘ U). The factor is the same on the rows that `pooled` joins."""

    def pooled(self, by_row: Array) -> Array:
        """Give each row the mean over the rows that must share a factor with it."""
        return np.full(len(by_row), by_row.mean())

    def violated(self, U: Array) -> Mask:
        """The entries that break a constraint, or are outside the domain."""
        return np.zeros(U.shape, bool)

    @property
    def has_conjugate(self) -> bool:
        """Whether it has the two methods below. Otherwise a proof takes f* from the proximal map."""
        return False

    def dual_scale(self, Y: Array) -> float:
        """The largest s ≤ 1 that brings sY into the domain of f*, as far as scaling can."""
        raise NotImplementedError

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        """A point at which f* is finite, near a Y that has been scaled so; and f* there."""
        raise NotImplementedError


class Shrinkage(NamedTuple):
    """The proximal map of one V, and the groups' values at it, as functions of the groups' steps.

    If the values are max(a − b · step, 0), then `line` has a and b.
    """

    point: Callable[[Array], Array]
    values: Callable[[Array], Array]
    line: tuple[Array, Array] | None = None

    @classmethod
    def along_line(cls, point: Callable[[Array], Array], a: Array, b: Array) -> "Shrinkage":
        return cls(point, lambda steps: np.maximum(a - b * steps, 0.0), (a, b))


class Grouped(Atom):
    """A sum of functions of separate groups of entries. Its proximal map takes a step for each group."""

    @abstractmethod
    def values(self, U: Array) -> Array:
        """A vector with each group's value."""

    def value(self, U: Array) -> float:
        return float(self.values(U).sum())

    def shrinkage(self, V: Array) -> Shrinkage:
        """Prepare to try many steps on V."""
        return Shrinkage(lambda steps: self.prox(V, steps), lambda steps: self.values(self.prox(V, steps)))
