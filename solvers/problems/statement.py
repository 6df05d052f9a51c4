"""A cvxpy problem that reads in the data's units and is solved in better ones."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp

from ..rewriting.chain import Chain, first_faithful
from ..rewriting.flattening import Flattening
from ..rewriting.model_size import model_entries
from ..rewriting.rescaling import Rescaling
from .base import Problem, require_model_memory
from .min_trace_substitution import MinTraceSubstitution


class Statement(cp.Problem):
    """A cvxpy problem whose `solve` sets the variables, the value and the dual values in the data's units.

    Adding another cvxpy problem gives a statement with its terms and constraints too. `derived` names expressions
    that `var_dict` offers beside the variables.
    """

    def __init__(
        self,
        objective: cp.Minimize,
        constraints: list[cp.Constraint],
        source: Problem,
        derived: Mapping[str, cp.Expression] | None = None,
        substitution: MinTraceSubstitution | None = None,
    ) -> None:
        super().__init__(objective, constraints)
        self._source = source
        self._derived = derived or {}
        self._substitution = substitution

    def affordable(self) -> "Statement":
        """Itself, unless a general solver would need more memory for it than is free."""
        require_model_memory(self._substitution.entries if self._substitution else model_entries(self), self._source)
        return self

    def __add__(self, other: cp.Problem) -> "Statement":
        total = super().__add__(other)
        return Statement(total.objective, total.constraints, self._source, self._derived)

    @cached_property
    def _chain(self) -> Chain:
        self.affordable()
        units = self._source.units()
        routes = [[self._substitution]] if self._substitution else []
        plain = cp.Problem(self.objective, self.constraints)
        return first_faithful(plain, *routes, [Flattening(units.variables), Rescaling(*units)], [Flattening({})])

    def solve(self, *arguments: Any, **options: Any) -> float:
        self.solve_with(lambda rewritten: rewritten.solve(*arguments, **options))
        return self.value

    def solve_with(self, solve: Callable[[cp.Problem], Any]) -> Any:
        """Do as `solve` does, by a function that solves a plain problem, and return that function's result."""
        result = solve(self._chain.target)
        self.unpack(self._chain.invert(self._chain.target.solution))
        return result

    @property
    def solver_stats(self) -> "cp.problems.problem.SolverStats":
        return self._chain.target.solver_stats

    @property
    def var_dict(self) -> dict[str, cp.Expression]:
        return _WithFallback(super().var_dict, self._derived)


class _WithFallback(dict[str, cp.Expression]):
    def __init__(self, variables: Mapping[str, cp.Variable], fallback: Mapping[str, cp.Expression]) -> None:
        super().__init__(variables)
        self._fallback = fallback

    def __missing__(self, name: str) -> cp.Expression:
        return self._fallback[name]
