"""Restate a cvxpy problem in the plain forms that cvxpy itself converts to cones correctly.

cvxpy 1.9 misreads a 2-norm along the middle axis of a 3-D expression, and fails on several atoms with `keepdims`, or
on `sum_largest` of a matrix. So every curved atom that reduces its argument is given a vector or a matrix's columns.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.constraints import Equality

from ..numerics.maps import Array
from .chain import Rewriting
from .expressions import is_fixed, magnitude, summands, value_now, with_arguments
from .probes import at_point, random_points, require_same

_ROUNDING = 1e-13


class Flattening(Rewriting):
    """The variables and the constraints keep their ids, so an answer needs no inverting."""

    def __init__(self, units: Mapping[str, Array | float]) -> None:
        self._units = units
        self._flat: dict[int, tuple[Any, Any]] = {}  # the node is kept, so that its id is not used again

    def apply(self, source: cp.Problem) -> cp.Problem:
        constraints = [self._without_rounding(self._flattened(each)) for each in source.constraints]
        return cp.Problem(cp.Minimize(self._flattened(source.objective.expr)), constraints)

    def check(self, source: cp.Problem, target: cp.Problem) -> None:
        parts = [term for _, term in summands(source.objective.expr)]
        parts += [side for constraint in source.constraints for side in constraint.args]
        changed = [part for part in parts if self._flattened(part) is not part]
        variables = source.variables()
        for point in random_points(variables, self._units):
            with at_point(variables, point):
                for part in changed:
                    require_same(part, value_now(self._flattened(part)), point)

    def _flattened(self, node: Any) -> Any:
        if id(node) not in self._flat:
            self._flat[id(node)] = node, self._rebuilt(node)
        return self._flat[id(node)][1]

    def _rebuilt(self, node: Any) -> Any:
        if not node.variables() or isinstance(node, cp.Variable):
            return node
        arguments = [self._flattened(each) for each in node.args]
        if _needs_plain_axis(node):
            return _along_first_axis(node, arguments)
        if all(new is old for new, old in zip(arguments, node.args, strict=True)):
            return node
        return with_arguments(node, arguments)

    def _without_rounding(self, constraint: cp.Constraint) -> cp.Constraint:
        """An equality such as G'S'S⊥ = 0 holds for every G, but for rounding. Scaled up, that would bind."""
        if not isinstance(constraint, Equality) or is_fixed(constraint.expr) or constraint.parameters():
            return constraint
        variables = constraint.variables()
        binds = np.zeros(constraint.shape, bool)
        for point in random_points(variables, self._units):
            with at_point(variables, point):
                sizes = magnitude(constraint.expr, {key: np.abs(value) for key, value in point.items()})
                binds |= ~(np.abs(value_now(constraint.expr)) < _ROUNDING * sizes)
        if binds.all():
            return constraint
        return constraint.copy([cp.multiply(binds.astype(float), constraint.expr), cp.Constant(0.0)])


def _needs_plain_axis(node: Any) -> bool:
    if not isinstance(node, AxisAtom) or isinstance(node, AffAtom):
        return False
    argument = node.args[0]
    is_cumulative = node.size == argument.size and type(node).__name__.startswith("cum")
    is_plain = argument.ndim == 2 if node.axis in (0, 1) else node.axis is None and argument.ndim < 2
    if isinstance(node, cp.quad_over_lin) and node.axis is None:
        is_plain = True
    return not is_cumulative and (node.keepdims or not is_plain)


def _along_first_axis(node: AxisAtom, arguments: list[cp.Expression]) -> cp.Expression:
    operand, *others = arguments
    plain = copy(node)
    plain.keepdims = False
    flat = cp.vec(operand, order="C")
    if node.size == 1:
        plain.axis = None
        return cp.reshape(plain.copy([flat, *others]), node.shape, order="C")
    axes = np.atleast_1d(node.axis).tolist()
    places = np.moveaxis(np.arange(operand.size).reshape(operand.shape), axes, range(len(axes)))
    plain.axis = 0
    return cp.reshape(plain.copy([flat[places.reshape(-1, node.size)], *others]), node.shape, order="C")
