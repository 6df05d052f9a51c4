"""MinT's statement as a general solver sees it (symbols as in problems/min_trace.py).

Each series is measured in its own standard deviations. That leaves the minimiser as it is, whereas in the trace as
stated the small series weigh too little for a solver to get them right. The constraint form also substitutes
SG = I − KS⊥', which has m − n unknowns a row in place of m.
"""

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution
from scipy import sparse
from scipy.sparse.linalg import splu

from ..numerics.linalg import orthogonal_complement
from ..numerics.maps import Array, Indices
from ..rewriting.chain import Rewriting
from ..rewriting.expressions import value_now
from ..rewriting.probes import at_point, require_same
from .covariance import Covariance


class MinTraceSubstitution(Rewriting):
    """Its answers are cvxpy's `Solution`s. `entries` is about how many a solver's matrices will have."""

    def __init__(self, S: sparse.csr_array, bottom: Indices, W: Covariance, form: str) -> None:
        self._S = S
        self._bottom = bottom
        self._W = W
        m, n = S.shape
        self._is_in_K = form == "constraint" and m > n
        self.entries = m * (m + S.nnz + (m - n if self._is_in_K else m) * len(W.U))

    def apply(self, source: cp.Problem) -> cp.Problem:
        self._source = source
        m, n = self._S.shape
        spread = self._W.units()
        per_spread = sparse.diags_array(1 / spread)
        S = self._scaled_S = sparse.csr_array(per_spread @ self._S @ sparse.diags_array(spread[self._bottom]))
        root = per_spread @ self._W.root() / np.sqrt(m)  # of W, so that the trace is about one
        if self._is_in_K:
            S_perp = orthogonal_complement(S, self._bottom)
            K = cp.Variable((m, m - n), name="K")
            G = sparse.eye_array(m, format="csr")[self._bottom] - K[self._bottom] @ S_perp.T
            self._errors = root.toarray() - K @ (S_perp.T @ root)
            constraints = [S_perp.T @ K == np.eye(m - n)]
        else:
            G = cp.Variable((n, m), name="G")
            P = cp.Variable((m, m), name="P")  # multiplied out, S G root would be dense
            self._errors = P @ root
            constraints = [P == S @ G, G @ S == np.eye(n)]
        self._G = cp.multiply(spread[self._bottom, None] / spread, G)
        return cp.Problem(cp.Minimize(cp.sum_squares(self._errors)), constraints)

    def check(self, source: cp.Problem, target: cp.Problem) -> None:
        """Check that the errors, with each series back in its own units, give the trace as stated."""
        values = self._random_values()
        variables = target.variables()
        with at_point(variables, {each.id: values[each.name()] for each in variables}):
            errors = value_now(self._errors) * self._W.units()[:, None]
            point = {source.var_dict["G"].id: value_now(self._G)}
        with at_point(source.variables(), point):
            require_same(source.objective.expr, len(errors) * np.sum(errors**2), point)

    def invert(self, answer: Solution) -> Solution:
        G = self._G.value
        if G is None:
            return Solution(answer.status, answer.opt_val, {}, {}, {})
        half_gradient = self._S.T @ (self._S @ self._W.apply(G))
        trace = float(np.vdot(half_gradient, G))
        # At the optimum the gradient is −ΛS', and S has the identity in its bottom rows.
        multipliers = -2 * half_gradient[:, self._bottom]
        (variable,) = self._source.variables()
        (unbiased,) = self._source.constraints
        return Solution(answer.status, trace, {variable.id: G}, {unbiased.id: multipliers}, {})

    def _random_values(self) -> dict[str, Array]:
        """Draw values of the new variables, by name, such that the map is S times some G."""
        S = self._scaled_S
        m, n = S.shape
        random = np.random.default_rng(0)
        if not self._is_in_K:
            G = random.standard_normal((n, m))
            return {"G": G, "P": S @ G}
        S_perp = orthogonal_complement(S, self._bottom)
        aggregates = np.delete(np.arange(m), self._bottom)
        K = S @ random.standard_normal((n, m - n))
        K[aggregates] += splu(sparse.csc_array(S_perp[aggregates].T)).solve(np.eye(m - n))
        return {"K": K}
