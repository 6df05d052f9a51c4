"""Convex functions f of a matrix U, each with its proximal map and its conjugate f*.

Y is a dual point, shaped like U. The proximal map of V is the U that minimises f(U) + ½‖U − V‖²_F.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..numerics.maps import Array, Indices, Mask

_GRAM_IS_ACCURATE = 1e-8  # the squared threshold, as a share of the largest squared singular value
_NEAR = 1e-6
_LONG_STEP = 1e4
_LONG_STEPS = 4


class Atom(ABC):
    varies_by_column = False  # whether `scaled` takes a factor for each column
    has_room = True  # whether a dual point can move a little in any direction, once it is scaled down

    @abstractmethod
    def value(self, U: Array) -> float:
        """The value f(U), leaving out any constraint."""

    @abstractmethod
    def prox(self, V: Array) -> Array: ...

    @abstractmethod
    def scaled(self, factor: Array) -> Self:
        """U ↦ f(factor ∘ U). The factor is the same on the rows that `pooled` joins."""

    def pooled(self, by_row: Array) -> Array:
        """Give each row the mean over the rows that must share a factor with it."""
        return np.full(len(by_row), by_row.mean())

    def dual_scale(self, Y: Array) -> float:
        """The largest s ≤ 1 that brings sY into the domain of f*, as far as scaling can."""
        return 1.0

    @abstractmethod
    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        """A point near Y at which f* is finite, and f* there. Y should be about a subgradient at U."""

    def at_edge(self, Y: Array) -> Mask | None:
        """The entries of Y that are at an end of their range, if the domain of f* is a box."""
        return None

    def violated(self, U: Array) -> Mask:
        """The entries that break a constraint. Each would meet it at zero."""
        return np.zeros(U.shape, bool)


@dataclass(frozen=True, eq=False)
class Entrywise(Atom):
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

    varies_by_column = True

    @cached_property
    def is_sharp(self) -> bool:
        return not self.softness.any()

    @cached_property
    def is_constraint(self) -> bool:
        return bool((self._is_capped | self._is_floored).any())

    @cached_property
    def has_room(self) -> bool:  # type: ignore[override]
        return bool(((self.lower < 0) & (self.upper > 0)).any())

    @cached_property
    def _is_capped(self) -> Mask:
        return np.isinf(self.upper) & (self.softness == 0)

    @cached_property
    def _is_floored(self) -> Mask:
        return np.isinf(self.lower) & (self.softness == 0)

    @cached_property
    def _damping(self) -> Array:
        return 1 / (1 + self.softness)

    @cached_property
    def is_square(self) -> bool:
        """Whether each entry costs a multiple of its square."""
        room = np.where(self.softness > 0, np.inf, 0.0)
        return bool((self.upper == room).all() and (self.lower == -room).all())

    def value(self, U: Array) -> float:
        if not self.is_sharp and self.is_square:
            return float(np.vdot(np.divide(U, self.softness, out=np.zeros(U.shape), where=self.softness > 0), U)) / 2
        slopes = np.where(U > 0, self.upper, self.lower)
        if not self.is_sharp:
            np.divide(U, self.softness, out=slopes, where=self.softness > 0)
            slopes = slopes.clip(self.lower, self.upper)
        if self.is_constraint:
            slopes[np.isinf(slopes)] = 0.0
        return float(np.vdot(slopes, U)) - self._conjugate(slopes)

    def prox(self, V: Array) -> Array:
        slopes = np.maximum(V if self.is_sharp else V * self._damping, self.lower)
        np.minimum(slopes, self.upper, out=slopes)
        return np.subtract(V, slopes, out=slopes)

    def scaled(self, factor: Array) -> "Entrywise":
        ends = self.lower * factor, self.upper * factor
        return Entrywise(np.minimum(*ends), np.maximum(*ends), self.softness / factor**2)

    def pooled(self, by_row: Array) -> Array:
        return by_row

    def dual_scale(self, Y: Array) -> float:
        ends = np.where(Y > 0, self.upper, self.lower)
        shares = np.divide(Y, ends, out=np.zeros(Y.shape), where=ends != 0)
        return 1 / max(float(shares.max()), 1.0)

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        Y = np.minimum(np.maximum(Y, self.lower), self.upper)
        return Y, self._conjugate(Y)

    def at_edge(self, Y: Array) -> Mask:
        stretched = Y * (1 + _NEAR)
        return (stretched <= self.lower) | (stretched >= self.upper)

    def violated(self, U: Array) -> Mask:
        return (self._is_capped & (U > 0)) | (self._is_floored & (U < 0))

    def _conjugate(self, Y: Array) -> float:
        return 0.0 if self.is_sharp else float(np.vdot(self.softness * Y, Y)) / 2


@dataclass(frozen=True, eq=False)
class GroupNorms(Atom):
    """Σ_g weights_g ‖U_g‖, where group g is a run of `sizes[g]` rows. The weights are positive."""

    sizes: Indices
    weights: Array

    @abstractmethod
    def _norms(self, U: Array) -> Array: ...

    @abstractmethod
    def _dual_norms(self, Y: Array) -> Array: ...

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    def _totals(self, by_row: Array) -> Array:
        return by_row if len(by_row) == len(self.sizes) else np.add.reduceat(by_row, self._starts)

    def _on_rows(self, by_group: Array) -> Array:
        return np.repeat(by_group, self.sizes)[:, None]

    def value(self, U: Array) -> float:
        return float(self.weights @ self._norms(U))

    def scaled(self, factor: Array) -> Self:
        by_row = np.broadcast_to(np.atleast_2d(factor)[:, 0], self.sizes.sum())
        return replace(self, weights=self.weights * np.abs(by_row[self._starts]))

    def pooled(self, by_row: Array) -> Array:
        return np.repeat(self._totals(by_row) / self.sizes, self.sizes)

    def dual_scale(self, Y: Array) -> float:
        return 1 / max(float((self._dual_norms(Y) / self.weights).max()), 1.0)

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        return Y / self._on_rows(np.maximum(self._dual_norms(Y) / self.weights, 1.0)), 0.0


class TwoNorms(GroupNorms):
    def _norms(self, U: Array) -> Array:
        return np.sqrt(self._totals(np.einsum("ij,ij->i", U, U)))

    def _dual_norms(self, Y: Array) -> Array:
        return self._norms(Y)

    def prox(self, V: Array) -> Array:
        return V * self._on_rows(1 - self.weights / np.maximum(self._norms(V), self.weights))


class MaxNorms(GroupNorms):
    def _norms(self, U: Array) -> Array:
        return np.maximum.reduceat(np.abs(U).max(axis=1), self._starts)

    def _dual_norms(self, Y: Array) -> Array:
        return self._totals(np.abs(Y).sum(axis=1))

    def prox(self, V: Array) -> Array:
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
            levels = np.maximum(levels, (totals - self.weights) / np.maximum(counts, 1))


@dataclass(frozen=True, eq=False)
class SparseGroup(Atom):
    """Absolute values and 2-norms of the same matrix. The proximal map of the sum is one's after the other's."""

    entries: Entrywise
    groups: "TwoNorms | Transposed"

    def value(self, U: Array) -> float:
        return self.entries.value(U) + self.groups.value(U)

    def prox(self, V: Array) -> Array:
        return self.groups.prox(self.entries.prox(V))

    def scaled(self, factor: Array) -> "SparseGroup":
        return SparseGroup(self.entries.scaled(factor), self.groups.scaled(factor))

    def pooled(self, by_row: Array) -> Array:
        return self.groups.pooled(by_row)

    def dual_scale(self, Y: Array) -> float:
        """The groups must take whatever the entries cannot."""
        return self.groups.dual_scale(self.entries.prox(Y))

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        rest = self.entries.prox(Y)
        return Y - rest + self.groups.dual_point(rest, U)[0], 0.0


@dataclass(frozen=True, eq=False)
class Nuclear(Atom):
    """The nuclear norm: weight · the sum of the singular values."""

    weight: float

    def value(self, U: Array) -> float:
        return self.weight * float(np.linalg.svd(U, compute_uv=False).sum()) if U.any() else 0.0

    def prox(self, V: Array) -> Array:
        if len(V) < V.shape[1]:
            return self.prox(V.T).T
        squares, directions = np.linalg.eigh(V.T @ V)  # half the time of an SVD
        if self.weight**2 < _GRAM_IS_ACCURATE * squares[-1]:
            left, values, right = np.linalg.svd(V, full_matrices=False)
            return (left * np.maximum(values - self.weight, 0.0)) @ right
        kept = squares > self.weight**2
        directions = directions[:, kept]
        return (V @ directions * (1 - self.weight / np.sqrt(squares[kept]))) @ directions.T

    def scaled(self, factor: Array) -> "Nuclear":
        return Nuclear(self.weight * abs(float(np.ravel(factor)[0])))

    def dual_scale(self, Y: Array) -> float:
        gram = Y @ Y.T if len(Y) < Y.shape[1] else Y.T @ Y
        return self.weight / max(np.sqrt(np.linalg.eigvalsh(gram)[-1]), self.weight)

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        """The certificate has already scaled Y into the domain, and a second look would cost as much again."""
        return Y, 0.0


@dataclass(frozen=True, eq=False)
class UsersAtom(Atom):
    """A user's weight · function(factor · U). `proximal(V, step)` is the proximal map of step · function."""

    function: Callable[[Array], float]
    proximal: Callable[[Array, float], Array]
    weight: float
    factor: float = 1.0

    has_room = False  # for all that is known

    def value(self, U: Array) -> float:
        return self.weight * self.function(self.factor * U)

    def prox(self, V: Array) -> Array:
        return self.proximal(self.factor * V, self.weight * self.factor**2) / self.factor

    def scaled(self, factor: Array) -> "UsersAtom":
        return replace(self, factor=self.factor * float(np.ravel(factor)[0]))

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        """A proximal step gives a point with a known subgradient. After long steps, that is Y if it can be."""
        step = _LONG_STEP * float(np.linalg.norm(U) or 1.0) / float(np.linalg.norm(Y) or 1.0)
        stretched = replace(self, weight=step * self.weight)
        for _ in range(_LONG_STEPS):
            start = U
            U = stretched.prox(start + step * Y)
        subgradient = Y + (start - U) / step
        return subgradient, float(np.vdot(subgradient, U)) - self.value(U)


