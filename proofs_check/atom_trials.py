"""Every kind of term that the splitting backend knows, in a statement that plain cvxpy and Clarabel solve too."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import wrightomega

from ..arrays import Array
from ..errors import silencing
from ..reconcilers.prototype import Prototype
from ..solvers.splitting.users_atoms import prox_meanwhile
from .case import Case
from .formulas import Scaled

_PRECISE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
_RIDGE = 0.1


def _rows(B: Any, p: Any) -> Any:
    return cp.sum(cp.norm(B, p, axis=1))


# From the coefficients B and the errors R: a term to add to a ridge regression, or a constraint on it.
ATOMS: dict[str, Callable[[Any, Any], Any]] = {
    "abs": lambda B, R: cp.sum(cp.abs(R)) / R.shape[0],
    "norm1": lambda B, R: cp.norm1(B),
    "huber": lambda B, R: cp.sum(cp.huber(B, 0.05)),
    "maximum": lambda B, R: cp.sum(cp.maximum(0.8 * R, -0.2 * R)) / R.shape[0],
    "minimum": lambda B, R: -cp.sum(cp.minimum(B, 0.1)),
    "squared_hinge": lambda B, R: cp.sum(cp.square(cp.pos(B))),
    "quad_form": lambda B, R: cp.quad_form(B[:, 0], np.eye(B.shape[0]) + 1),
    "frobenius": lambda B, R: cp.norm(B, "fro"),
    "row_norms": lambda B, R: _rows(B, 2),
    "column_norms": lambda B, R: cp.sum(cp.norm(B, 2, axis=0)),
    "row_maxima": lambda B, R: _rows(B, "inf"),
    "largest": lambda B, R: cp.max(cp.abs(B)),
    "sparse_group": lambda B, R: _rows(B, 2) + cp.norm1(B) / 2,
    "nuclear": lambda B, R: cp.normNuc(B),
    "overlapping_columns": lambda B, R: (_rows(B[:, 1:], 2) + _rows(B[:, :-1], 2) + _rows(B[:, :1], 2)) / 3,
    "registered": lambda B, R: cp.sum(cp.exp(B)),
    "inequality": lambda B, R: cp.abs(B) <= 0.15,
    "equality": lambda B, R: cp.sum(B, axis=0) == 0.5,
}


def as_clarabel(case: Case, name: str) -> float:
    """The error of splitting's objective, and of the one that it reports; or 1 if it has no proof."""
    weight = 10 ** case.random().uniform(-1.5, -0.5)

    def statement(B: Any, X: Array, Y: Array) -> tuple[Any, list[Any]]:
        R = Y - X @ B
        ridge = cp.sum_squares(R) / (2 * len(Y)) + _RIDGE * cp.sum_squares(B)
        part = ATOMS[name](B, R)
        return (ridge, [part]) if isinstance(part, cp.Constraint) else (ridge + weight * part, [])

    data = Scaled.of(case.X, case.Y, "xy", intercept=True)
    root = np.sqrt(len(case.Y))
    B = cp.Variable((case.X.shape[1], case.Y.shape[1]))
    objective, constraints = statement(B, root * data.X, root * data.Y)
    with silencing("Solution may be inaccurate"):  # it is then still within the claim's tolerance
        optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **_PRECISE)

    model = Prototype(statement, standardize="xy", backend="splitting")
    with prox_meanwhile(cp.exp, lambda V, step: V - wrightomega(V + np.log(step))):
        model.fit(case.hierarchy, case.Y, case.X)
    if model.report_.status != "optimal":
        return 1.0
    B.value = data.scaled(np.asarray(model.coef_))
    errors = np.abs([objective.value - optimum, model.report_.objective - optimum]) / abs(optimum)
    return float(max(*errors, *(np.max(each.residual) for each in constraints)))
