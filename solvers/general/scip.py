"""Solve a mixed-integer statement with SCIP. It chooses the subset, and the closed form gives the exact zeros."""

from collections.abc import Iterator
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array
from ..problems import Problem, SubsetRegression
from ..solution import Report, Solution
from ..subsets.regressors import RegressorSubsets
from ..subsets.series import SeriesSubsets
from .cvxpy_solvers import attempt


class Scip(PathBackend):
    name = "scip"
    releases_gil = False

    def __init__(self, *problems: type, seconds: float = 600.0) -> None:
        self._problems, self.seconds = problems, seconds

    def accepts(self, problem: Problem) -> bool:
        return isinstance(problem, self._problems)

    def path(self, problem: Any, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        if find_spec("pyscipopt") is None:
            raise BackendError("The backend 'scip' needs PySCIPOpt. Install recon-opt's extra \"scip\".")
        for lam in lams.tolist():
            start, statement = perf_counter(), problem.at(lam).to_cvxpy()
            with attempt():
                statement.solve(solver="SCIP", scip_params={"limits/time": self.seconds, "limits/gap": 0.1 * tol})
            if statement.var_dict["z"].value is None:
                raise BackendError(f"SCIP found no solution in {self.seconds:g} seconds. Use backend='auto'.")
            kept, model = statement.var_dict["z"].value > 0.5, statement.solver_stats.extra_stats["model"]
            if isinstance(problem, SubsetRegression):
                linear, objective = RegressorSubsets(problem).solution(np.flatnonzero(kept), lam)
            else:
                linear, objective = SeriesSubsets(problem).solution(np.flatnonzero(~kept), lam)
            # SCIP meets its constraints only to 1e-6, so its bound is trusted to some multiple of that.
            excess = (objective - statement.value) / max(objective, problem.smallest_objective())
            gap = min(model.getGap(), 1.0) + (excess if excess > 1e-4 else 0.0)
            yield Solution(
                linear, Report.judge(self.name, objective, gap, tol, model.getNNodes(), perf_counter() - start)
            )
