"""A regression that a user states as a function (symbols as in least_squares.py)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..errors import StatementError
from ..numerics.maps import Array
from ..numerics.memory import require_memory
from .base import Kind
from .least_squares import LeastSquares

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False, kw_only=True)
class StatedRegression(LeastSquares):
    """min over the k × m matrix B of whatever `function` returns.

    Parameters
    ----------
    X, Y, lam, row_weights
        As in `LeastSquares`. The function gets row t of X and Y times √r_t.
    function : callable
        Takes B, and any of X, Y, lam, S and S_perp, by name. Returns a cvxpy objective, or that and constraints.
    S : sparse array of shape (m, n)
    S_perp : sparse array of shape (m, m − n)

    Examples
    --------
    >>> import cvxpy as cp
    >>> Prototype(lambda B, X, Y: cp.normNuc(Y - X @ B)).problem(hierarchy, actual, fitted).kind
    'semidefinite'
    """

    function: Callable[..., object]
    S: sparse.csr_array
    S_perp: sparse.csc_array

    def to_cvxpy(self) -> "cp.Problem":
        """The statement as given, with the variable "B" and the parameter "lam"."""
        import cvxpy as cp

        X, Y = self.weighted
        k, m = self.shape
        require_memory(400.0 * (len(X) + 4) * k * m, f"The cvxpy model of {self.description}", "Use fewer series.")
        B = cp.Variable((k, m), name="B")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        offered = {"B": B, "X": X, "Y": Y, "lam": lam, "S": self.S, "S_perp": self.S_perp}
        wanted = inspect.signature(self.function).parameters
        statement = self._as_problem(self.function(**{name: offered[name] for name in wanted if name in offered}))
        self._require_convex(statement)
        return statement

    @property
    def description(self) -> str:
        function = getattr(self.function, "func", self.function)  # that of a functools.partial
        return f"the statement {getattr(function, '__name__', 'given')!r}"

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

    def _as_problem(self, result: object) -> "cp.Problem":
        import cvxpy as cp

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
        return cp.Problem(objective, constraints)

    def _require_convex(self, statement: "cp.Problem") -> None:
        name = self.description.capitalize()
        if "B" not in statement.var_dict:
            raise StatementError(f"{name} does not use B, so it says nothing about the coefficients.")
        parts = {"its objective": statement.objective}
        parts |= {f"its constraint {i}": constraint for i, constraint in enumerate(statement.constraints, 1)}
        faults = [part for part, term in parts.items() if not term.is_dcp()]
        if statement.is_mixed_integer():
            faults.append("its integer variables")
        if faults:
            raise StatementError(
                f"{name} is not convex by cvxpy's rules (DCP): see {faults[0]}. "
                "Minimise a convex function, with affine equalities and convex ≤ concave inequalities."
            )
