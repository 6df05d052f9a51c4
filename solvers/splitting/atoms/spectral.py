"""Functions of a matrix's singular values or eigenvalues. The proximal map acts on those, and keeps the vectors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics.maps import Array
from .base import Grouped, Shrinkage, Step
from .norms import MaxNorms

_GRAM_IS_ACCURATE = 1e-4  # a singular value, as a share of the largest


@dataclass(frozen=True, eq=False)
class SingularValues(Grouped):
    """weight · a norm of the singular values."""

    weight: float

    ignores_rotation = True
    has_conjugate = True

    @abstractmethod
    def _norm(self, values: Array) -> float: ...

    @abstractmethod
    def _dual_norm(self, Y: Array) -> float: ...

    @abstractmethod
    def _shrunk(self, values: Array, cut: float) -> tuple[Array, float]:
        """The proximal map of cut · the norm, and the singular value at which it has its kink."""

    def values(self, U: Array) -> Array:
        return np.array(
            [self.weight * self._norm(np.linalg.svd(U, compute_uv=False).astype(float)) if U.any() else 0.0]
        )

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        if len(V) < V.shape[1]:
            return self.prox(V.T, step).T
        squares, directions = np.linalg.eigh(V.T @ V)  # half the time of an SVD
        values = np.sqrt(squares.clip(min=np.finfo(float).tiny))
        shrunk, kink = self._shrunk(values, self.weight * np.ravel(step)[0])
        if 0 < kink < _GRAM_IS_ACCURATE * values[-1]:
            return self.shrinkage(V).point(np.ravel(step))
        kept = shrunk > 0
        changed = shrunk < values
        if kept.sum() <= changed.sum():
            return (V @ directions[:, kept] * (shrunk / values)[kept]) @ directions[:, kept].T
        return V - (V @ directions[:, changed] * (1 - shrunk / values)[changed]) @ directions[:, changed].T

    def shrinkage(self, V: Array) -> Shrinkage:
        left, values, right = np.linalg.svd(V, full_matrices=False)

        def shrunk(steps: Array) -> Array:
            return self._shrunk(values, self.weight * steps[0])[0]

        def point(steps: Array) -> Array:
            new = shrunk(steps)
            return V if np.array_equal(new, values) else (left * new) @ right

        return Shrinkage(point, lambda steps: np.array([self.weight * self._norm(shrunk(steps))]))

    def scaled(self, factor: Array) -> Self:
        return replace(self, weight=self.weight * abs(float(np.ravel(factor)[0])))

    def dual_scale(self, Y: Array) -> float:
        return self.weight / max(self._dual_norm(Y), self.weight)

    def dual_point(self, Y: Array) -> tuple[Array, float]:
        """Scaling has brought Y into the domain, and a second look would cost as much again."""
        return Y, 0.0


class Nuclear(SingularValues):
    """The nuclear norm: the sum of the singular values."""

    def _norm(self, values: Array) -> float:
        return float(values.sum())

    def _dual_norm(self, Y: Array) -> float:
        gram = Y @ Y.T if len(Y) < Y.shape[1] else Y.T @ Y
        return float(np.sqrt(np.linalg.eigvalsh(gram)[-1]))

    def _shrunk(self, values: Array, cut: float) -> tuple[Array, float]:
        return np.maximum(values - cut, 0.0), cut


class Spectral(SingularValues):
    """The spectral norm: the largest singular value."""

    def _norm(self, values: Array) -> float:
        return float(values.max())

    def _dual_norm(self, Y: Array) -> float:
        return float(np.linalg.svd(Y, compute_uv=False).sum())

    def _shrunk(self, values: Array, cut: float) -> tuple[Array, float]:
        clipped = MaxNorms(np.ones(1, np.intp), np.array([cut])).prox(values[None, :])[0]
        return clipped, float(clipped.max())


@dataclass(frozen=True, eq=False)
class Eigenvalues(Grouped):
    """A function of the eigenvalues of (U + U')/2. `inner` takes them as one row and one group, in any order."""

    inner: Grouped

    def values(self, U: Array) -> Array:
        return self.inner.values(np.array([np.linalg.eigvalsh((U + U.T) / 2)]))

    def prox(self, V: Array, step: Step = 1.0) -> Array:
        return self.shrinkage(V).point(np.ravel(step))

    def shrinkage(self, V: Array) -> Shrinkage:
        values, vectors = np.linalg.eigh((V + V.T) / 2)
        inner = self.inner.shrinkage(values[None, :])
        return Shrinkage(lambda steps: V + (vectors * (inner.point(steps) - values)) @ vectors.T, inner.values)

    def scaled(self, factor: Array) -> "Eigenvalues":
        return Eigenvalues(self.inner.scaled(np.atleast_2d(factor)[:1, :1]))
