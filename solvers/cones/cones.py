"""The kinds of cone, in Clarabel's layout. One object holds a run of cones of its kind.

A cone keeps its meaning under some changes of units. Each has a few head rows whose units are free, and the units of
its other rows follow from theirs. In  u·v ≥ ‖x‖²,  for example, the unit of x is the geometric mean of u's and v's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, Mask

_LEAST_ROOM = 1e-14  # of a dual value, in units near one
_LARGEST_DENSE_ORDER = 60  # of a semidefinite cone. Its stiffness has the fourth power of that many entries, ÷ 4.
_FREE = 1.0  # the room of a dual value that no cone limits


class Cones(ABC):
    @property
    @abstractmethod
    def sizes(self) -> Indices:
        """The number of rows of each cone."""

    @property
    def size(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owners(self) -> Indices:
        """The number of each row's cone."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    @abstractmethod
    def heads(self) -> Indices:
        """The rows whose units are free."""

    @property
    @abstractmethod
    def exponents(self) -> sparse.csr_array:
        """The matrix that gives the logarithm of each row's unit from those of the heads."""

    @property
    def frame(self) -> sparse.csr_array:
        """The orthogonal change of rows under which units are plain factors. It is its own inverse."""
        return sparse.eye_array(self.size, format="csr")

    def rescaling(self, log_units: Array) -> sparse.csr_array:
        """The map of each cone onto itself that divides its heads by these units. It acts on rows in `frame`."""
        return sparse.diags_array(np.exp(-(self.exponents @ log_units)), format="csr")

    @abstractmethod
    def in_dual(self, z: Array) -> Array:
        """Return z, or a point of the dual cones that is near it."""

    def stiffness(self, z: Array, s: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """H and V, such that a change δ of z with a small δ'(H + VV')δ stays in the dual cones.

        The slack s is the normal of the nearest boundary. So z can move freely across s, and along it by only z's.
        """
        z_lengths = np.sqrt(np.add.reduceat(z**2, self.starts))
        s_lengths = np.sqrt(np.add.reduceat(s**2, self.starts))
        normals = s / s_lengths.clip(min=_LEAST_ROOM)[self.owners]
        margins = np.add.reduceat(z * normals, self.starts).clip(min=_LEAST_ROOM)
        H = sparse.diags_array(1 / z_lengths.clip(min=_LEAST_ROOM)[self.owners], format="csr")
        V = sparse.csr_array((normals / np.sqrt(margins)[self.owners], (np.arange(self.size), self.owners)))
        return H, V


@dataclass(frozen=True, eq=False)
class _Scalars(Cones):
    count: int

    @property
    def sizes(self) -> Indices:
        return np.ones(self.count, np.intp)

    @property
    def heads(self) -> Indices:
        return np.arange(self.count)

    @property
    def exponents(self) -> sparse.csr_array:
        return sparse.eye_array(self.count, format="csr")


class Zero(_Scalars):
    """The zero cone, s = 0."""

    def in_dual(self, z: Array) -> Array:
        return z

    def stiffness(self, z: Array, s: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        return sparse.eye_array(self.count, format="csr") / _FREE, sparse.csr_array((self.count, 0))


class NonNegative(_Scalars):
    """The non-negative orthant, s ≥ 0."""

    def in_dual(self, z: Array) -> Array:
        return np.maximum(z, 0)

    def stiffness(self, z: Array, s: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        return sparse.diags_array(1 / z.clip(min=_LEAST_ROOM), format="csr"), sparse.csr_array((self.count, 0))


@dataclass(frozen=True, eq=False)
class SecondOrder(Cones):
    """The cones s₀ ≥ ‖s₁, s₂, ...‖. In a rotated one the first rows are u + v and u − v, and the heads u and v."""

    lengths: Indices
    is_rotated: Mask

    @property
    def sizes(self) -> Indices:
        return self.lengths

    @cached_property
    def heads(self) -> Indices:
        return np.sort(np.r_[self.starts, self.starts[self.is_rotated] + 1])

    @cached_property
    def exponents(self) -> sparse.csr_array:
        owners = self.owners[self.heads]
        return _geometric_means(self, np.where(self.is_rotated[owners], 0.5, 1.0))

    @cached_property
    def frame(self) -> sparse.csr_array:
        first = self.starts[self.is_rotated]
        root = np.sqrt(0.5)
        diagonal = np.ones(self.size)
        diagonal[first] = root
        diagonal[first + 1] = -root
        beside = sparse.csr_array((np.full(len(first), root), (first, first + 1)), shape=(self.size, self.size))
        return sparse.csr_array(sparse.diags_array(diagonal) + beside + beside.T)

    def in_dual(self, z: Array) -> Array:
        tails = z**2
        tails[self.starts] = 0
        z = z.copy()
        z[self.starts] = np.maximum(z[self.starts], np.sqrt(np.add.reduceat(tails, self.starts)))
        return z


@dataclass(frozen=True, eq=False)
class Power(Cones):
    """Π sᵢ^αᵢ ≥ |the last row|, with one array of weights α for each cone."""

    weights: list[Array]

    @cached_property
    def sizes(self) -> Indices:
        return np.array([len(each) + 1 for each in self.weights])

    @cached_property
    def heads(self) -> Indices:
        return np.delete(np.arange(self.size), self.starts + self.sizes - 1)

    @cached_property
    def exponents(self) -> sparse.csr_array:
        return _geometric_means(self, np.concatenate(self.weights))

    def in_dual(self, z: Array) -> Array:
        """The dual cone has zᵢ/αᵢ in place of sᵢ."""
        weights = np.concatenate(self.weights)
        z = z.copy()
        z[self.heads] = np.maximum(z[self.heads], 0)
        factors = np.ones(self.size, z.dtype)
        factors[self.heads] = (z[self.heads] / weights) ** weights
        limits = np.multiply.reduceat(factors, self.starts)
        last = self.starts + self.sizes - 1
        z[last] = np.clip(z[last], -limits, limits)
        return z


@dataclass(frozen=True, eq=False)
class Exponential(Cones):
    """The exponential cones, s₁ exp(s₀/s₁) ≤ s₂."""

    count: int

    @property
    def sizes(self) -> Indices:
        return np.full(self.count, 3)

    @property
    def heads(self) -> Indices:
        return np.delete(np.arange(self.size), self.starts)

    @cached_property
    def exponents(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.count), [[1, 0], [1, 0], [0, 1]]))

    def rescaling(self, log_units: Array) -> sparse.csr_array:
        """To divide s₂ by more than s₁ is to subtract from the exponent."""
        shifts = (log_units[::2] - log_units[1::2]) * np.exp(-log_units[::2])
        shifting = sparse.csr_array((shifts, (self.starts, self.starts + 1)), shape=(self.size, self.size))
        return sparse.csr_array(super().rescaling(log_units) + shifting)

    def in_dual(self, z: Array) -> Array:
        """The dual cone is z₁ ≥ z₀ − z₀ log(−z₀/z₂), with z₀ ≤ 0 ≤ z₂."""
        first, second, third = z.reshape(-1, 3).T
        third = np.maximum(third, 0)
        first = np.where(third > 0, np.minimum(first, 0), 0)
        ratios = np.divide(-first, third, out=np.ones_like(first), where=first < 0)
        second = np.maximum(second, first - first * np.log(ratios))
        return np.column_stack([first, second, third]).ravel()


@dataclass(frozen=True, eq=False)
class Semidefinite(Cones):
    """One symmetric matrix with no negative eigenvalue. Its rows are a triangle, with √2 on those off the diagonal."""

    order: int

    @property
    def sizes(self) -> Indices:
        return np.array([self.order * (self.order + 1) // 2])

    @cached_property
    def _places(self) -> tuple[Indices, ...]:
        return np.tril_indices(self.order)

    @cached_property
    def _factors(self) -> Array:
        return np.where(np.equal(*self._places), 1.0, np.sqrt(2))

    @cached_property
    def heads(self) -> Indices:
        return np.flatnonzero(np.equal(*self._places))

    @cached_property
    def exponents(self) -> sparse.csr_array:
        rows = np.tile(np.arange(self.size), 2)
        return sparse.csr_array((np.full(len(rows), 0.5), (rows, np.concatenate(self._places))))

    def in_dual(self, z: Array) -> Array:
        z = z.copy()
        z[self.heads] -= min(np.linalg.eigvalsh(self._matrix(z))[0], 0.0)
        return z

    def stiffness(self, z: Array, s: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """In the basis of z's eigenvectors, entry (i, j) has as much room as eigenvalues i and j together."""
        if self.order > _LARGEST_DENSE_ORDER:
            return super().stiffness(z, s)
        values, Q = np.linalg.eigh(self._matrix(z))
        i, j = self._places
        basis = (Q[np.ix_(i, i)] * Q[np.ix_(j, j)] + Q[np.ix_(i, j)] * Q[np.ix_(j, i)]) / 2
        basis *= np.outer(self._factors, self._factors)
        room = (values[i] + values[j]).clip(min=_LEAST_ROOM * max(values[-1], 1.0))
        return sparse.csr_array(basis / room @ basis.T), sparse.csr_array((self.size, 0))

    def _matrix(self, z: Array) -> Array:
        """The matrix of z. Only its lower triangle is filled, which is all that NumPy reads."""
        matrix = np.zeros((self.order, self.order))
        matrix[self._places] = z / self._factors
        return matrix


def _geometric_means(cones: Cones, weights: Array) -> sparse.csr_array:
    """The exponents by which each row that is no head has the weighted geometric mean of its cone's heads' units."""
    heads = cones.heads
    numbers = np.arange(len(heads))
    tails = np.delete(np.arange(cones.size), heads)
    own = sparse.csr_array((np.ones(len(heads)), (heads, numbers)), shape=(cones.size, len(heads)))
    cone_of_tail = sparse.csr_array(
        (np.ones(len(tails)), (tails, cones.owners[tails])), shape=(cones.size, len(cones.sizes))
    )
    heads_of_cone = sparse.csr_array((weights, (cones.owners[heads], numbers)))
    return sparse.csr_array(own + cone_of_tail @ heads_of_cone)
