"""Restate any cvxpy problem in units near one, and carry its primal and dual values back.

Cone solvers fail on real magnitudes. Given the size of each variable, the size of every other expression is found by
evaluating it at random points, so a term that a user adds is scaled like the rest.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution
from scipy import sparse

from .maps import Array

_PROBES = 8
# The atoms with f(ax) = aᵈ f(x), and their degrees d.
_HOMOGENEOUS = {cp.quad_over_lin: 2, cp.Pnorm: 1, cp.norm1: 1, cp.norm_inf: 1, cp.normNuc: 1, cp.abs: 1, cp.max: 1}


class Rescaling:
    """`problem` is the original, with each variable, cone, constraint and the objective divided by its size."""

    def __init__(
        self, original: cp.Problem, variable_units: Mapping[str, Array | float], objective_unit: float
    ) -> None:
        self._objective_unit = objective_unit
        self._random = np.random.default_rng(0)
        self._probes: dict[cp.Variable, Array] = {}
        self._definitions: list[cp.Constraint] = []
        self._substitutes = {
            variable.id: self._new_variable(variable.shape, variable_units.get(variable.name(), 1.0), variable)
            for variable in original.variables()
        }
        objective = self._rewritten(original.objective.expr, 1 / objective_unit) / objective_unit
        self._constraints = {constraint.id: self._balanced(constraint) for constraint in original.constraints}
        constraints = [constraint for constraint, _ in self._constraints.values()]
        self.problem = cp.Problem(cp.Minimize(objective), constraints + self._definitions)

    def solution(self) -> Solution:
        """The original problem's, once `problem` has been solved."""
        status = self.problem.status
        if status not in cp.settings.SOLUTION_PRESENT:
            return Solution(status, self.problem.value, {}, {}, {})
        primal = {key: substitute.value for key, substitute in self._substitutes.items()}
        dual = {}
        for key, (constraint, size) in self._constraints.items():
            if len(constraint.dual_variables) == 1 and constraint.dual_value is not None:
                dual[key] = constraint.dual_value * self._objective_unit / size
        return Solution(status, self.problem.value * self._objective_unit, primal, dual, {})

    def _new_variable(
        self, shape: tuple[int, ...], unit: Array | float, like: cp.Variable | None = None
    ) -> cp.Expression:
        """A variable of size one, times its unit."""
        variable = cp.Variable(shape, **like.attributes) if like is not None else cp.Variable(shape)
        self._probes[variable] = self._random.standard_normal((_PROBES, *shape))
        return _times(unit, variable)

    def _size(self, expression: cp.Expression) -> Array:
        """Each entry's root mean square at the random points. Where that is zero, it is the least of the others."""
        squares = np.zeros(expression.shape)
        for i in range(_PROBES):
            for variable, probes in self._probes.items():
                variable.save_value(probes[i])
            with np.errstate(all="ignore"):
                squares += _dense(expression.value) ** 2
        known = np.isfinite(squares) & (squares > 0)
        least = squares[known].min() if known.any() else _PROBES
        return np.sqrt(np.where(known, squares, least) / _PROBES)

    def _rewritten(self, node: cp.Expression, weight: float = 0.0) -> cp.Expression:
        """`weight` is the node's coefficient in the scaled objective, or 0 if it is not known."""
        if isinstance(node, cp.Variable):
            return self._substitutes[node.id]
        if not node.variables():
            return node
        degree = next((degree for atom, degree in _HOMOGENEOUS.items() if isinstance(node, atom)), None)
        inner_weight = weight * _coefficient(node) if node.is_atom_affine() else 0.0
        arguments = [self._rewritten(argument, inner_weight) for argument in node.args]
        if is_matrix_product(node):
            arguments = [self._lifted(old, new) for old, new in zip(node.args, arguments, strict=True)]
        if degree is None:
            return node.copy(arguments)

        size = self._size(node.copy(arguments))
        if degree == 2 and weight > 0:
            # A square's cone holds the constant 1, so its size at the optimum matters. That is under the objective's.
            size = np.minimum(size, 1 / weight)
        divisor = size ** (1 / degree)
        if getattr(node, "axis", None) is not None and not node.keepdims:
            divisor = np.expand_dims(divisor, node.axis)
        return _times(size, node.copy([_times(1 / divisor, arguments[0]), *arguments[1:]]))

    def _lifted(self, original: cp.Expression, factor: cp.Expression) -> cp.Expression:
        """A product within a product gets a variable of its own. Multiplied out, the two would be dense."""
        if not (is_matrix_product(original) and original.variables() and original.is_affine()):
            return factor
        size = self._size(factor)
        lifted = self._new_variable(factor.shape, size)
        self._definitions.append(_times(1 / size, lifted - factor) == 0)
        return lifted

    def _balanced(self, constraint: cp.Constraint) -> tuple[cp.Constraint, Array | float]:
        """The constraint in the new variables, and what it was divided by."""
        arguments = [self._rewritten(argument) for argument in constraint.args]
        if not isinstance(constraint, Equality | Inequality):
            return constraint.copy(arguments), 1.0
        excess = arguments[0] - arguments[1]
        size = self._size(excess)
        return type(constraint)(_times(1 / size, excess), cp.Constant(0)), size


class ScaledObjective:
    """`problem` is the original, with only its objective divided by a unit."""

    def __init__(self, original: cp.Problem, objective_unit: float) -> None:
        self._unit = objective_unit
        self.problem = cp.Problem(cp.Minimize(original.objective.expr / objective_unit), original.constraints)

    def solution(self) -> Solution:
        """The original problem's, once `problem` has been solved."""
        problem = self.problem
        if problem.status not in cp.settings.SOLUTION_PRESENT:
            return Solution(problem.status, problem.value, {}, {}, {})
        primal = {variable.id: variable.value for variable in problem.variables()}
        simple = [each for each in problem.constraints if len(each.dual_variables) == 1 and each.dual_value is not None]
        dual = {constraint.id: constraint.dual_value * self._unit for constraint in simple}
        return Solution(problem.status, problem.value * self._unit, primal, dual, {})


def is_matrix_product(node: cp.Expression) -> bool:
    return type(node) is MulExpression  # the entrywise product is a subclass


def _coefficient(node: cp.Expression) -> float:
    """The largest constant that an affine node multiplies its argument by."""
    if isinstance(node, DivExpression):
        return float(1 / np.abs(node.args[1].value).min())
    if isinstance(node, MulExpression):
        return max((float(np.max(abs(each.value))) for each in node.args if each.is_constant()), default=0.0)
    return 1.0


def _times(factor: Array | float, expression: cp.Expression) -> cp.Expression:
    if np.all(factor == 1):
        return expression
    return cp.multiply(np.broadcast_to(factor, expression.shape), expression)


def _dense(value: Array | sparse.sparray) -> Array:
    return sparse.coo_array(value).toarray() if sparse.issparse(value) else np.asarray(value)
