"""Weight a statement's intercept as the rows of X and Y are weighted."""

import cvxpy as cp

from ..errors import StatementError
from ..numerics.maps import Array


def with_weighted_intercept(statement: cp.Problem, root_weights: Array, title: str) -> cp.Problem:
    """Wherever c is repeated for the T periods, period t's copy is multiplied by `root_weights[t]`."""
    c = statement.var_dict["c"]
    T = len(root_weights)
    found: list[cp.Expression] = []

    def rewritten(node: cp.Expression) -> cp.Expression:
        if not any(variable is c for variable in node.variables()) or node is c:
            return node
        count = len(found)
        node = node.copy([rewritten(argument) for argument in node.args])
        repeats_c = isinstance(node, cp.Expression) and len(node.variables()) == 1 and node.is_affine()
        if len(found) > count or not repeats_c or node.ndim != 2 or T not in node.shape or 1 in node.shape:
            return node
        found.append(node)
        return cp.multiply(root_weights[:, None] if node.shape[0] == T else root_weights[None, :], node)

    objective = rewritten(statement.objective.expr)
    if not found:
        raise StatementError(
            f"{title} cannot have its periods weighted unless it adds c to all of them at once, as in Y - X @ B - c. "
            "Write it so, or leave out decay."
        )
    return cp.Problem(cp.Minimize(objective), [rewritten(constraint) for constraint in statement.constraints])
