"""Sparse-G subset selection (symbols as in benchmark.py)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
from .benchmark import Selection

if TYPE_CHECKING:
    import cvxpy as cp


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
