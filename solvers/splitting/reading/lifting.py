"""Give an atom within another a variable t of its own, with the constraint atom ≤ t, or ≥ t if it is concave.

t may always equal the atom, so a lower bound on the new problem holds for the statement. cvxpy's rules make the outer
function monotone, so the two have the same optimum.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from ...numerics.maps import Indices
from ...rewriting.chain import Declined
from ..atoms.base import Grouped
from ..atoms.divergence import RelativeEntropy
from ..atoms.entrywise import Entrywise, Separable, Sums
from ..atoms.norms import GroupNorms, Transposed
from ..terms import Origin, Term
from .affine import Affine
from .merging import joined_terms
from .reader import AffineReader
from .rules import Matcher
from .variables import Variables


class Definition(NamedTuple):
    node: cp.Expression
    variable: cp.Variable

    @property
    def constraint(self) -> cp.Constraint:
        return self.node <= self.variable if self.node.is_convex() else self.variable <= self.node


@dataclass(frozen=True, eq=False)
class Groups:
    """A convex expression as one term. `entries` says, for each group or entry of its atom, which entry it adds to."""

    term: Term
    entries: Indices

    def at_most(self, level: Affine, number: int) -> Term:
        """The term for expression ≤ level, which is the constraint of that number."""
        atom = self.term.atom
        if isinstance(atom, Separable):
            placed = level.reshaped(-1, 1).laid_out() if len(level.shape) < 2 else level.laid_out()
            places = placed.places.ravel()
            sums = Sums(atom, places[self.entries], placed.image.offset.size)
            return Term(sums, self.term.image, (Origin(number, places.reshape(level.shape)),), placed.image)
        shape = atom.weights.shape if isinstance(atom, RelativeEntropy) else (-1, 1)
        in_order = level.rearranged(lambda A: A.ravel()[self.entries].reshape(shape)).as_image()
        origin = Origin(number, np.argsort(self.entries).reshape(level.shape))
        return replace(self.term, origins=(origin,), level=in_order)


class Lifting:
    """Reads expressions, and lists the `definitions` of the variables that it has made for them."""

    def __init__(self, variables: Variables) -> None:
        self.reader = AffineReader(variables, self._stand_in)
        self.definitions: list[Definition] = []
        self._variables: dict[int, cp.Variable] = {}  # by the id of the node

    def matcher(self) -> Matcher:
        return Matcher(self.reader.read, lambda node: id(node) in self._variables)

    def groups(self, convex: cp.Expression, defined: cp.Expression | None = None) -> Groups | None:
        """The expression as one term, if each of its entries is that of one group. `defined` is read by its rule.

        It is matched with equal weights, and again with a different weight on each entry. The ratio of a group's two
        weights then tells its entry, however the expression was spelt.
        """
        tags = np.sqrt(np.arange(1.0, convex.size + 1)).reshape(convex.shape)
        even = self._only_term(convex, np.ones(convex.shape), defined)
        tagged = self._only_term(convex, tags, defined) if even and convex.size > 1 else even
        if even is None or tagged is None:
            return None
        strength = _strength(even)
        if np.shape(strength) != np.shape(_strength(tagged)):
            return None
        numbers = np.divide(_strength(tagged), strength, out=np.ones(np.shape(strength)), where=strength > 0) ** 2 - 1
        entries = np.rint(numbers).astype(np.intp)
        if not np.allclose(numbers, entries, rtol=1e-12, atol=1e-12):
            return None
        is_one_each = np.array_equal(np.sort(entries, axis=None), np.arange(convex.size))
        return Groups(even, entries) if isinstance(even.atom, Separable) or is_one_each else None

    def _only_term(self, node: cp.Expression, weights: Any, defined: cp.Expression | None) -> Term | None:
        def has_stand_in(part: cp.Expression) -> bool:
            return part is not defined and id(part) in self._variables

        matcher = Matcher(self.reader.read, has_stand_in, with_users_atoms=False)
        matcher.add(node, weights)
        terms = joined_terms(matcher.model.terms)
        if len(terms) != 1 or matcher.model.constant:
            return None
        atom = terms[0].atom
        is_linear = isinstance(atom, Entrywise) and atom.is_linear
        return terms[0] if isinstance(atom, Separable | Grouped) and not is_linear else None

    def _stand_in(self, node: cp.Expression) -> cp.Variable | None:
        """A sum over a matrix of atoms needs only one variable for each total, and none for each entry."""
        if id(node) in self._variables:
            return self._variables[id(node)]
        if isinstance(node, AffAtom):
            adds_up = type(node).__name__ in ("Sum", "MulExpression") or node.size > max(node.shape, default=1)
            if not adds_up or self.groups(node if node.is_convex() else -node) is None:
                return None
        self._variables[id(node)] = cp.Variable(node.shape)
        self.definitions.append(Definition(node, self._variables[id(node)]))
        return self._variables[id(node)]


def expanded(definition: Definition) -> list[cp.Constraint]:
    """Simpler constraints that say the same as the definition: cvxpy's own, but for those that would be slow here."""
    node, t = definition
    if isinstance(node, cp.maximum):
        return [each <= t for each in node.args]
    if isinstance(node, cp.minimum):
        return [t <= each for each in node.args]
    if isinstance(node, cp.log_sum_exp):
        kept = np.zeros(node.args[0].shape).sum(axis=node.axis, keepdims=True).shape
        return [cp.sum(cp.exp(node.args[0] - cp.reshape(t, kept, order="C")), axis=node.axis) <= 1]
    if isinstance(node, cp.quad_over_lin) and node.size == 1 and node.args[0].size > 1:
        return [cp.quad_over_lin(cp.norm(cp.vec(node.args[0], order="C")), node.args[1]) <= t]
    if type(node) not in CANON_METHODS:
        raise Declined
    inner = [Definition(each, cp.Variable(each.shape)) for each in node.args if not each.is_affine()]
    stand_ins = {id(each.node): each.variable for each in inner}
    value, constraints = CANON_METHODS[type(node)](node, [stand_ins.get(id(each), each) for each in node.args])
    value = cp.reshape(value, node.shape, order="F")
    return [value <= t if node.is_convex() else t <= value, *constraints, *(each.constraint for each in inner)]


def _strength(term: Term) -> Any:
    """Numbers in proportion to the weights of the atom's entries or groups."""
    atom = term.atom.inner if isinstance(term.atom, Transposed) else term.atom
    if isinstance(atom, Separable):
        return atom.strength
    return atom.weights.ravel() if isinstance(atom, GroupNorms | RelativeEntropy) else np.ones(1)
