"""MinT's statement as a general solver sees it (symbols as in problems/min_trace.py).

Each series is measured in its own standard deviations. That leaves the minimiser as it is, whereas in the trace as
stated the small series weigh too little for a solver to get them right. The constraint form also substitutes
SG = I − KS⊥', which has m − n unknowns a row in place of m.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..numerics.linalg import orthogonal_complement
from ..problems import MinTrace
from ..problems.base import own_twin, require_model_memory

if TYPE_CHECKING:
    import cvxpy as cp
    from cvxpy.reductions.solution import Solution


class MinTraceTwin:
    def __init__(self, source: MinTrace, statement: "cp.Problem") -> None:
        import cvxpy as cp

        self._source = source
        self._statement = statement
        m, n = source.S.shape
        in_K = source.form == "constraint" and m > n
        unknowns = m - n if in_K else m
        require_model_memory(m * (m + source.S_perp.nnz + unknowns * len(source.W.U)), source)

        spread = source.W.units()
        per_spread = sparse.diags_array(1 / spread)
        S = sparse.csr_array(per_spread @ source.S @ sparse.diags_array(spread[source.bottom]))
        root = per_spread @ source.W.root() / np.sqrt(m)  # of W, so that the trace is about one
        if in_K:
            S_perp = orthogonal_complement(S, source.bottom)
            K = cp.Variable((m, m - n))
            G = sparse.eye_array(m, format="csr")[source.bottom] - K[source.bottom] @ S_perp.T
            trace = cp.sum_squares(root.toarray() - K @ (S_perp.T @ root))
            constraints = [S_perp.T @ K == np.eye(m - n)]
        else:
            G = cp.Variable((n, m))
            P = cp.Variable((m, m))  # multiplied out, S G root would be dense
            trace = cp.sum_squares(P @ root)
            constraints = [P == S @ G, G @ S == np.eye(n)]
        self.problem = cp.Problem(cp.Minimize(trace), constraints)
        self._G = cp.multiply(spread[source.bottom, None] / spread, G)

    def solution(self) -> "Solution":
        from cvxpy.reductions.solution import Solution

        G = self._G.value
        if G is None:
            return Solution(self.problem.status, self.problem.value, {}, {}, {})
        S = self._source.S
        half_gradient = S.T @ (S @ self._source.W.apply(G))
        trace = float(np.vdot(half_gradient, G))
        # At the optimum the gradient is −ΛS', and S has the identity in its bottom rows.
        multipliers = -2 * half_gradient[:, self._source.bottom]
        (variable,) = self._statement.variables()
        (unbiased,) = self._statement.constraints
        return Solution(self.problem.status, trace, {variable.id: G}, {unbiased.id: multipliers}, {})


own_twin.register(MinTrace, MinTraceTwin)
