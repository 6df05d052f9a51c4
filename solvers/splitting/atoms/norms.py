"""Norms, and sums of sorted entries, by row, by column or of the whole."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...numerics.maps import Array, Indices
from .base import Atom, Grouped, Shrinkage, Step
from .curves import PowerAboveOne
from .entrywise import Curved, Entrywise, Sums
from .epigraph import Epigraph


@dataclass(frozen=True, eq=False)
class GroupNorms(Grouped):
    """Σ_g weights_g ‖U_g‖, where group g is a run of `sizes[g]` rows. The weights are positive."""

    sizes: Indices
    weights: Array

    @abstractmethod
    def _norms(self, U: Array) -> Array: ...

    @abstractmethod
    def _dual_norms(self, Y: Array) -> Array: ...

    @property
    def has_conjugate(self) -> bool:
        return True

    @property
    def kind(self) -> object:
        """What two atoms must share for their groups to become those of one."""
        return type(self)

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    def _totals(self, by_row: Array) -> Array:
        return by_row if len(by_row) == len(self.sizes) else np.add.reduceat(by_row, self._starts)

    def _on_rows(self, by_group: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_group, self.sizes)[:, None]

    def _largest(self, U: Array) -> Array:
        return np.maximum.reduceat(np.abs(U).max(axis=1), self._starts)

    def values(self, U: Array) -> Array:
        return self.weights * self._norms(U)

    def scaled(self, factor: Array) -> Self:
        by_row = np.broadcast_to(np.atleast_2d(factor)[:, 0], self.sizes.sum())
        return replace(self, weights=self.weights * np.abs(by_row[self._starts]))

    def pooled(self, by_row: Array) -> Array:
        return np.repeat(self._totals(by_row) / self.sizes, self.sizes)

    def dual_scale(self, Y: Array) -> float:
        return 1 / max(float((self._dual_norms(Y) / self.weights).max()), 1.0)

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        return Y / self._on_rows(np.maximum(self._dual_norms(Y) / self.weights, 1.0)), 0.0


class TwoNorms(GroupNorms):
    ignores_rotation = True

    def _norms(self, U: Array) -> Array:
        return np.sqrt(self._totals(np.einsum("ij,ij->i", U, U)))

    def _dual_norms(self, Y: Array) -> Array:
        return self._norms(Y)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self._shrunk(V, self._norms(V), step)

    def shrinkage(self, V: Array) -> Shrinkage:
        norms = self._norms(V)
        return Shrinkage.along_line(lambda steps: self._shrunk(V, norms, steps), self.weights * norms, self.weights**2)

    def _shrunk(self, V: Array, norms: Array, step: Step) -> Array:
        cuts = step * self.weights
        return V * self._on_rows(1 - cuts / np.maximum(norms, cuts))


class MaxNorms(GroupNorms):
    def _norms(self, U: Array) -> Array:
        return self._largest(U)

    def _dual_norms(self, Y: Array) -> Array:
        return self._totals(np.abs(Y).sum(axis=1))

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        """Clip each group at the level that cuts off its weight. Newton's method finds that level exactly."""
        sizes = np.abs(V)
        levels = np.zeros(len(self.sizes))
        fewest = V.size + 1
        while True:
            above = sizes > self._on_rows(levels)
            counts = self._totals(above.sum(axis=1))
            if counts.sum() >= fewest:
                return V.clip(-self._on_rows(levels), self._on_rows(levels))
            fewest = counts.sum()
            totals = self._totals(np.einsum("ij,ij->i", sizes, above))
            levels = np.maximum(levels, (totals - step * self.weights) / np.maximum(counts, 1))


@dataclass(frozen=True, eq=False)
class PNorms(GroupNorms):
    """The p-norm, for 1 < p < ∞. Its dual is the q-norm, where 1/p + 1/q = 1."""

    p: float

    @property
    def kind(self) -> object:
        return type(self), self.p

    @property
    def _q(self) -> float:
        return self.p / (self.p - 1)

    def _norms(self, U: Array) -> Array:
        return self._of_order(U, self.p)

    def _dual_norms(self, Y: Array) -> Array:
        return self._of_order(Y, self._q)

    def _of_order(self, U: Array, order: float) -> Array:
        largest = self._largest(U).clip(min=np.finfo(float).tiny)  # dividing by it keeps the powers finite
        return largest * self._totals(np.sum(np.abs(U / self._on_rows(largest)) ** order, axis=1)) ** (1 / order)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        """By Moreau's identity, it takes away V's projection on a ball of the dual norm."""
        count = len(self.sizes)
        cuts = step * self.weights
        dual_norms = self._dual_norms(V)
        radii = self._on_rows(np.maximum(cuts, 1e-18 * dual_norms))  # any less would be lost in rounding
        ones = np.ones(V.shape)
        groups = np.broadcast_to(self._on_rows(np.arange(count)), V.shape)
        ball = Epigraph(Sums(Curved(PowerAboveOne(self._q, 1.0), ones, ones), groups, count), 0.0)
        shrunk = V - radii * ball.projected(V / radii, np.ones(count))[0]
        return np.where(self._on_rows(dual_norms > cuts), shrunk, 0.0)


