"""The MinT problem.

m series, n of them at the bottom. S is the m × n summing matrix, S⊥ is m × (m − n) with S⊥'S = 0, and W is
the covariance of the base forecasts' errors. The reconciled forecast is Pŷ; its map on row vectors is P'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, LinearMap
from .base import Problem

if TYPE_CHECKING:
    import cvxpy as cp

FORMS = ("constraint", "structural")
_PROBES = 4


def orthogonal_complement(S: sparse.csr_array, bottom: Indices) -> sparse.csc_array:
    """S⊥, with one column for each series outside `bottom`: that series minus the sum that defines it."""
    identity = sparse.eye_array(S.shape[0], format="csc")
    aggregates = np.setdiff1d(np.arange(S.shape[0]), bottom)
    return sparse.csc_array(identity[:, aggregates] - identity[:, bottom] @ S[aggregates].T)


@dataclass(frozen=True, eq=False)
class Covariance:
    """W = weight · diag(variances) + U'U, where U is r × m, and `variances` is W's diagonal or of its size."""

    variances: Array
    weight: float
    U: Array

    @classmethod
    def diagonal(cls, variances: Array) -> "Covariance":
        return cls(variances, 1.0, np.zeros((0, len(variances))))

    def apply(self, x: Array) -> Array:
        """xW."""
        return x * (self.weight * self.variances) + (x @ self.U.T) @ self.U

    def units(self) -> Array:
        """Each series' standard deviation, or the least positive one where it is zero."""
        positive = self.variances[self.variances > 0]
        return np.sqrt(np.where(self.variances > 0, self.variances, positive.min() if len(positive) else 1.0))

    def dense(self) -> Array:
        return np.diag(self.weight * self.variances) + self.U.T @ self.U

    def root(self) -> sparse.csr_array:
        """F with W = FF'."""
        diagonal = [sparse.diags_array(np.sqrt(self.weight * self.variances))] if self.weight else []
        return sparse.hstack([*diagonal, sparse.csr_array(self.U.T)], format="csr")


@dataclass(frozen=True, eq=False)
class MinTrace(Problem):
    """min tr(P W P') over the projections P onto the coherent subspace, in either of two forms:

        structural    P = SG          subject to GS = I
        constraint    P = I − KS⊥'    subject to S⊥'K = I

    Neither inverts W, so it may be singular. `bottom` lists the rows of S that form the identity.
    """

    S: sparse.csr_array
    bottom: Indices
    W: Covariance
    form: str = "constraint"

    description = "MinT"
    kind = "quadratic"

    @property
    def multiplications(self) -> float:
        return float(self.W.U.size * len(self.W.U))

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G" or "K"."""
        import cvxpy as cp

        from .statement import Statement, require_model_memory

        (m, n), W, structural = self.S.shape, self.W, self.form == "structural"
        entries = self.S.nnz * (2 * m + W.U.size) if structural else m * (m + self.S_perp.nnz + (m - n) * len(W.U))
        require_model_memory(entries, self.description, "closed_form")

        def state(S: sparse.csr_array, F: sparse.csr_array) -> cp.Problem:
            if structural or m == n:
                G = cp.Variable((n, m), name="G")
                return cp.Problem(cp.Minimize(cp.sum_squares(S @ G @ F)), [np.eye(n) == G @ S])
            K, S_perp = cp.Variable((m, m - n), name="K"), orthogonal_complement(S, self.bottom)
            trace = cp.sum_squares(F.toarray() - K @ (S_perp.T @ F))
            return cp.Problem(cp.Minimize(trace), [np.eye(m - n) == S_perp.T @ K])

        # MinT does not depend on the series' units, so the twin measures each in its own standard deviations.
        unit, F = W.units(), W.root()
        per_unit = sparse.diags_array(1 / unit)
        twin = state(sparse.csr_array(per_unit @ self.S @ sparse.diags_array(unit[self.bottom])), per_unit @ F / m**0.5)
        rows, columns = (unit[self.bottom], unit) if structural or m == n else (unit, np.delete(unit, self.bottom))
        return Statement(state(self.S, F), twin, dict.fromkeys("GK", rows[:, None] / columns))

    def objective(self, projection: LinearMap) -> float:
        return float(np.sum(projection.apply(self.W.root().T.toarray()) ** 2))

    def kkt_residual(self, projection: LinearMap) -> float:
        """The worst relative residual of PS = S, S⊥'P = 0 and PWS⊥ = 0, on fixed random vectors."""
        S, S_perp, variances = self.S, self.S_perp, self.W.variances
        random = np.random.default_rng(0)
        spread = self.W.units()
        anything = random.standard_normal((_PROBES, len(spread))) * spread
        coherent = anything[:, self.bottom] @ S.T
        sizes = np.sqrt(S_perp.power(2).T @ spread**2)
        normal = (random.standard_normal((_PROBES, len(sizes))) / sizes) @ S_perp.T
        removable = self.W.apply(normal)
        kept, projected, removed = np.split(projection.apply(np.vstack([coherent, anything, removable])), 3)
        return max(
            _relative(kept - coherent, coherent),
            _relative(projected @ S_perp, np.abs(anything) @ abs(S_perp)),
            _relative(removed, np.abs(removable) + np.abs(normal) * variances),
        )


def _relative(residual: Array, size: Array) -> float:
    return float(np.nan_to_num(np.linalg.norm(residual) / (np.linalg.norm(size) or 1.0), nan=np.inf))
