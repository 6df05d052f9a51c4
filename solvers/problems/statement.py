"""A cvxpy problem that reads in the data's units and is solved in better ones."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp

from ..numerics.model_size import model_entries
from ..numerics.scaling import Rescaling
from .base import Problem, Twin, natural_units, own_twin, require_model_memory


class Statement(cp.Problem):
    """`solve` sets the variables, the value and the constraints' dual values, all in the data's units.

    Adding another cvxpy problem gives a statement with its terms and constraints too. `derived` names expressions
    that `var_dict` offers beside the variables.
    """

    def __init__(
        self,
        objective: cp.Minimize,
        constraints: list[cp.Constraint],
        source: Problem,
        derived: Mapping[str, cp.Expression] | None = None,
        extended: bool = False,
    ) -> None:
        super().__init__(objective, constraints)
        self._source = source
        self._derived = derived or {}
        self._extended = extended

    def affordable(self) -> "Statement":
        """Itself, unless a general solver would need more memory for it than is free."""
        if self._own_twin is None:
            require_model_memory(model_entries(self), self._source)
        return self

    def __add__(self, other: cp.Problem) -> "Statement":
        total = super().__add__(other)
        return Statement(total.objective, total.constraints, self._source, self._derived, extended=True)

    @cached_property
    def _own_twin(self) -> Twin | None:
        return None if self._extended else own_twin(self._source, self)

    @cached_property
    def _twin(self) -> Twin:
        self.affordable()
        return self._own_twin or Rescaling(self, *natural_units(self._source))

    def solve(self, *arguments: Any, **options: Any) -> float:
        self._twin.problem.solve(*arguments, **options)
        self.unpack(self._twin.solution())
        return self.value

    def solve_with(self, solve: Callable[[cp.Problem], Any]) -> Any:
        """As `solve`, by a function that solves a plain problem. Returns what that does."""
        result = solve(self._twin.problem)
        self.unpack(self._twin.solution())
        return result

    @property
    def solver_stats(self) -> "cp.problems.problem.SolverStats":
        return self._twin.problem.solver_stats

    @property
    def var_dict(self) -> dict[str, cp.Expression]:
        return _WithFallback(super().var_dict, self._derived)


class _WithFallback(dict[str, cp.Expression]):
    def __init__(self, variables: Mapping[str, cp.Variable], fallback: Mapping[str, cp.Expression]) -> None:
        super().__init__(variables)
        self._fallback = fallback

    def __missing__(self, name: str) -> cp.Expression:
        return self._fallback[name]
