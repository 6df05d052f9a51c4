"""A regression that a user states as a function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..errors import StatementError
from ..numerics.maps import Array
from .base import Kind
from .regression import LeastSquares

if TYPE_CHECKING:
    import cvxpy as cp

ARGUMENTS = ("B", "X", "Y", "lam", "S", "S_perp")


def arguments_of(function: Callable[..., Any]) -> list[str]:
    """The arguments that the function asks for, by name."""
    if not callable(function):
        raise StatementError(f"A statement is a function that returns a cvxpy objective, not {function!r}.")
    parameters = inspect.signature(function).parameters
    unknown = [name for name, p in parameters.items() if name not in ARGUMENTS and p.default is p.empty]
    if unknown or "B" not in parameters:
        fault = f"has the argument {unknown[0]!r}" if unknown else "has no argument B"
        raise StatementError(f"The statement {fault}. It takes B, and any of {', '.join(ARGUMENTS[1:])}, by name.")
    return [name for name in parameters if name in ARGUMENTS]


@dataclass(frozen=True, eq=False, kw_only=True)
class StatedRegression(LeastSquares):
    """min over the k × m matrix B of whatever `function` returns."""

    function: Callable[..., Any]
    S: sparse.csr_array
    S_perp: sparse.csc_array

    @property
    def description(self) -> str:
        return f"the statement {getattr(self.function, '__name__', 'given')!r}"

    @cached_property
    def kind(self) -> Kind:
        import cvxpy as cp

        statement = self.to_cvxpy()
        if statement.is_qp():
            return "quadratic"
        try:
            statement.get_problem_data(cp.ECOS, ignore_dpp=True)
        except cp.SolverError:
            return "semidefinite"
        return "conic"

    def objective(self, value: Array) -> float:
        """NaN if the statement has variables of its own."""
        statement = self.to_cvxpy()
        statement.var_dict["B"].value = value
        result = statement.objective.value
        return np.nan if result is None else float(result)

    def to_cvxpy(self) -> "cp.Problem":
        """The statement as given, with the variable "B" and the parameter "lam"."""
        import cvxpy as cp

        from ..numerics.memory import require_memory

        (T, k), m = self.X.shape, self.Y.shape[1]
        require_memory(400.0 * (T + 4) * k * m, f"The cvxpy model of {self.description}", "Use fewer series.")
        B, lam = cp.Variable((k, m), name="B"), cp.Parameter(nonneg=True, name="lam", value=self.lam)
        offered = {"B": B, "X": self.X, "Y": self.Y, "lam": lam, "S": self.S, "S_perp": self.S_perp}
        result = self.function(**{name: offered[name] for name in arguments_of(self.function)})
        objective, constraints = result if isinstance(result, tuple) and len(result) == 2 else (result, [])
        if isinstance(objective, cp.Maximize):
            objective = -objective
        elif isinstance(objective, cp.Expression) and objective.is_scalar():
            objective = cp.Minimize(objective)
        constraints = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints or [])
        if not isinstance(objective, cp.Minimize) or not all(isinstance(c, cp.Constraint) for c in constraints):
            raise StatementError(
                f"{self.description.capitalize()} must return a scalar cvxpy objective and a list of constraints."
            )
        statement = cp.Problem(objective, constraints)
        self._require_convex(statement)
        return statement

    def _require_convex(self, statement: "cp.Problem") -> None:
        name = self.description.capitalize()
        if "B" not in statement.var_dict:
            raise StatementError(f"{name} does not use B, so it says nothing about the coefficients.")
        parts = {"its objective": statement.objective}
        parts |= {f"its constraint {i}": constraint for i, constraint in enumerate(statement.constraints, 1)}
        faults = [part for part, term in parts.items() if not term.is_dcp()]
        if faults or statement.is_mixed_integer():
            raise StatementError(
                f"{name} is not convex by cvxpy's rules (DCP): see {faults[0] if faults else 'its integer variables'}. "
                "Minimise a convex function, with affine equalities and convex ≤ concave inequalities."
            )
