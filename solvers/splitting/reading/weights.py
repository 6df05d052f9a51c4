"""Carry weights down a cvxpy expression: if Σ weights ∘ node is in the objective, what are those of its arguments?"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from ...numerics.linalg import totals
from ...numerics.maps import Array
from ...rewriting.expressions import is_fixed
from .reader import MOVES, sources_of, value_of


def argument_weights(node: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]] | None:
    """Pass the weights down to the node's arguments, or return None unless it is linear in them."""
    kind = type(node).__name__
    if kind in MOVES:
        return _unmoved(node, weights)
    return _RULES[kind](node, weights) if kind in _RULES else None


def along_argument(node: cp.Expression, weights: Array) -> Array:
    """The weight of each entry's group, for a node that reduces its argument along an axis."""
    shape = node.args[0].shape
    axis = getattr(node, "axis", None)
    kept = np.zeros(shape).sum(axis=axis, keepdims=True).shape
    return np.broadcast_to(weights.reshape(kept), shape)


def _unmoved(node: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]]:
    ends = np.cumsum([each.size for each in node.args])
    by_entry = totals(sources_of(node), weights, ends[-1] + 1)[1:]
    return [
        (each, part.reshape(each.shape)) for part, each in zip(np.split(by_entry, ends[:-1]), node.args, strict=True)
    ]


def _unbroadcast(argument: cp.Expression, weights: Array) -> tuple[cp.Expression, Array]:
    if argument.shape == weights.shape:
        return argument, weights
    sources = np.broadcast_to(np.arange(argument.size).reshape(argument.shape), weights.shape)
    return argument, totals(sources, weights, argument.size).reshape(argument.shape)


def _entrywise_product(node: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]]:
    operand, factor = sorted(node.args, key=is_fixed)
    return [_unbroadcast(operand, weights * value_of(factor))]


def _matrix_product(node: cp.Expression, weights: Array) -> list[tuple[cp.Expression, Array]] | None:
    first, second = node.args
    if min(first.ndim, second.ndim) == 0:
        return _entrywise_product(node, weights)
    if max(first.ndim, second.ndim) > 2:
        return None
    inner = second.shape[0]
    weights = weights.reshape(first.size // inner, second.size // inner)
    if is_fixed(first):
        return [(second, (value_of(first).reshape(-1, inner).T @ weights).reshape(second.shape))]
    return [(first, (weights @ value_of(second).reshape(inner, -1).T).reshape(first.shape))]


_RULES: dict[str, Callable[[cp.Expression, Array], list[tuple[cp.Expression, Array]] | None]] = {
    "AddExpression": lambda node, weights: [_unbroadcast(each, weights) for each in node.args],
    "NegExpression": lambda node, weights: [(node.args[0], -weights)],
    "multiply": _entrywise_product,
    "DivExpression": lambda node, weights: [_unbroadcast(node.args[0], weights / value_of(node.args[1]))],
    "MulExpression": _matrix_product,
    "Sum": lambda node, weights: [(node.args[0], along_argument(node, weights))],
    "Trace": lambda node, weights: [(node.args[0], weights.item() * np.eye(node.args[0].shape[0]))],
}
