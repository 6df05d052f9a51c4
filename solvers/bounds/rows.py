"""`NearestFeasible` by the general solvers: OSQP called directly, or ECOS and Clarabel through cvxpy."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..errors import BackendError
from ..general.cvxpy_solvers import run
from ..problems import NearestFeasible
from .active_set import ActiveBounds, Answer

_OTHER_RHOS = (1e2, 1e4, 1e6, 1.0)  # for a row that does not converge, at the cost of a new factorisation


class BoundedOsqp:
    """min ½‖u‖² with y = target + Fu. Only the bounds differ between rows, so one set-up serves them all."""

    def __init__(self, problem: NearestFeasible) -> None:
        import osqp

        self._problem, self._repair = problem, ActiveBounds(problem).repair
        self._F = problem.metric.root()
        rows = sparse.csr_array(sparse.vstack([problem.S_perp.T @ self._F, self._F]))
        self._lengths = np.sqrt(rows.power(2).sum(axis=1))
        A = sparse.csc_matrix(sparse.diags_array(1 / self._lengths) @ rows)
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
        self._solver = osqp.OSQP()
        # A fixed ρ, since each change would factor the matrix again.
        options = {
            "eps_abs": 1e-9,
            "eps_rel": 1e-9,
            "max_iter": 20_000,
            "eps_prim_inf": 1e-12,
            "rho": 1.0,
            "adaptive_rho": False,
        }
        P = sparse.csc_matrix(sparse.eye_array(A.shape[1]))
        self._solver.setup(P, np.zeros(A.shape[1]), A, *self._bounds(0)[:2], verbose=False, **options)

    def _bounds(self, row: int) -> tuple[np.ndarray, np.ndarray, float]:
        problem, target = self._problem, self._problem.targets[row]
        gaps = -target @ problem.S_perp
        lower, upper = (np.r_[gaps, bound[row] - target] / self._lengths for bound in (problem.lower, problem.upper))
        least = 1e-4 * np.abs(target / self._lengths[len(gaps) :]).max()  # a smaller violation may be rounding
        size = float(max(lower.max(), -upper.min(), least)) or 1.0
        return lower / size, upper / size, size

    def __call__(self, row: int) -> Answer | None:
        lower, upper, size = self._bounds(row)
        self._solver.update(l=lower, u=upper)
        result, target = self._solver.solve(raise_error=False), self._problem.targets[row]
        for rho in _OTHER_RHOS if result.info.status != "solved" else ():
            self._solver.update_settings(rho=rho)
            if (result := self._solver.solve(raise_error=False)).info.status == "solved":
                break
        # The repair decides whether the bounds conflict: OSQP also says so of a set that is a single point.
        y = self._repair(row, target if "infeasible" in result.info.status else target + size * (self._F @ result.x))
        return None if y is None else Answer(y, max(result.info.prim_res, result.info.dual_res), result.info.iter)


class BoundedCvxpy:
    """The residual is the distance from the active-set answer."""

    def __init__(self, solver: str, problem: NearestFeasible) -> None:
        self._solver, self._problem, self._fast = solver, problem, ActiveBounds(problem)

    def __call__(self, row: int) -> Answer | None:
        problem, one = self._problem, slice(row, row + 1)
        single = replace(problem, targets=problem.targets[one], lower=problem.lower[one], upper=problem.upper[one])
        if (reference := self._fast(row)) is None:
            return None
        values, iterations = run(single.to_cvxpy(), self._solver, "y")
        if (y := self._fast.repair(row, values[0])) is None:
            raise BackendError(f"{self._solver} gave an answer far from the bounds. Use backend='auto'.")
        size = max(np.abs(reference.y).max(), np.abs(single.targets).max())
        return Answer(y, float(np.abs(y - reference.y).max() / size), iterations)
