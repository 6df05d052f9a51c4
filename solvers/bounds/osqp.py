"""`NearestFeasible` by OSQP, called directly."""

from typing import Any

import numpy as np
from scipy import sparse

from ..numerics.maps import Array
from ..problems import NearestFeasible
from .active_set import ActiveBounds
from .rows import RowAnswer

# A fixed ρ, since each change would factor the matrix again.
_SETTINGS = {"eps_abs": 1e-9, "eps_rel": 1e-9, "eps_prim_inf": 1e-12, "rho": 1.0, "adaptive_rho": False}
_OTHER_RHOS = (1e2, 1e4, 1e6, 1.0)  # for a row that does not converge


class OsqpBounds:
    """OSQP on min ½‖u‖² with y = target + Fu. Only the bounds differ between rows, so one set-up serves all."""

    def __init__(self, problem: NearestFeasible) -> None:
        import osqp

        self._problem = problem
        self._repair = ActiveBounds(problem).repair
        self._F = problem.metric.root()
        rows = sparse.csr_array(sparse.vstack([problem.S_perp.T @ self._F, self._F]))
        self._lengths = np.sqrt(rows.power(2).sum(axis=1))
        A = sparse.csc_matrix(sparse.diags_array(1 / self._lengths) @ rows)
        A.indices = A.indices.astype(np.int32)
        A.indptr = A.indptr.astype(np.int32)
        P = sparse.csc_matrix(sparse.eye_array(A.shape[1]))
        lower, upper, _ = self._bounds(0)
        self._solver = osqp.OSQP()
        self._solver.setup(P, np.zeros(A.shape[1]), A, lower, upper, verbose=False, max_iter=20_000, **_SETTINGS)

    def _bounds(self, row: int) -> tuple[Array, Array, float]:
        """The bounds on the coherence rows and then on Fu, and the unit that both were divided by."""
        problem = self._problem
        target = problem.targets[row]
        incoherence = target @ problem.S_perp
        lower = np.r_[-incoherence, problem.lower[row] - target] / self._lengths
        upper = np.r_[-incoherence, problem.upper[row] - target] / self._lengths
        least = 1e-4 * np.abs(target / self._lengths[len(incoherence) :]).max()  # a smaller violation may be rounding
        unit = float(max(lower.max(), -upper.min(), least)) or 1.0
        return lower / unit, upper / unit, unit

    def _solve(self) -> Any:
        result = self._solver.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP catches Ctrl-C itself
            raise KeyboardInterrupt
        return result

    def __call__(self, row: int) -> RowAnswer | None:
        lower, upper, unit = self._bounds(row)
        self._solver.update(l=lower, u=upper)
        result = self._solve()
        for rho in _OTHER_RHOS:
            if result.info.status == "solved":
                break
            self._solver.update_settings(rho=rho)
            result = self._solve()
        # The repair decides whether the bounds conflict: OSQP also says so of a set that is a single point.
        move = 0.0 if "infeasible" in result.info.status else unit * (self._F @ result.x)
        y = self._repair(row, self._problem.targets[row] + move)
        return None if y is None else RowAnswer(y, max(result.info.prim_res, result.info.dual_res), result.info.iter)
