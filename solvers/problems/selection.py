"""Sparse-G under unbiasedness: its lasso, subset and parsimonious forms (symbols as in benchmark.py)."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
from .base import Units
from .benchmark import Selection

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement

_NOISE = 1e-7  # a column's norm, as a share of MinT's


@dataclass(frozen=True, eq=False)
class SelectionLasso(Selection):
    """min over G of  L(G) + λ Σ_j w_j ‖G_j‖₂  subject to  GS = I,  where 1/w_j is the norm of MinT's column j.

    Parameters
    ----------
    benchmark : Benchmark
        It defines L. G is n × m.
    lam : float

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> solve(SelectionLasso(Benchmark(hierarchy.S, np.eye(3), base[0]), lam=1.0)).report.status
    'optimal'
    """

    description = "the sparse-G lasso"
    kind = "conic"

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" and the parameter "lam". `var_dict["b"]` gives Gy."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .statement import Statement

        S = self.benchmark.S
        y = self.benchmark.y
        G = cp.Variable(self.shape, name="G")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        loss = cp.sum_squares(self.benchmark.whitener @ (y - S @ (G @ y))) / 2
        penalty = self.w @ cp.norm(G, 2, axis=0)
        return Statement(cp.Minimize(loss + lam * penalty), [G @ S == np.eye(S.shape[1])], self, {"b": G @ y})

    @cached_property
    def w(self) -> Array:
        return adaptive_weights(self.benchmark.G)

    def largest_lam(self) -> float:
        """The λ at which G = 0 would be optimal without the constraint. It only sets a scale."""
        benchmark = self.benchmark
        pull = benchmark.whitened_S.T @ (benchmark.whitener @ benchmark.y)
        return float(np.max(np.abs(benchmark.y) / self.w) * np.linalg.norm(pull))

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * float(self.w @ _column_norms(value))

    def tidy(self, value: Array) -> Array:
        """Clear the columns that are only the solver's noise, and restore GS = I on the others."""
        kept = self.w * _column_norms(value) > _NOISE
        G = value * kept
        S = self.benchmark.S.toarray() * kept[:, None]
        return (G + (np.eye(len(G)) - G @ S) @ np.linalg.pinv(S)) * kept


def adaptive_weights(G: Array) -> Array:
    """One over the norm of each column. That of a series which G ignores is large, but finite."""
    norms = _column_norms(G)
    return 1 / np.maximum(norms, 1e-8 * norms.max())


def _column_norms(G: Array) -> Array:
    return np.sqrt(np.einsum("cj,cj->j", G, G))


@dataclass(frozen=True, eq=False)
class SelectionSubset(Selection):
    """min over G of  L(G) + λ #{j : G_j ≠ 0} + γ ‖G‖²_F  subject to  GS = I.  Not convex.

    Parameters
    ----------
    benchmark : Benchmark
        It defines L. G is n × m.
    lam : float
    ridge : float
        γ.

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> problem = SelectionSubset(Benchmark(hierarchy.S, np.eye(3), base[0]), lam=100.0, ridge=0.1)
    >>> len(solve(problem).map.used_inputs())
    2
    """

    ridge: float = 0.0

    description = "sparse-G subset selection"
    kind = "integer"

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variables "G" and "z" (1 for a series kept) and the parameter "lam"."""
        import cvxpy as cp

        from .statement import Statement

        S = self.benchmark.S
        y = self.benchmark.y
        n, m = self.shape
        G = cp.Variable((n, m), name="G")
        z = cp.Variable(m, boolean=True, name="z")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        objective = cp.sum_squares(self.benchmark.whitener @ (y - S @ (G @ y))) / 2 + lam * cp.sum(z)
        if self.ridge:
            # Column by column: on one cone over all of G, SCIP stalls past any time limit.
            objective += self.ridge * cp.sum_squares(cp.norm(G, 2, axis=0))
        room = cp.outer(np.full(n, self._big_m()), z)
        return Statement(
            cp.Minimize(objective), [G @ S == np.eye(n), room >= G, -room <= G], self, {"b": G @ y}
        ).affordable()

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * value.any(axis=0).sum() + self.ridge * np.sum(value**2)

    def _big_m(self) -> float:
        """A bound on G's entries. No optimum costs more than MinT does, so a ridge term bounds ‖G‖."""
        if not self.ridge:
            return self._entry_bound()
        left_for_ridge = self.objective(self.benchmark.G) - self.benchmark.least_loss - self.lam * self.shape[0]
        return min(10 * self._entry_bound(), np.sqrt(max(left_for_ridge, 0) / self.ridge))


@dataclass(frozen=True, eq=False)
class Parsimonious(Selection):
    """min over the kept set J of  L(G) + λ|J|,  where G is MinT on J alone, with covariance W_JJ.  Not convex.

    Parameters
    ----------
    benchmark : Benchmark
        It defines L. G is n × m.
    lam : float

    References
    ----------
    Wang, Hyndman and Wickramasuriya (2025), "Optimal forecast reconciliation with time series selection".

    Examples
    --------
    >>> len(solve(Parsimonious(Benchmark(hierarchy.S, np.eye(3), base[0]), lam=100.0)).map.used_inputs())
    2
    """

    description = "parsimonious sparse-G"
    kind = "integer"

    def to_cvxpy(self) -> "cp.Problem":
        """The mixed-integer statement, with the variable "z" (1 for a series kept). Its bounds depend on λ.

        MinT's normal equations on J are linear: with r = y − Sb, there is a μ that is zero off J, has S'μ = 0, and
        has Wμ = r on J. "shift" is b less MinT's on all series, and "witness" shows that S_J has full rank.
        """
        import cvxpy as cp

        from .statement import Statement

        benchmark = self.benchmark
        S = benchmark.S
        W = benchmark.W
        y = benchmark.y
        n, m = self.shape
        z = cp.Variable(m, boolean=True, name="z")
        shift = cp.Variable(n, name="shift")
        mu = cp.Variable(m, name="mu")
        witness = cp.Variable((n, m), name="witness")
        r = y - S @ (benchmark.G @ y) - S @ shift

        # At the optimum μ'Wμ ≤ 2 min L, and r'W⁻¹r is at most twice the cost of keeping everything.
        mu_length = np.sqrt(2 * benchmark.least_loss)
        r_length = np.sqrt(2 * (benchmark.least_loss + self.lam * (m - n)))
        slack = cp.multiply((mu_length + r_length) * np.sqrt(np.diag(W)), 1 - z)
        constraints = [
            S.T @ mu == 0,
            cp.abs(mu) <= cp.multiply(mu_length * np.linalg.norm(benchmark.whitener, axis=0), z),
            r - W @ mu <= slack,
            W @ mu - r <= slack,
            witness @ S == np.eye(n),
            cp.max(cp.abs(witness), axis=0) <= self._entry_bound() * z,
        ]
        objective = cp.sum_squares(benchmark.whitener @ r) / 2 + self.lam * cp.sum(z)
        return Statement(cp.Minimize(objective), constraints, self).affordable()

    def objective(self, value: Array) -> float:
        return self.benchmark.loss(value) + self.lam * value.any(axis=0).sum()

    def units(self) -> Units:
        objective = super().units().objective
        residual = float(np.sqrt(objective * np.diag(self.benchmark.W).mean()))
        return Units({"shift": residual, "mu": objective / residual}, objective)
