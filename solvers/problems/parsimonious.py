"""Parsimonious sparse-G (symbols as in benchmark.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
from .base import Units
from .benchmark import Selection

if TYPE_CHECKING:
    import cvxpy as cp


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
