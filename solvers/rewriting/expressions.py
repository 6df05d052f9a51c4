"""Read, name and rebuild cvxpy expressions."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from ..numerics.maps import Array

_LONGEST_NAME = 120
_SPELLINGS = {"AddExpression": " + ", "MulExpression": " @ ", "multiply": " * ", "DivExpression": " / "}
_SPELLINGS |= {"Inequality": " <= ", "Equality": " == "}
_PREFIXES = {"NegExpression": "-", "Pnorm": "pnorm", "Power": "power"}
_NUDGE = 1e-6


def is_fixed(node: cp.Expression) -> bool:
    """Whether it has no variables. cvxpy's `is_constant` also holds of some that have, and then no value."""
    return not node.variables()


def is_matrix_product(node: cp.Expression) -> bool:
    return type(node) is MulExpression  # the entrywise product is a subclass


def dense(value: Any) -> Array:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def breaches_now(constraint: cp.Constraint) -> Array:
    """By how much each entry is broken at the variables' present values. In cvxpy 1.10 a residual has a sign."""
    return np.abs(dense(constraint.residual))


def value_now(node: cp.Expression) -> Array:
    """Evaluate the node, in its own shape, at the variables' present values. Outside its domain it may be NaN."""
    try:
        with np.errstate(all="ignore"):
            return dense(node.value).reshape(node.shape)
    except np.linalg.LinAlgError:  # such as the inverse of a singular matrix
        return np.full(node.shape, np.nan)


def summands(node: cp.Expression, factor: float = 1.0) -> Iterator[tuple[float, cp.Expression]]:
    """The terms of a scalar sum, each with the constant that multiplies it."""
    kind = type(node).__name__
    has_scalar_arguments = all(each.size == 1 for each in node.args)
    if has_scalar_arguments and kind == "AddExpression":
        for each in node.args:
            yield from summands(each, factor)
    elif has_scalar_arguments and kind == "NegExpression":
        yield from summands(node.args[0], -factor)
    elif has_scalar_arguments and kind in ("multiply", "MulExpression"):
        operand, constant = sorted(node.args, key=is_fixed)
        if is_fixed(constant):
            yield from summands(operand, factor * value_now(constant).item())
        else:
            yield factor, node
    elif has_scalar_arguments and kind == "DivExpression" and is_fixed(node.args[1]):
        yield from summands(node.args[0], factor / value_now(node.args[1]).item())
    else:
        yield factor, node


def domain(node: cp.Expression) -> list[cp.Constraint]:
    """The node's `domain`, without the constraints on constants, which are slow to build."""
    if is_fixed(node):
        return []
    if isinstance(node, AffAtom) or (isinstance(node, cp.quad_over_lin) and is_fixed(node.args[1])):
        return [constraint for each in node.args for constraint in domain(each)]
    return [constraint for constraint in node.domain if constraint.variables()]


def magnitude(node: cp.Expression, sizes: Mapping[int, Array]) -> Array:
    """How large each entry would be if nothing in it cancelled, when the variables, by id, have these sizes.

    A difference such as BS⊥ is near zero at the answer, so its errors are measured against this instead.
    """
    return dense(_magnitude(node, sizes)).reshape(node.shape)


def _magnitude(node: cp.Expression, sizes: Mapping[int, Array]) -> Any:
    if isinstance(node, cp.Variable):
        return sizes[node.id]
    if is_fixed(node) or not hasattr(node, "numeric"):
        return abs(node.value)
    arguments = [_magnitude(each, sizes) for each in node.args]
    with np.errstate(all="ignore"):
        if isinstance(node, AffAtom):
            return abs(node.numeric(arguments))
        # A curved atom counts at its value, and at the rate at which its arguments' errors change it.
        nudged = [
            each.value if is_fixed(each) else dense(each.value) + _NUDGE * dense(size)
            for each, size in zip(node.args, arguments, strict=True)
        ]
        value = value_now(node)
        rate = np.abs(np.reshape(node.numeric(nudged), node.shape) - value) / _NUDGE
    return np.nan_to_num(np.abs(value) + rate, nan=0.0, posinf=0.0)


def with_arguments(node: Any, arguments: list[cp.Expression]) -> Any:
    """The same atom or constraint, of other arguments. cvxpy's own `copy` loses the `keepdims` of some norms."""
    if not getattr(node, "keepdims", False) or isinstance(node, AffAtom):
        return node.copy(arguments)
    squeezed = copy(node)
    squeezed.keepdims = False
    return cp.reshape(squeezed.copy(arguments), node.shape, order="C")


def sketch(node: Any) -> str:
    """The expression in a few words, for a message. Data are shown by their shapes."""
    text = _in_words(node)
    return text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}…"


def _in_words(node: Any) -> str:
    if isinstance(node, cp.Variable | cp.Parameter):
        return str(node.name())
    if isinstance(node, cp.Expression) and is_fixed(node):
        return f"[{'×'.join(map(str, node.shape))}]" if node.size > 1 else "a constant"
    parts = [_in_words(each) for each in node.args]
    kind = type(node).__name__.removesuffix("Approx")
    return _SPELLINGS[kind].join(parts) if kind in _SPELLINGS else f"{_PREFIXES.get(kind, kind)}({', '.join(parts)})"
