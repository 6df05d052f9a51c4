"""Regressions that are coherent by construction: they fit G, and forecast with SG.

T periods, k regressors, m series, n of them at the bottom. X is T × k, Y is T × m and coherent, S is m × n, and G is
n × k with columns G_j.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, LinearMap, product_of
from ..numerics.memory import require_memory
from .base import PathProblem, Units
from .least_squares import coefficient_units


@dataclass(frozen=True, eq=False)
class BottomRegression(PathProblem):
    """The loss ‖Y − XG'S'‖²_F / 2T, to which a subclass adds a norm. `bottom` lists S's rows that form the identity."""

    X: Array
    Y: Array
    S: sparse.csr_array
    bottom: Indices
    lam: float = 0.0

    variable = "G"

    @property
    def shape(self) -> tuple[int, int]:
        return self.S.shape[1], self.X.shape[1]

    @property
    def multiplications(self) -> float:
        return float(self.X.size * len(self.bottom))

    @cached_property
    def Q(self) -> Array:
        """S'S."""
        n = len(self.bottom)
        require_memory(40.0 * n * max(self.shape), self.description.capitalize(), "IComb's lasso needs far less.")
        return (self.S.T @ self.S).toarray()

    @abstractmethod
    def penalty(self, G: Array) -> float:
        """The norm that λ multiplies."""

    @abstractmethod
    def largest_lam(self) -> float:
        """The least λ at which G = 0 is optimal."""

    def objective(self, value: Array) -> float:
        errors = self.Y - self.X @ value.T @ self.S.T
        return float(np.sum(errors**2)) / (2 * len(errors)) + self.lam * self.penalty(value)

    def objective_scale(self) -> float:
        return float(np.sum(self.Y**2)) / (2 * len(self.Y))

    def units(self) -> Units:
        return Units({"G": coefficient_units(self.X, self.Y, self.lam)}, self.objective_scale() or 1.0)

    def pull(self, G: Array) -> Array:
        """The loss's negative gradient."""
        errors = self.Y - self.X @ G.T @ self.S.T
        return (errors @ self.S).T @ self.X / len(self.X)

    def to_map(self, value: Array) -> LinearMap:
        return product_of(value.T, self.S.T)

    def from_map(self, linear: LinearMap) -> Array:
        return linear.dense()[:, self.bottom].T
