"""The penalised methods as one optimisation problem, stated and solved apart from the code that it checks.

    min over V of  ½‖Y − XVR‖²_F + Σ_j [ t_j ‖V_j‖ + ridge_j/2 ‖V_j‖₂² ],  perhaps subject to S'V = I

V is B or G'. ‖V_j‖ is the 2-norm of row j, its 1-norm, or (as `norm` 0) whether it is non-zero.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import null_space

from ..arrays import Array, Mask
from .formulas import mint

_PRECISE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)


@dataclass(frozen=True, eq=False)
class Program:
    X: Array
    Y: Array
    R: Array
    t: Array
    norm: int = 2
    ridge: Array | float = 0.0
    S: Array | None = None
    W: Array | None = None  # if V must be MinT's on the rows that it keeps

    def objective(self, V: Array) -> float:
        norms = V.any(axis=1) if self.norm == 0 else np.linalg.norm(V, self.norm, axis=1)
        ridge = np.sum(self.ridge * np.sum(V**2, axis=1))
        return float(np.sum((self.Y - self.X @ V @ self.R) ** 2) / 2 + self.t @ norms + ridge / 2)

    def excess(self, V: Array) -> float:
        """The excess of V's objective over the optimum, as a share of that objective."""
        return 1 - self.objective(self.minimiser) / self.objective(V)

    @cached_property
    def minimiser(self) -> Array:
        if self.norm:
            return self._by_clarabel()
        subsets = map(np.array, product([False, True], repeat=len(self.t)))
        return min(map(self._on_subset, filter(self._is_allowed, subsets)), key=self.objective)

    def pull(self, V: Array) -> Array:
        """The smooth part's negative gradient."""
        return self.X.T @ (self.Y - self.X @ V @ self.R) @ self.R.T - (self.ridge * V.T).T

    def kkt_residual(self, V: Array) -> float:
        """The pull must equal t_j in V_j's direction where V_j is not zero, and be at most t_j where it is."""
        pull = self.pull(V)
        size = np.abs(self.pull(0 * V)).max() if self.S is None else self.t.max()
        t = self.t[:, None]
        lengths = np.abs(V) if self.norm == 1 else np.linalg.norm(V, axis=1, keepdims=True)
        active = lengths > 0
        unmet = pull - t * V / np.where(active, lengths, 1.0)
        if self.S is not None:
            rows = active[:, 0]
            unmet -= self.S @ np.linalg.lstsq(self.S[rows], unmet[rows])[0]
        breach = np.abs(unmet) if self.norm == 1 else np.linalg.norm(unmet, axis=1, keepdims=True)
        return float(np.max(breach - t * ~active, initial=0.0) / size)

    def _by_clarabel(self) -> Array:
        import cvxpy as cp

        unit = 1.0 if self.S is not None else np.abs(self.Y).max() / np.abs(self.X).max()
        scale = 1.0 if self.S is not None else np.linalg.norm(self.Y)
        V = unit * cp.Variable((len(self.t), len(self.R)))
        objective = cp.sum_squares((self.Y - self.X @ V @ self.R) / scale) / 2
        objective += self.t * unit / scale**2 @ cp.norm(V / unit, self.norm, axis=1)
        if np.any(self.ridge):
            objective += cp.sum_squares(np.diag(np.sqrt(self.ridge) / scale) @ V) / 2
        constraints = [] if self.S is None else [self.S.T @ V == np.eye(len(self.R))]
        with warnings.catch_warnings(action="ignore"):  # it may stop a digit short, which is still ample
            cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **_PRECISE)
        return np.asarray(V.value)

    def _is_allowed(self, kept: Mask) -> bool:
        return self.S is None or np.linalg.matrix_rank(self.S * kept[:, None]) == len(self.R)

    def _on_subset(self, kept: Mask) -> Array:
        V = np.zeros((len(kept), len(self.R)))
        if self.S is None:  # then R is the identity
            X = self.X[:, kept]
            V[kept] = np.linalg.solve(X.T @ X + self.ridge * np.eye(kept.sum()), X.T @ self.Y)
        elif self.W is not None:
            V[kept] = mint(self.S[kept], self.W[np.ix_(kept, kept)]).T
        else:
            # The least V with S'V = I, plus the best step in the null space of S'.
            V[kept] = np.linalg.pinv(self.S[kept]).T
            free = null_space(self.S[kept].T)
            design = np.kron(self.X[:, kept] @ free, self.R.T)
            target = (self.Y - self.X @ V @ self.R).ravel()
            step = np.linalg.solve(design.T @ design + self.ridge * np.eye(design.shape[1]), design.T @ target)
            V[kept] += free @ step.reshape(free.shape[1], len(self.R))
        return V
