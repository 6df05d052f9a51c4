"""A built-in convex problem with a user's terms and constraints added (symbols as in users.py)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..errors import OptionError, StatementError
from ..numerics.maps import Array, Indices, LinearMap
from .base import PathProblem, Units
from .min_trace import MinTrace
from .users import UsersProblem, as_problem, called, name_of, takes_previous

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Extension(UsersProblem):
    """Each function takes B, G, lam or previous by name. One of B and G is the variable, and the other follows from it.

    `previous` is the last round's B for a function that takes B, and otherwise its G.
    """

    base: PathProblem | MinTrace
    functions: tuple[Callable[..., object], ...]
    S: sparse.csr_array
    bottom: Indices
    lam: float = 0.0
    previous: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.base.kind == "integer":
            raise OptionError(f"Only a convex method can be extended, and {self.base.description} is not convex.")

    @property
    def variable(self) -> str:  # type: ignore[override]
        return self.base.variable

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape if isinstance(self.base, PathProblem) else self.S.shape[::-1]

    @property
    def description(self) -> str:
        return f"{self._base_at_lam.description} with {' and '.join(repr(name_of(each)) for each in self.functions)}"

    @property
    def multiplications(self) -> float:
        return float(max(self.shape)) ** 3

    @property
    def has_rounds(self) -> bool:
        return any(map(takes_previous, self.functions))

    @cached_property
    def built_in_constraints(self) -> int:  # type: ignore[override]
        return len(self._base_at_lam.formula().constraints)

    @property
    def _base_at_lam(self) -> PathProblem | MinTrace:
        return self.base.at(self.lam) if isinstance(self.base, PathProblem) else self.base

    @property
    def regressors(self) -> Array | None:
        return getattr(self.base, "X", None)

    def units(self) -> Units:
        return self._base_at_lam.units()

    def _built(self) -> "cp.Problem":
        import cvxpy as cp

        statement = self._base_at_lam.formula()
        main = statement.var_dict[self.variable]
        offered = self._both_forms(main)
        if isinstance(self.base, PathProblem):
            offered["lam"] = statement.param_dict.get("lam", cp.Parameter(nonneg=True, name="lam", value=self.lam))
        for function in self.functions:
            statement = statement + self._addition(called(function, offered | self._previous_for(function)))
        self._require_convex(statement)
        return statement

    def objective_scale(self) -> float:
        if isinstance(self.base, PathProblem):
            return self.base.objective_scale()
        return float(np.sum(self.base.W.variances))

    def to_map(self, value: Array) -> LinearMap:
        return self.base.to_map(value)

    def from_map(self, linear: LinearMap) -> Array:
        return linear.dense() if self.variable == "B" else linear.dense()[:, self.bottom].T

    def _both_forms(self, main: Any) -> dict[str, Any]:
        if self.variable == "B":
            return {"B": main, "G": main[:, self.bottom].T}
        return {"G": main, "B": (self.S @ main).T}

    def _previous_for(self, function: Callable[..., object]) -> dict[str, Any]:
        if not takes_previous(function):
            return {}
        form = "B" if "B" in inspect.signature(function).parameters else "G"
        return {"previous": None if self.previous is None else self._both_forms(self._previous_copy())[form]}

    def _addition(self, result: Any) -> "cp.Problem":
        import cvxpy as cp

        parts = list(result) if isinstance(result, list | tuple) else [result]
        if all(isinstance(part, cp.Constraint) for part in parts):
            return as_problem((cp.Constant(0.0), parts), self._title)
        if isinstance(result, tuple) and len(result) == 2 and (result[0] is None or np.isscalar(result[0])):
            result = cp.Constant(result[0] or 0.0), result[1]
        if isinstance(result, list) or result is None:
            raise StatementError(
                f"{self._title} must return a list of cvxpy constraints, a term, or (term, constraints)."
            )
        return as_problem(result, self._title)
