"""A cvxpy problem that reads in the data's units and is solved in better ones."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solution import Solution

from ..numerics.maps import Array
from ..numerics.memory import require_memory

_BYTES_PER_ENTRY = 400  # of the constraint matrix, across cvxpy's copies and the solver's factors


def require_model_memory(entries: float, description: str, fast_backend: str = "auto") -> None:
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"The cvxpy model of {description}",
        f"backend={fast_backend!r} solves the same problem in far less.",
    )


class Statement(cp.Problem):
    """A problem with a twin that has the same minimiser in units near one.

    Cone solvers fail on real magnitudes, so `solve` runs the twin and sets this problem's variables, value and
    status. A variable is its namesake in the twin times its entry in `units`, if it has one. The two problems share
    their parameters. Constraints get no dual values.
    """

    def __init__(self, problem: cp.Problem, twin: cp.Problem, units: Mapping[str, Array | float]) -> None:
        super().__init__(problem.objective, problem.constraints)
        self._twin, self._units = twin, units

    def solve(self, *args: Any, **kwargs: Any) -> Any:
        self._twin.solve(*args, **kwargs)
        scaled = {name: variable.value for name, variable in self._twin.var_dict.items()}
        if any(value is None for value in scaled.values()):
            self.unpack(Solution(self._twin.status, self._twin.value, {}, {}, {}))
            return self.value
        for name, variable in self.var_dict.items():
            variable.save_value(scaled[name] * self._units.get(name, 1.0))
        values = {variable.id: variable.value for variable in self.variables()}
        self.unpack(Solution(self._twin.status, self.objective.value, values, {}, {}))
        return self.value

    @property
    def solver_stats(self) -> Any:
        return self._twin.solver_stats
