"""A cvxpy problem that reads in the data's units and is solved in better ones."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solution import Solution

from ..maps import Array
from ..memory import require_memory

_BYTES_PER_ENTRY = 400  # of the constraint matrix, across cvxpy's copies and the solver's factors


def require_model_memory(entries: float, description: str, fast_backend: str) -> None:
    require_memory(
        _BYTES_PER_ENTRY * entries,
        f"The cvxpy model of {description}",
        f"backend={fast_backend!r} solves the same problem in far less.",
    )


class Statement(cp.Problem):
    """A problem in one variable, with a twin that has the same minimiser in units near one.

    Cone solvers fail on real magnitudes, so `solve` runs the twin and sets this problem's variable, value
    and status. The two share their parameters. Constraints get no dual values.
    """

    def __init__(self, problem: cp.Problem, twin: cp.Problem, from_twin: Callable[[Array], Array]) -> None:
        super().__init__(problem.objective, problem.constraints)
        self._twin, self._from_twin = twin, from_twin

    def solve(self, *args: Any, **kwargs: Any) -> Any:
        self._twin.solve(*args, **kwargs)
        (variable,), (scaled,) = self.variables(), self._twin.variables()
        if scaled.value is None:
            self.unpack(Solution(self._twin.status, self._twin.value, {}, {}, {}))
        else:
            variable.value = self._from_twin(scaled.value)
            self.unpack(Solution(self._twin.status, self.objective.value, {variable.id: variable.value}, {}, {}))
        return self.value

    @property
    def solver_stats(self) -> Any:
        return self._twin.solver_stats
