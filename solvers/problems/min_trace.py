"""The MinT problem.

m series, n of them at the bottom. S is the m × n summing matrix, S⊥ is m × (m − n) with S⊥'S = 0, and W is the
covariance of the base forecasts' errors. The reconciled forecast is Pŷ with P = SG; its map on row vectors is P'.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.linalg import orthogonal_complement
from ..numerics.maps import Array, Indices, LinearMap, product_of
from .base import Problem, Units, require_model_memory
from .covariance import Covariance, factor_of
from .kronecker import Kronecker

if TYPE_CHECKING:
    import cvxpy as cp

    from .statement import Statement

FORMS = ("constraint", "structural")
_PROBES = 4


@dataclass(frozen=True, eq=False)
class MinTrace(Problem):
    """min over G of  tr(SGWG'S')  subject to  GS = I.

    Parameters
    ----------
    S : sparse array of shape (m, n)
    bottom : ndarray of shape (n,)
        The rows of S that form the identity.
    W : Covariance
        It is never inverted, so it may be singular.
    form : {"constraint", "structural"}
        Whether a solver works on S⊥ or on S. The solution is the same.
    kronecker : optional
        Across time scales, the factors of S. They only save time.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019), "Optimal forecast reconciliation for hierarchical and grouped
    time series through trace minimization".

    Examples
    --------
    >>> problem = MinTrace(hierarchy.S, hierarchy.bottom, Covariance.diagonal(np.ones(3)))
    >>> solve(problem).map.apply(np.array([12.0, 4.0, 5.0]))
    array([11.,  5.,  6.])
    """

    S: sparse.csr_array
    bottom: Indices
    W: Covariance
    form: str = "constraint"
    kronecker: Kronecker | None = field(default=None, kw_only=True)

    description = "MinT"
    kind = "quadratic"
    fast_backend = "closed_form"
    variable = "G"

    def to_cvxpy(self) -> "cp.Problem":
        """The statement, with the variable "G". `var_dict["K"]` gives the K of SG = I − KS⊥'."""
        return self.formula().affordable()

    def formula(self) -> "Statement":
        import cvxpy as cp

        from .min_trace_substitution import MinTraceSubstitution
        from .statement import Statement

        S = self.S
        m, n = S.shape
        require_model_memory(m * n, self)
        G = cp.Variable((n, m), name="G")
        trace = cp.sum_squares(S @ G @ self.W.root())  # tr(SGWG'S'), as W = root · root'
        unbiased = G @ S == sparse.eye_array(n)
        aggregates = np.delete(np.arange(m), self.bottom)
        derived = {"K": (sparse.eye_array(m) - S @ G)[:, aggregates]} if m > n else {}
        substitution = MinTraceSubstitution(S, self.bottom, self.W, self.form)
        return Statement(cp.Minimize(trace), [unbiased], self, derived, substitution)

    def units(self) -> Units:
        spread = self.W.units()
        return Units({"G": spread[self.bottom, None] / spread}, float(spread @ spread))

    @property
    def multiplications(self) -> float:
        rank, m = factor_of(self.W).shape
        return float(rank * rank * m)

    @cached_property
    def S_perp(self) -> sparse.csc_array:
        return orthogonal_complement(self.S, self.bottom)

    @cached_property
    def squares(self) -> sparse.csr_array:
        """S, with each entry squared."""
        return sparse.csr_array((self.S.data**2, self.S.indices, self.S.indptr), self.S.shape)

    def to_map(self, G: Array) -> LinearMap:
        """The map P' = G'S', kept in its factors."""
        return product_of(G.T, self.S.T)

    def objective(self, projection: LinearMap) -> float:
        """The objective tr(PWP')."""
        return float(np.sum(projection.apply(self.W.root().T.toarray()) ** 2))

    def kkt_residual(self, projection: LinearMap) -> float:
        """The worst relative residual of PS = S, S⊥'P = 0 and PWS⊥ = 0, on fixed random vectors."""
        S = self.S
        bottom = self.bottom
        spread = self.W.units()
        anything, normal = np.random.default_rng(0).uniform(-1, 1, (2, _PROBES, len(spread)))
        anything *= spread
        coherent = (S @ anything[:, bottom].T).T
        # These are combinations of the columns of S⊥, which is slower to build than they are.
        normal /= np.sqrt(spread**2 + self.squares @ spread[bottom] ** 2)
        normal[:, bottom] = 0.0
        normal[:, bottom] = -normal @ S
        removable = self.W.apply(normal)
        kept, projected, removed = np.split(projection.apply(np.vstack([coherent, anything, removable])), 3)
        terms = np.abs(anything).T
        return max(
            _relative(kept - coherent, coherent),
            _relative(projected.T - S @ projected[:, bottom].T, terms + abs(S) @ terms[bottom]),
            _relative(removed, np.abs(removable) + np.abs(normal) * self.W.variances),
        )


def _relative(residual: Array, size: Array) -> float:
    return float(np.nan_to_num(np.linalg.norm(residual) / (np.linalg.norm(size) or 1.0), nan=np.inf))
