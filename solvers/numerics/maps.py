"""Linear maps x ↦ xB from k inputs to m outputs, kept as factors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..errors import NoMatrixError
from .memory import require_memory

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def columns_of(x: Array, columns: Indices) -> Array:
    """x[..., columns], which is no copy if those are all of them in order."""
    are_all = len(columns) == x.shape[-1] and np.array_equal(columns, np.arange(len(columns)))
    return x if are_all else x[..., columns]


class LinearMap(ABC):
    """A k × m matrix B that need not be stored."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and outputs, (k, m)."""

    @property
    def is_linear(self) -> bool:
        """Whether it is a matrix. Forecast proportions and a user's function are not."""
        return True

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Compute xB, for x with k columns."""

    def near(self, x: Array) -> "LinearMap":
        """The map that holds about the k values x. It is a matrix if this one only chooses its weights by them."""
        return self

    def dense(self) -> Array:
        """B itself, if it fits in memory."""
        if not self.is_linear:
            raise NoMatrixError(
                "Forecast proportions, functions and Auto on several models are not linear in the forecasts, so they "
                "have no coef_."
            )
        k, m = self.shape
        require_memory(24.0 * k * max(k, m), f"The {k:,} × {m:,} coefficient matrix", "reconcile() works without it.")
        return self.multiplied_out()

    def multiplied_out(self) -> Array:
        """B as a new array, without the checks of `dense`."""
        return self.apply(np.eye(self.shape[0]))

    def used_rows(self) -> tuple[Indices, Array]:
        """Some rows of B, outside which it is zero, and their values as a new array."""
        return np.arange(self.shape[0]), self.multiplied_out()

    def used_inputs(self) -> Indices:
        """The rows of B that the map can read."""
        return np.arange(self.shape[0])


@dataclass(frozen=True, eq=False)
class Dense(LinearMap):
    """A solution that is already a plain matrix, such as bounded forecasts."""

    matrix: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.matrix), self.matrix.shape[1]

    def apply(self, x: Array) -> Array:
        return x @ self.matrix

    def dense(self) -> Array:
        return self.matrix


@dataclass(frozen=True, eq=False)
class Factored(LinearMap):
    """B[rows] = left · diag(middle) · right, and zero elsewhere. An absent factor is the identity."""

    n_inputs: int
    rows: Indices
    left: Array
    middle: Array | None = None
    right: Array | None = None

    @classmethod
    def from_dense(cls, B: Array) -> "Factored":
        rows = np.flatnonzero(B.any(axis=1))
        return cls(len(B), rows, B[rows])

    @property
    def shape(self) -> tuple[int, int]:
        last = self.left if self.right is None else self.right
        return self.n_inputs, last.shape[1]

    def apply(self, x: Array) -> Array:
        return self._times_rest(columns_of(x, self.rows) @ self.left)

    def used_inputs(self) -> Indices:
        return np.sort(self.rows)

    def multiplied_out(self) -> Array:
        B = np.zeros(self.shape)
        B[self.rows] = self._times_rest(self.left)
        return B

    def used_rows(self) -> tuple[Indices, Array]:
        values = self._times_rest(self.left)
        return self.rows, values.copy() if values is self.left else values

    def _times_rest(self, z: Array) -> Array:
        if self.middle is not None:
            z = z * self.middle
        return z if self.right is None else z @ self.right


@dataclass(frozen=True, eq=False)
class Rescaled(LinearMap):
    """A map found on scaled data, in the data's units: diag(1/input_scale) · B · diag(output_scale).

    Input i of the inner map is input `columns[i]` of this one.
    """

    inner: LinearMap
    n_inputs: int
    columns: Indices
    input_scale: Array
    output_scale: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_inputs, self.inner.shape[1]

    def apply(self, x: Array) -> Array:
        x = columns_of(x, self.columns)
        y = self.inner.apply(x if (self.input_scale == 1).all() else x / self.input_scale)
        return y if (self.output_scale == 1).all() else y * self.output_scale

    def used_inputs(self) -> Indices:
        return self.columns[self.inner.used_inputs()]

    def multiplied_out(self) -> Array:
        rows, scaled = self.inner.used_rows()
        scaled *= self.output_scale
        scaled /= self.input_scale.take(rows)[:, None]
        inputs = self.columns.take(rows)
        if len(inputs) == self.n_inputs and (np.diff(inputs) > 0).all():
            return scaled
        B = np.zeros((self.n_inputs, scaled.shape[1]))
        B[inputs] = scaled
        return B


@dataclass(frozen=True, eq=False)
class Sparse(LinearMap):
    matrix: sparse.csr_array

    @classmethod
    def selecting(cls, columns: Indices, n_inputs: int, weights: Array | None = None) -> "Sparse":
        """Output i is input `columns[i]`, times its weight."""
        values = np.ones(len(columns)) if weights is None else weights
        return cls(sparse.csr_array((values, (columns, np.arange(len(columns)))), (n_inputs, len(columns))))

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def apply(self, x: Array) -> Array:
        return x @ self.matrix

    def multiplied_out(self) -> Array:
        return self.matrix.toarray()

    def used_inputs(self) -> Indices:
        return np.flatnonzero(np.diff(self.matrix.indptr))


@dataclass(frozen=True, eq=False)
class Product(LinearMap):
    """One map after another."""

    first: LinearMap
    second: LinearMap

    @property
    def shape(self) -> tuple[int, int]:
        return self.first.shape[0], self.second.shape[1]

    @property
    def is_linear(self) -> bool:
        return self.first.is_linear and self.second.is_linear

    def apply(self, x: Array) -> Array:
        return self.second.apply(self.first.apply(x))

    def near(self, x: Array) -> LinearMap:
        if self.second.is_linear:
            return Product(self.first.near(x), self.second)
        return Product(self.first.near(x), self.second.near(self.first.apply(x)))

    def multiplied_out(self) -> Array:
        if isinstance(self.first, Sparse):
            return self.first.matrix @ self.second.multiplied_out()
        return self.second.apply(self.first.multiplied_out())

    def used_inputs(self) -> Indices:
        if isinstance(self.first, Sparse):
            return Sparse(self.first.matrix[:, self.second.used_inputs()]).used_inputs()
        return self.first.used_inputs()


@dataclass(frozen=True, eq=False)
class Sum(LinearMap):
    """A weighted sum of maps."""

    terms: tuple[LinearMap, ...]
    weights: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.terms[0].shape

    @property
    def is_linear(self) -> bool:
        return all(term.is_linear for term in self.terms)

    def apply(self, x: Array) -> Array:
        total = np.multiply(self.weights[0], self.terms[0].apply(x), order="C")
        for term, weight in zip(self.terms[1:], self.weights[1:], strict=True):
            total += weight * term.apply(x)
        return total

    def near(self, x: Array) -> LinearMap:
        return Sum(tuple(term.near(x) for term in self.terms), self.weights)

    def used_inputs(self) -> Indices:
        return np.unique(np.concatenate([term.used_inputs() for term in self.terms]))


def product_of(*factors: ArrayLike | sparse.sparray) -> LinearMap:
    """The product of dense or sparse matrices, kept as its factors, so that a large B is never formed.

    Parameters
    ----------
    *factors : array_like or sparse array
        From the first, with k rows, to the last, with m columns.

    Returns
    -------
    LinearMap
        A k × m map, which `Reconciler.learn` or a `Formula`'s function may return in place of B.

    Examples
    --------
    >>> product_of([[1.0], [0.0]], [[2.0, 3.0]]).dense()
    array([[2., 3.],
           [0., 0.]])
    """
    maps: list[LinearMap] = []
    for factor in factors:
        if sparse.issparse(factor):
            maps.append(Sparse(sparse.csr_array(factor, dtype=float)))
        else:
            maps.append(Factored.from_dense(np.asarray(factor, dtype=float)))
    return reduce(Product, maps)
