"""Refuse a statement that cvxpy cannot show to be convex, and name the term at fault."""

from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy.sparse import issparse

from ..errors import StatementError
from ..rewriting.expressions import is_fixed, sketch, summands, value_now

_RULES = "Minimise a convex function, with affine equalities and convex ≤ concave inequalities."
_AS_SQUARES = (
    "It multiplies variables by variables. If it is a quadratic form such as trace(A @ W @ A.T), write it as "
    "cp.sum_squares(A @ L), where L = np.linalg.cholesky(W). Otherwise, linearise it about the argument previous."
)


def require_convex(statement: cp.Problem, title: str, built_in_constraints: int = 0) -> None:
    """The built-in constraints come first, and the user's are numbered from 1."""
    for part in [statement.objective, *statement.constraints]:
        _mark_semidefinite(part)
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
    for part in [statement.objective.expr, *own]:
        if (atom := _undefined(part)) is not None:
            raise StatementError(f"{title} is not defined at {sketch(atom)}: a constant there is outside its domain.")
    if statement.is_mixed_integer():
        raise StatementError(f"{opening} its integer variables. {_RULES}")


def _mark_semidefinite(node: Any) -> None:
    """cvxpy's own test of a quadratic form's matrix is iterative, and fails on covariances of series of many sizes."""
    if isinstance(node, cp.QuadForm) and isinstance(matrix := node.args[1], cp.Constant) and not issparse(matrix.value):
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix.value)
            node.args[1] = cp.psd_wrap(matrix)
    for argument in node.args:
        _mark_semidefinite(argument)


def _undefined(node: Any) -> cp.Expression | None:
    """The first divergence with a negative constant. A solver would only call the statement infeasible."""
    is_divergence = isinstance(node, cp.kl_div | cp.rel_entr)
    if is_divergence and any(is_fixed(each) and (value_now(each) < 0).any() for each in node.args):
        return node
    return next((atom for atom in map(_undefined, node.args) if atom is not None), None)


def _has_product(node: Any) -> bool:
    if isinstance(node, MulExpression) and not any(map(is_fixed, node.args)):
        return True
    return any(map(_has_product, node.args))
