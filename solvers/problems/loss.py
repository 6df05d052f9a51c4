"""Separate a statement's loss from its penalties, so that validation can score errors by the loss alone.

The loss is every term that repeats the intercept c for the periods, and whatever the statement's own variables tie to
those terms and to constraints that repeat c.
"""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ..cones.route import ConeRoute
from ..cones.solvers import CONE_SOLVERS
from ..errors import BackendError
from ..numerics.maps import Array
from ..rewriting.expressions import summands, value_now, with_arguments
from ..solution import DEFAULT_TOLERANCE
from .intercept import with_shifted_intercept


def loss_without_fit(statement: cp.Problem, main: str, shifts: Array) -> Callable[[Array], float] | None:
    """The loss as a function of c, with the variable `main` at zero and period t's c moved by `shifts[t]`.

    The statement's own variables are at their best. None if no term has anything to do with the periods' c.
    """
    c = statement.var_dict["c"]
    coefficients = statement.var_dict[main]
    terms = [factor * term for factor, term in summands(statement.objective.expr)]
    parts = _parts_of_loss([*terms, *statement.constraints], c, coefficients, shifts)
    costs = [each for each in parts if isinstance(each, cp.Expression)]
    constraints = [each for each in parts if isinstance(each, cp.Constraint)]
    if not costs:
        return None
    objective = sum(costs[1:], costs[0])
    zeros = np.zeros(coefficients.shape)

    def evaluated(intercept: Array) -> float:
        coefficients.save_value(zeros)
        c.save_value(intercept)
        return float(value_now(objective).item())

    def minimised(intercept: Array) -> float:
        known = {coefficients.id: zeros, c.id: intercept}
        problem = cp.Problem(cp.Minimize(_fixed(objective, known)), [_fixed(each, known) for each in constraints])
        try:
            return ConeRoute(problem, {}, CONE_SOLVERS["clarabel"]).solve(DEFAULT_TOLERANCE)[1].objective
        except BackendError:  # the statement rules such errors out
            return np.inf

    return minimised if _own_variables(objective, c, coefficients) else evaluated


def _parts_of_loss(parts: list[Any], c: cp.Variable, coefficients: cp.Variable, shifts: Array) -> list[Any]:
    """The terms and constraints that make up the loss, with c shifted."""
    shifted = [with_shifted_intercept(part, c, shifts) for part in parts]
    own = [_own_variables(part, c, coefficients) for part in parts]
    # A constraint without a variable of the user's own bounds the forecasts, and is no part of the loss.
    chosen = {
        i for i, part in enumerate(parts) if shifted[i] is not None and (own[i] or isinstance(part, cp.Expression))
    }
    while True:
        tied = {variable for i in chosen for variable in own[i]}
        more = {i for i in range(len(parts)) if own[i] & tied} - chosen
        if not more:
            return [parts[i] if shifted[i] is None else shifted[i] for i in sorted(chosen)]
        chosen |= more


def _own_variables(part: Any, *offered: cp.Variable) -> set[int]:
    return {each.id for each in part.variables()} - {each.id for each in offered}


def _fixed(node: Any, known: Mapping[int, Array]) -> Any:
    """The expression with constants in place of some variables, which `known` gives by id."""
    if isinstance(node, cp.Variable) and node.id in known:
        return cp.Constant(known[node.id])
    return with_arguments(node, [_fixed(each, known) for each in node.args]) if node.args else node
