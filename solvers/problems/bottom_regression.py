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

from ..numerics.maps import Array, Indices, LinearMap, product_of
from ..numerics.memory import require_memory
from .base import PathProblem, Units
from .least_squares import coefficient_units

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement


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
        """The dense matrix S'S."""
        n = len(self.bottom)
        require_memory(40.0 * n * max(self.shape), self.description.capitalize(), "IComb's lasso needs far less.")
        return (self.S.T @ self.S).toarray()

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam". `var_dict["F"]` gives XG'."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .statement import Statement

        G = cp.Variable(self.shape, name="G")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        loss = cp.sum_squares(self.Y - self.X @ G.T @ self.S.T) / (2 * len(self.Y))
        penalty = self._penalty_term(G)
        return Statement(cp.Minimize(loss + lam * penalty), [], self, {"F": self.X @ G.T})

    @abstractmethod
    def _penalty_term(self, G: "cp.Variable") -> "cp.Expression":
        """The norm that λ multiplies, in cvxpy."""

    @abstractmethod
    def penalty(self, G: Array) -> float:
        """That norm's value at G."""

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


@dataclass(frozen=True, eq=False, kw_only=True)
class EmpiricalLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_j w_j ‖G_j‖₂.

    Parameters
    ----------
    X : ndarray of shape (T, k)
    Y : ndarray of shape (T, m)
    S : sparse array of shape (m, n)
    bottom : ndarray of shape (n,)
        The rows of S that form the identity.
    lam : float
    w : ndarray of shape (k,)

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> problem = EmpiricalLasso(fitted, actual, hierarchy.S, hierarchy.bottom, w=np.ones(3))
    >>> solve(problem.at(0.9 * problem.largest_lam())).map.used_inputs()
    array([0])
    """

    w: Array

    description = "the empirical lasso"
    kind = "conic"

    def _penalty_term(self, G: "cp.Variable") -> "cp.Expression":
        import cvxpy as cp

        return self.w @ cp.norm(G, 2, axis=0)

    def penalty(self, G: Array) -> float:
        return float(self.w @ np.linalg.norm(G, axis=0))

    def largest_lam(self) -> float:
        return float(np.max(np.linalg.norm(self.pull(np.zeros(self.shape)), axis=0) / self.w))

    def tidy(self, value: Array) -> Array:
        pull_without_column = self.pull(value) + self.Q @ value * np.mean(self.X**2, axis=0)
        return value * (np.linalg.norm(pull_without_column, axis=0) > self.lam * self.w)


@dataclass(frozen=True, eq=False)
class EntrywiseLasso(BottomRegression):
    """min over G of  ‖Y − XG'S'‖²_F / 2T + λ Σ_ij |G_ij|.

    Parameters
    ----------
    X, Y, S, bottom, lam
        As in `EmpiricalLasso`: X is T × k, Y is T × m and S is m × n.

    References
    ----------
    Ben Taieb and Koo (2019), "Regularized regression for hierarchical forecasting without unbiasedness conditions".

    Examples
    --------
    >>> solve(EntrywiseLasso(fitted, actual, hierarchy.S, hierarchy.bottom, lam=1.0)).report.backend
    'active_set'
    """

    description = "the lasso form of ERM"
    kind = "quadratic"

    def _penalty_term(self, G: "cp.Variable") -> "cp.Expression":
        import cvxpy as cp

        return cp.sum(cp.abs(G))

    def penalty(self, G: Array) -> float:
        return float(np.abs(G).sum())

    def largest_lam(self) -> float:
        return float(np.abs(self.pull(np.zeros(self.shape))).max())

    def tidy(self, value: Array) -> Array:
        pull_without_entry = self.pull(value) + value * np.outer(np.diag(self.Q), np.mean(self.X**2, axis=0))
        return value * (np.abs(pull_without_entry) > self.lam)
