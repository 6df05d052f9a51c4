"""A statement as the splitting backend sees it: a sum of terms f(LZR + C) in one matrix Z, and linear equalities."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..numerics.maps import Array, Indices
from .atoms import Atom

ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Image:
    """Z ↦ left · Z · right + offset."""

    left: Array
    right: Array
    offset: Array

    def at(self, Z: Array) -> Array:
        return self.linear(Z) + self.offset

    def linear(self, Z: Array) -> Array:
        Z = Z if self._is_plain[1] else Z @ self.right
        return Z if self._is_plain[0] else self.left @ Z

    def adjoint(self, Y: Array) -> Array:
        Y = Y if self._is_plain[0] else self.left.T @ Y
        return Y if self._is_plain[1] else Y @ self.right.T

    def adjoint_magnitude(self, Y: Array) -> Array:
        """What the adjoint would be if nothing in it cancelled."""
        Y = np.abs(Y) if self._is_plain[0] else np.abs(self.left.T) @ np.abs(Y)
        return Y if self._is_plain[1] else Y @ np.abs(self.right.T)

    @cached_property
    def _is_plain(self) -> list[bool]:
        """Which of the two factors are the identity."""
        return [
            len(A) == A.shape[1] == np.count_nonzero(A) and (A.diagonal() == 1).all() for A in (self.left, self.right)
        ]

    @cached_property
    def entries(self) -> tuple[Indices, Indices, Array] | None:
        """The rows, columns and factors of the entries of Z that it picks, if picking and scaling is all it does."""
        left = self.left != 0
        right = self.right != 0
        if (left.sum(axis=1) > 1).any() or (right.sum(axis=0) > 1).any():
            return None
        factors = np.outer(self.left.sum(axis=1), self.right.sum(axis=0))
        return left.argmax(axis=1), right.argmax(axis=0), factors


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a constraint of the statement went: its entries are `scale` times the image's entries at `places`."""

    constraint: int
    places: Indices
    scale: Array
    left_out: Array  # the constants of the entries whose bounds are out of reach, and 0 elsewhere

    def excess(self, U: Array) -> Array:
        """The constraint's entries, from the image's."""
        return U.ravel()[self.places] * self.scale + self.left_out

    def dual(self, Y: Array) -> Array:
        """The constraint's multipliers, from the image's."""
        return np.divide(Y.ravel()[self.places], self.scale, out=np.zeros(self.places.shape), where=self.scale != 0)


@dataclass(frozen=True, eq=False)
class Term:
    atom: Atom
    image: Image
    origin: Origin | None = None  # if it is a constraint

    def value(self, Z: Array) -> float:
        return self.atom.value(self.image.at(Z))


@dataclass(eq=False)
class Model:
    """min over Z of  constant + ⟨gradient, Z⟩ + Σ ½‖square‖²_F + Σ terms,  where each of `equalities` is zero."""

    gradient: Array
    constant: float = 0.0
    squares: list[Image] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    equalities: list[Term] = field(default_factory=list)

    def parts(self, Z: Array) -> Array:
        """The summands of the objective."""
        squares = [np.sum(square.at(Z) ** 2) / 2 for square in self.squares]
        others = [term.value(Z) for term in self.terms if term.origin is None]
        return np.array([self.constant, np.vdot(self.gradient, Z), *squares, *others])

    def objective(self, Z: Array) -> float:
        return float(self.parts(Z).sum())


def ratio(A: Array, B: Array) -> float | None:
    """The number a with A = aB, if there is one."""
    if A.shape != B.shape or not B.any():
        return None
    if A is B:
        return 1.0
    largest = np.abs(B).argmax()
    factor = float(A.flat[largest] / B.flat[largest])
    return factor if (np.abs(A - factor * B) <= ROUNDING * np.abs(A)).all() else None


def outer_factors(A: Array) -> tuple[Array, Array] | None:
    """A column and a row whose product is A, if there are any."""
    if A.size and A.min() == A.max():
        return A[:, :1], np.ones((1, A.shape[1]))
    i, j = np.unravel_index(np.abs(A).argmax(), A.shape)
    column = A[:, [j]]
    row = A[[i]] / (A[i, j] or 1.0)
    return (column, row) if (np.abs(A - column * row) <= ROUNDING * np.abs(A)).all() else None


def is_diagonal(A: Array) -> bool:
    return len(A) == A.shape[1] and not A[0, 1:].any() and np.count_nonzero(A) == np.count_nonzero(A.diagonal())


def times(A: Array, B: Array) -> Array:
    """A @ B. A penalty's factors are mostly diagonal, and then only scale the other's rows or columns."""
    if A.size and is_diagonal(A):
        return A.diagonal()[:, None] * B
    return A * B.diagonal() if B.size and is_diagonal(B) else A @ B