@dataclass(frozen=True, eq=False)
class Transposed(Atom):
    """U ↦ inner(U'): norms by column."""

    inner: GroupNorms

    @property
    def varies_by_column(self) -> bool:  # type: ignore[override]
        return bool((self.inner.sizes == 1).all())

    def value(self, U: Array) -> float:
        return self.inner.value(U.T)

    def prox(self, V: Array) -> Array:
        return self.inner.prox(V.T).T

    def scaled(self, factor: Array) -> "Transposed":
        return Transposed(self.inner.scaled(np.transpose(factor)))

    def dual_scale(self, Y: Array) -> float:
        return self.inner.dual_scale(Y.T)

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        return self.inner.dual_point(Y.T, U.T)[0].T, 0.0


@dataclass(frozen=True, eq=False)
class Padded(Atom):
    """The atom `inner` of the first `width` columns. The others cost nothing."""

    inner: Atom
    width: int

    @property
    def has_room(self) -> bool:  # type: ignore[override]
        return self.inner.has_room

    def value(self, U: Array) -> float:
        return self.inner.value(U[:, : self.width])

    def prox(self, V: Array) -> Array:
        return np.hstack([self.inner.prox(V[:, : self.width]), V[:, self.width :]])

    def scaled(self, factor: Array) -> "Padded":
        return Padded(self.inner.scaled(np.atleast_2d(factor)[:, : self.width]), self.width)

    def pooled(self, by_row: Array) -> Array:
        return self.inner.pooled(by_row)

    def dual_scale(self, Y: Array) -> float:
        return self.inner.dual_scale(Y[:, : self.width])

    def dual_point(self, Y: Array, U: Array) -> tuple[Array, float]:
        point = np.zeros(Y.shape)
        point[:, : self.width], conjugate = self.inner.dual_point(Y[:, : self.width], U[:, : self.width])
        return point, conjugate

    def at_edge(self, Y: Array) -> Mask:
        edges = np.ones(Y.shape, bool)
        inner = self.inner.at_edge(Y[:, : self.width])
        edges[:, : self.width] = False if inner is None else inner
        return edges
