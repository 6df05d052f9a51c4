"""Solve a user's statement. No fast backend knows it, so the certificate is the solver's own gap and residuals."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array, Factored
from ..problems import Problem, StatedRegression
from ..solution import Report, Solution
from .cvxpy_solvers import SOLVERS, attempt, settings

_SOLVER_TOLERANCES = (1e-11, 1e-9, 1e-7)


class StatedSolver(PathBackend):
    releases_gil = False

    def __init__(self, solver: str) -> None:
        self.name = solver

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, StatedRegression) and (self.name == "clarabel" or problem.kind in SOLVERS[self.name])

    def path(self, problem: StatedRegression, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        start, twins = perf_counter(), [_Twin(problem, rescaled) for rescaled in (True, False)]
        for lam in lams.tolist():
            best = None
            for twin, tolerance in ((twin, tolerance) for twin in twins for tolerance in _SOLVER_TOLERANCES):
                found = twin.solve(self.name, lam, tolerance)
                if found is not None and (best is None or found[2] < best[2]):
                    best = found
                if best is not None and best[2] <= tol:
                    break
            if best is None:
                raise BackendError(
                    f"{self.name} found no solution of {problem.description} ({twins[0].status}). Check its "
                    'constraints, or try standardize="xy".'
                )
            B, objective, gap, iterations = best
            report = Report.judge(self.name, objective, gap, tol, iterations, perf_counter() - start)
            yield Solution(Factored.from_dense(B), report)
            start = perf_counter()


class _Twin:
    """The statement, perhaps with its objective in units near one. The data itself cannot be rescaled: the
    statement may depend on its units."""

    def __init__(self, problem: StatedRegression, rescaled: bool) -> None:
        self._problem, self._rescaled, self._statement, self.status = problem, rescaled, None, "numerical failure"

    def _build(self) -> Any:
        import cvxpy as cp

        problem, statement = self._problem, self._problem.to_cvxpy()
        self._B, self._size = statement.var_dict["B"], 1.0
        self._B.value = np.zeros(problem.shape)
        at_zero = statement.objective.value
        self._floor = 1e-9 * (abs(at_zero) if at_zero and np.isfinite(at_zero) else problem.objective_scale() or 1.0)
        if self._rescaled:
            self._size = self._floor * 1e9
        return cp.Problem(cp.Minimize(statement.objective.expr / self._size), statement.constraints)

    def solve(self, solver: str, lam: float, tolerance: float) -> tuple[Array, float, float, int] | None:
        """B, the objective, the gap and the iterations."""
        statement = self._statement = self._statement or self._build()
        if "lam" in statement.param_dict:
            statement.param_dict["lam"].value = lam
        with attempt():
            options = settings(solver, tolerance)
            data, chain, inverse = statement.get_problem_data(
                solver.upper(), ignore_dpp=not statement.is_dpp(), solver_opts=options
            )
            raw = chain.solve_via_data(statement, data, solver_opts=options)
            statement.unpack_results(raw, chain, inverse)
            self.status = statement.status
            if self._B.value is not None and np.isfinite(statement.value):
                objective, (gap, residual) = statement.value * self._size, _certificate(solver, raw)
                gap = max(abs(gap) * self._size / max(abs(objective), self._floor), residual)
                return self._B.value.copy(), objective, gap, statement.solver_stats.num_iters or 0
        return None


def _certificate(solver: str, raw: Any) -> tuple[float, float]:
    """The absolute duality gap, and the larger of the primal and dual residuals."""
    if solver == "clarabel":
        return raw.obj_val - raw.obj_val_dual, max(raw.r_prim, raw.r_dual)
    if solver == "ecos":
        return raw["info"]["gap"], max(raw["info"]["pres"], raw["info"]["dres"])
    return raw.info.duality_gap, raw.info.rel_kkt_error
