"""Refuse a statement that cvxpy cannot show to be convex, and name the term at fault."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression

from ..errors import StatementError
from ..rewriting.expressions import is_fixed, sketch, summands

_RULES = "Minimise a convex function, with affine equalities and convex ≤ concave inequalities."
_AS_SQUARES = (
    "It multiplies variables by variables. If it is a quadratic form such as trace(A @ W @ A.T), write it as "
    "cp.sum_squares(A @ L), where L = np.linalg.cholesky(W)."
)


def require_convex(statement: cp.Problem, title: str, built_in_constraints: int = 0) -> None:
    """The built-in constraints come first, and the user's are numbered from 1."""
    faults: list[tuple[str, Any]] = []
    if not statement.objective.is_dcp():
        terms = summands(statement.objective.expr)
        term = next((term for factor, term in terms if not (factor * term).is_convex()), statement.objective.expr)
        faults.append(("its objective", term))
    own = statement.constraints[built_in_constraints:]
    faults += [(f"its constraint {i}", each) for i, each in enumerate(own, 1) if not each.is_dcp()]
    opening = f"{title} is not convex by cvxpy's rules (DCP): see"
    if faults:
        place, part = faults[0]
        raise StatementError(f"{opening} {place}, at {sketch(part)}. {_AS_SQUARES if _has_product(part) else _RULES}")
    if statement.is_mixed_integer():
        raise StatementError(f"{opening} its integer variables. {_RULES}")


def _has_product(node: Any) -> bool:
    if isinstance(node, MulExpression) and not any(map(is_fixed, node.args)):
        return True
    return any(map(_has_product, node.args))
