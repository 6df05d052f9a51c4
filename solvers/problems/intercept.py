"""Rewrite a statement wherever it repeats its intercept c for the T periods."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import StatementError
from ..numerics.maps import Array
from ..rewriting.expressions import with_arguments

_Change = Callable[[cp.Expression, int], cp.Expression]  # of a node, given the axis along which it repeats c


def with_weighted_intercept(statement: cp.Problem, root_weights: Array, title: str) -> cp.Problem:
    """Period t's copy of c is multiplied by `root_weights[t]`."""

    def weighted(node: cp.Expression, axis: int) -> cp.Expression:
        shape = [1] * node.ndim
        shape[axis] = -1
        return cp.multiply(root_weights.reshape(shape), node)

    c = statement.var_dict["c"]
    T = len(root_weights)
    objective, is_found = _rewritten(statement.objective.expr, c, T, weighted)
    if not is_found:
        raise StatementError(
            f"{title} cannot have its periods weighted unless it adds c to all of them at once, as in Y - X @ B - c. "
            "Write it so, or leave out decay."
        )
    constraints = [_rewritten(constraint, c, T, weighted)[0] for constraint in statement.constraints]
    return cp.Problem(cp.Minimize(objective), constraints)


def with_shifted_intercept(part: Any, c: cp.Variable, shifts: Array) -> Any:
    """Period t's copy of c becomes c + `shifts[t]`. None if the term or constraint does not repeat c."""

    def shifted(node: cp.Expression, axis: int) -> cp.Expression:
        def copy_at(value: Array) -> Array:
            c.save_value(value)
            return np.take(node.value, 0, axis)

        at_zero = copy_at(np.zeros(c.shape))
        return node + np.stack([copy_at(shift) - at_zero for shift in shifts], axis)

    result, is_found = _rewritten(part, c, len(shifts), shifted)
    return result if is_found else None


def _rewritten(node: cp.Expression, c: cp.Variable, T: int, change: _Change) -> tuple[cp.Expression, bool]:
    """The node, and whether any part of it has been changed."""
    if node is c or not any(variable is c for variable in node.variables()):
        return node, False
    arguments, changes = zip(*(_rewritten(argument, c, T, change) for argument in node.args), strict=True)
    if any(changes):
        return with_arguments(node, list(arguments)), True
    if not (isinstance(node, cp.Expression) and len(node.variables()) == 1 and node.is_affine()):
        return node, False
    is_one_series = node.shape == (T,) and type(node).__name__ == "Promote"
    if is_one_series or (node.ndim == 2 and T in node.shape and 1 not in node.shape):
        return change(node, node.shape.index(T)), True
    return node, False
