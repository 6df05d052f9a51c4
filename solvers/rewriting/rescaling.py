"""Restate a cvxpy problem in units near one, so that any of cvxpy's solvers can take it.

Cone solvers fail on real magnitudes. Given the size of each variable, the size of every other expression is found by
evaluating it at random points, so a term that a user adds is scaled like the rest.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution

from ..numerics.maps import Array
from .chain import Rewriting
from .expressions import dense, is_matrix_product, summands, value_now, with_arguments
from .probes import at_point, random_points, require_same

_PROBES = 8
# The atoms with f(ax) = aᵈ f(x), and their degrees d.
_HOMOGENEOUS = {cp.quad_over_lin: 2, cp.Pnorm: 1, cp.norm1: 1, cp.norm_inf: 1, cp.normNuc: 1, cp.abs: 1, cp.max: 1}


class Rescaling(Rewriting):
    """Divides each variable, cone, constraint and the objective by its size. Its answers are cvxpy's `Solution`s."""

    def __init__(self, variable_units: Mapping[str, Array | float], objective_unit: float) -> None:
        self._variable_units = variable_units
        self._objective_unit = objective_unit
        self._random = np.random.default_rng(0)
        self._probes: dict[cp.Variable, Array] = {}
        self._meanings: dict[cp.Variable, cp.Expression] = {}  # of each new variable, in those made before it
        self._definitions: list[cp.Constraint] = []
        self._rewritings: dict[int, cp.Expression] = {}  # by the id of the source's node

    def apply(self, source: cp.Problem) -> cp.Problem:
        self._substitutes = {
            variable.id: self._new_variable(variable, self._variable_units.get(variable.name(), 1.0))
            for variable in source.variables()
        }
        objective = self._rewritten(source.objective.expr, 1 / self._objective_unit) / self._objective_unit
        self._constraints = {constraint.id: self._balanced(constraint) for constraint in source.constraints}
        constraints = [constraint for constraint, _ in self._constraints.values()]
        return cp.Problem(cp.Minimize(objective), constraints + self._definitions)

    def check(self, source: cp.Problem, target: cp.Problem) -> None:
        variables = source.variables()
        for point in random_points(variables, self._variable_units):
            with at_point(variables, point):
                for variable, meaning in self._meanings.items():
                    variable.save_value(value_now(meaning))
                for _, term in summands(source.objective.expr):
                    require_same(term, value_now(self._rewritings.get(id(term), term)), point)
                for old in source.constraints:
                    new, size = self._constraints[old.id]
                    if isinstance(old, Equality | Inequality):
                        require_same(old.expr, value_now(new.expr) * size, point, old)
                        continue
                    for old_side, new_side in zip(old.args, new.args, strict=True):
                        require_same(old_side, value_now(new_side), point, old)
        for variable in self._meanings:
            variable.save_value(None)

    def invert(self, answer: Solution) -> Solution:
        if answer.status not in cp.settings.SOLUTION_PRESENT:
            return Solution(answer.status, answer.opt_val, {}, {}, {})
        primal = {key: substitute.value for key, substitute in self._substitutes.items()}
        dual = {}
        for key, (constraint, size) in self._constraints.items():
            if len(constraint.dual_variables) == 1 and constraint.dual_value is not None:
                dual[key] = constraint.dual_value * self._objective_unit / size
        return Solution(answer.status, answer.opt_val * self._objective_unit, primal, dual, {})

    def _new_variable(self, replaced: cp.Expression, unit: Array | float) -> cp.Expression:
        """A variable of size one, times its unit."""
        variable = cp.Variable(replaced.shape, **getattr(replaced, "attributes", {}))
        self._probes[variable] = self._random.standard_normal((_PROBES, *replaced.shape))
        self._meanings[variable] = _times(1 / unit, replaced)
        return _times(unit, variable)

    def _size(self, expression: cp.Expression) -> Array:
        """Each entry's root mean square at the random points. Where that is zero, it is the least of the others."""
        squares = np.zeros(expression.shape)
        for i in range(_PROBES):
            for variable, probes in self._probes.items():
                variable.save_value(probes[i])
            with np.errstate(all="ignore"):
                squares += dense(expression.value) ** 2
        known = np.isfinite(squares) & (squares > 0)
        least = squares[known].min() if known.any() else _PROBES
        return np.sqrt(np.where(known, squares, least) / _PROBES)

    def _rewritten(self, node: cp.Expression, weight: float = 0.0) -> cp.Expression:
        """Rescale the node. `weight` is its coefficient in the scaled objective, or 0 if that is not known."""
        self._rewritings[id(node)] = self._rescaled(node, weight)
        return self._rewritings[id(node)]

    def _rescaled(self, node: cp.Expression, weight: float) -> cp.Expression:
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
            return with_arguments(node, arguments)

        size = self._size(with_arguments(node, arguments))
        if degree == 2 and weight > 0:
            # A square's cone holds the constant 1, so its size at the optimum matters. That is under the objective's.
            size = np.minimum(size, 1 / weight)
        divisor = size ** (1 / degree)
        if getattr(node, "axis", None) is not None and not node.keepdims:
            divisor = np.expand_dims(divisor, node.axis)
        return _times(size, with_arguments(node, [_times(1 / divisor, arguments[0]), *arguments[1:]]))

    def _lifted(self, original: cp.Expression, factor: cp.Expression) -> cp.Expression:
        """A product within a product gets a variable of its own. Multiplied out, the two would be dense."""
        if not (is_matrix_product(original) and original.variables() and original.is_affine()):
            return factor
        size = self._size(factor)
        lifted = self._new_variable(factor, size)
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
