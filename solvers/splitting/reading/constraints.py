"""Read cvxpy's constraints as terms. Each is numbered, so that it can be checked and given its dual values."""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from ...rewriting.chain import Declined
from ...rewriting.expressions import is_fixed
from ..atoms.entrywise import Entrywise
from ..terms import Origin, Term
from .affine import Affine, places_in
from .entries import OUT_OF_REACH, linear_constraint
from .lifting import Lifting
from .rules import of_eigenvalues


def plainly(constraint: cp.Constraint) -> cp.Constraint:
    """A second-order or exponential cone as an inequality, and any other constraint as it is."""
    if isinstance(constraint, kinds.ExpCone):
        x, y, z = constraint.args
        return cp.rel_entr(y, z) <= -x
    if not isinstance(constraint, kinds.SOC):
        return constraint
    level, vectors = constraint.args
    norms = cp.norm(vectors, 2, axis=constraint.axis) if vectors.ndim == 2 else cp.norm(vectors, 2)
    return norms <= cp.reshape(level, norms.shape, order="F")


def constraint_terms(constraint: cp.Constraint, number: int, lifting: Lifting) -> list[Term]:
    read = lifting.reader.read
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        return [linear_constraint(read(constraint.expr), number, is_equality=True)]
    if isinstance(constraint, kinds.NonNeg):
        return _at_most(cp.Constant(0.0), constraint.expr, number, lifting)
    if isinstance(constraint, kinds.Inequality):
        return _at_most(constraint.args[0], constraint.args[1], number, lifting)
    if isinstance(constraint, kinds.PSD):
        image, transposed = read(-constraint.expr).oriented()
        zeros = np.zeros((1, len(image.offset)))
        at_most_zero = of_eigenvalues(Entrywise(zeros, zeros + np.inf, zeros))
        return [Term(at_most_zero, image, (Origin(number, places_in(image.shape, transposed)),))]
    raise Declined


def epigraph_term(
    excess: cp.Expression, number: int, lifting: Lifting, defined: cp.Expression | None = None
) -> Term | None:
    """The term for excess ≤ 0, if its curved summands make one grouped atom. The others make the level."""
    parts = list(_signed_summands(excess))
    curved = [part for part in parts if not part.is_affine()]
    if not curved:
        return None
    convex = sum(curved[1:], curved[0])
    if convex.shape != excess.shape or (groups := lifting.groups(convex, defined)) is None:
        return None
    level = Affine((), np.zeros(excess.shape))
    for part in parts:
        if part.is_affine():
            level -= lifting.reader.read(part).broadcast(excess.shape)
    return groups.at_most(replace(level, constant=np.minimum(level.constant, OUT_OF_REACH)), number)


def _at_most(smaller: cp.Expression, larger: cp.Expression, number: int, lifting: Lifting) -> list[Term]:
    """A cap on sizes or on a maximum is read as bounds, because those hold exactly in the answer."""
    is_cap = is_fixed(larger)
    are_scalars = smaller.size == larger.size == 1  # against a vector, each entry would meet only its own
    if is_cap and (isinstance(smaller, cp.abs) or (isinstance(smaller, cp.norm_inf) and are_scalars)):
        sides = smaller.args[0], -smaller.args[0]
        if smaller.args[0].is_affine():
            return [term for side in sides for term in _at_most(side, larger, number, lifting)]
    if is_cap and are_scalars and isinstance(smaller, cp.max):
        return _at_most(smaller.args[0], larger, number, lifting)
    if is_fixed(smaller) and are_scalars and isinstance(larger, cp.min):
        return _at_most(smaller, larger.args[0], number, lifting)
    excess = smaller - larger
    return [epigraph_term(excess, number, lifting) or linear_constraint(lifting.reader.read(excess), number)]


def _signed_summands(node: cp.Expression) -> Iterator[cp.Expression]:
    kind = type(node).__name__
    if kind == "AddExpression" and not node.is_affine():
        for each in node.args:
            yield from _signed_summands(each)
    elif kind == "NegExpression" and not node.is_affine():
        yield from (-part for part in _signed_summands(node.args[0]))
    else:
        yield node
