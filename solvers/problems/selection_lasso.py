"""The sparse-G lasso (symbols as in benchmark.py)."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.maps import Array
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
        """Where G = 0 would be optimal without the constraint. It only sets a scale."""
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
