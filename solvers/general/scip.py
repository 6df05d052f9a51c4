"""Solve a mixed-integer statement with SCIP. It chooses the subset, and the closed form gives the exact zeros."""

from collections.abc import Iterator
from importlib.util import find_spec
from time import perf_counter

from ..backend import PathBackend
from ..errors import BackendError
from ..numerics.maps import Array
from ..problems import PathProblem
from ..solution import Report, Solution
from ..subsets.base import Subsets
from .cvxpy_solvers import attempt, solve_interruptibly

_SECONDS = 600.0
_TRUSTED_EXCESS = 1e-4  # SCIP meets its constraints only to 1e-6, so its bound holds to some multiple of that


class Scip(PathBackend[PathProblem]):
    name = "scip"
    releases_gil = False

    def __init__(self, subsets: type[Subsets]) -> None:
        self._subsets = subsets

    def path(self, problem: PathProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        if find_spec("pyscipopt") is None:
            raise BackendError("The backend 'scip' needs PySCIPOpt. Install recon-opt's extra \"scip\".")
        subsets = self._subsets(problem)
        for lam in lams.tolist():
            start = perf_counter()
            statement = problem.at(lam).to_cvxpy()
            with attempt():
                options = {"scip_params": {"limits/time": _SECONDS, "limits/gap": 0.1 * tol}}
                solve_interruptibly(statement, "SCIP", options, lambda raw, _: raw["scip_status"] == "userinterrupt")
            z = statement.var_dict["z"].value
            if z is None:
                raise BackendError(f"SCIP found no solution in {_SECONDS:g} seconds. Use backend='auto'.")
            linear, objective = subsets.solution(subsets.members(kept=z > 0.5), lam)
            model = statement.solver_stats.extra_stats["model"]
            excess = (objective - statement.value) / max(objective, problem.smallest_objective())
            gap = min(model.getGap(), 1.0) + (excess if excess > _TRUSTED_EXCESS else 0.0)
            report = Report.judge(self.name, objective, gap, tol, model.getNNodes(), perf_counter() - start)
            yield Solution(linear, report)