@dataclass(frozen=True, eq=False)
class SortedSums(GroupNorms):
    """⟨profile, a group's entries in falling order⟩. The profile falls too, and is as long as every group.

    With a profile of k ones and then zeros, it is the sum of the k largest. `of_sizes` takes absolute values first,
    and that makes it a norm.
    """

    profile: Array
    of_sizes: bool

    @property
    def has_conjugate(self) -> bool:
        return self.of_sizes

    @property
    def kind(self) -> object:
        return type(self), self.profile.tobytes(), self.of_sizes

    def _by_group(self, U: Array) -> Array:
        return (np.abs(U) if self.of_sizes else U).reshape(len(self.sizes), -1)

    def _norms(self, U: Array) -> Array:
        return np.sort(self._by_group(U))[:, ::-1] @ self.profile

    def _dual_norms(self, Y: Array) -> Array:
        partial_sums = np.cumsum(np.sort(self._by_group(Y))[:, ::-1], axis=1)
        return np.max(partial_sums / np.cumsum(self.profile), axis=1)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.shrinkage(V).point(step + np.zeros(len(self.sizes)))

    def shrinkage(self, V: Array) -> Shrinkage:
        """The proximal map takes the profile off the sorted entries, and pools any that are then out of order."""
        from scipy.optimize import isotonic_regression  # slower to import than most statements are to solve

        entries = self._by_group(V)
        order = np.argsort(-entries)
        falling = np.take_along_axis(entries, order, axis=1)

        def pooled(steps: Array) -> Array:
            lowered = falling - (steps * self.weights)[:, None] * self.profile
            result = np.array([isotonic_regression(group, increasing=False).x for group in lowered])
            return np.maximum(result, 0.0) if self.of_sizes else result

        def point(steps: Array) -> Array:
            U = np.empty(entries.shape)
            np.put_along_axis(U, order, pooled(steps), axis=1)
            return U.reshape(V.shape) * (np.sign(V) if self.of_sizes else 1.0)

        return Shrinkage(point, lambda steps: self.weights * (pooled(steps) @ self.profile))


@dataclass(frozen=True, eq=False)
class Transposed(Grouped):
    """U ↦ inner(U'): norms by column."""

    inner: GroupNorms

    @property
    def varies_by_column(self) -> bool:  # type: ignore[override]
        return bool((self.inner.sizes == 1).all())

    @property
    def has_conjugate(self) -> bool:
        return self.inner.has_conjugate

    def values(self, U: Array) -> Array:
        return self.inner.values(U.T)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.inner.prox(V.T, step).T

    def shrinkage(self, V: Array) -> Shrinkage:
        inner = self.inner.shrinkage(V.T)
        return inner._replace(point=lambda steps: inner.point(steps).T)

    def scaled(self, factor: Array) -> "Transposed":
        return Transposed(self.inner.scaled(np.transpose(factor)))

    def dual_scale(self, Y: Array) -> float:
        return self.inner.dual_scale(Y.T)

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        return self.inner.dual_point(Y.T)[0].T, 0.0


@dataclass(frozen=True, eq=False)
class SparseGroup(Atom):
    """Absolute values and 2-norms of the same matrix. The proximal map of the sum is one's after the other's."""

    entries: Entrywise
    groups: TwoNorms | Transposed

    has_conjugate = True

    def value(self, U: Array) -> float:
        return self.entries.value(U) + self.groups.value(U)

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.groups.prox(self.entries.prox(V, step), step)

    def scaled(self, factor: Array) -> "SparseGroup":
        return SparseGroup(self.entries.scaled(factor), self.groups.scaled(factor))

    def pooled(self, by_row: Array) -> Array:
        return self.groups.pooled(by_row)

    def dual_scale(self, Y: Array) -> float:
        """The groups must take whatever the entries cannot."""
        return self.groups.dual_scale(self.entries.prox(Y))

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        rest = self.entries.prox(Y)
        return Y - rest + self.groups.dual_point(rest)[0], 0.0
