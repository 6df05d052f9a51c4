"""Regressions that are coherent by construction: they fit G, and forecast with SG.

T periods, k regressors, m series, n of them at the bottom. X is T × k, Y is T × m and coherent, S is m × n, and G is
n × k with columns G_j.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, LinearMap, summed
from ..numerics.memory import require_memory
from .base import PathProblem

if TYPE_CHECKING:
    import cvxpy as cp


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
    def penalty(self, G: Array) -> float: ...

    @abstractmethod
    def largest_lam(self) -> float:
        """The least λ at which G = 0 is optimal."""

    @abstractmethod
    def _penalty_expression(self, G: "cp.Variable", unit: Array) -> "cp.Expression":
        """The penalty of G · diag(unit)."""

    def objective(self, value: Array) -> float:
        errors = self.Y - self.X @ value.T @ self.S.T
        return float(np.sum(errors**2)) / (2 * len(errors)) + self.lam * self.penalty(value)

    def objective_scale(self) -> float:
        return float(np.sum(self.Y**2)) / (2 * len(self.Y))

    def pull(self, G: Array) -> Array:
        """The loss's negative gradient."""
        return ((self.Y - self.X @ G.T @ self.S.T) @ self.S).T @ self.X / len(self.X)

    def to_map(self, value: Array) -> LinearMap:
        return summed(value, self.S)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam". "F" holds the bottom series' fits."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        (n, k), T = self.shape, len(self.X)
        require_model_memory((T + 4.0) * k * n + T * self.S.nnz, self.description)
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)

        def state(X: Array, Y: Array, unit: Array, weight: float) -> cp.Problem:
            G, F = cp.Variable((n, k), name="G"), cp.Variable((T, n), name="F")
            objective = cp.sum_squares(Y - F @ self.S.T) / (2 * T) + lam * self._penalty_expression(G, unit)
            return cp.Problem(cp.Minimize(weight * objective), [F == X @ G.T])

        size = float(np.linalg.norm(self.Y)) or 1.0
        stiffness = np.linalg.norm(self.X, axis=0) + T * self.lam / size
        unit = 1 / np.where(stiffness > 0, stiffness, 1.0)
        twin = state(self.X * unit, self.Y / size, unit / size, 2 * T)
        return Statement(state(self.X, self.Y, np.ones(k), 1), twin, {"G": size * unit, "F": size})


@dataclass(frozen=True, eq=False, kw_only=True)
class EmpiricalLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_j w_j ‖G_j‖₂."""

    w: Array

    description = "the empirical lasso"
    kind = "conic"

    def penalty(self, G: Array) -> float:
        return float(self.w @ np.linalg.norm(G, axis=0))

    def largest_lam(self) -> float:
        return float(np.max(np.linalg.norm(self.pull(np.zeros(self.shape)), axis=0) / self.w))

    def _penalty_expression(self, G: "cp.Variable", unit: Array) -> "cp.Expression":
        import cvxpy as cp

        return (self.w * unit) @ cp.norm(G, 2, axis=0)

    def tidy(self, value: Array) -> Array:
        without = self.pull(value) + self.Q @ value * np.mean(self.X**2, axis=0)
        return value * (np.linalg.norm(without, axis=0) > self.lam * self.w)


@dataclass(frozen=True, eq=False)
class EntrywiseLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_ij |G_ij|."""

    description = "the lasso form of ERM"
    kind = "quadratic"

    def penalty(self, G: Array) -> float:
        return float(np.abs(G).sum())

    def largest_lam(self) -> float:
        return float(np.abs(self.pull(np.zeros(self.shape))).max())

    def _penalty_expression(self, G: "cp.Variable", unit: Array) -> "cp.Expression":
        import cvxpy as cp

        return cp.sum(cp.abs(G) @ unit)

    def tidy(self, value: Array) -> Array:
        without = self.pull(value) + value * np.outer(np.diag(self.Q), np.mean(self.X**2, axis=0))
        return value * (np.abs(without) > self.lam)
