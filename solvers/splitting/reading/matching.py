"""The rewriting of a cvxpy statement into a `Model`, and its check."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined, Rewriting
from ...rewriting.expressions import sketch, summands, value_now
from ...rewriting.probes import Point, at_point, require_same
from ..images import Blocks, random_blocks
from ..terms import Model, Term
from .affine import Affine, Piece
from .constraints import constraint_terms, epigraph_term, plainly
from .entries import NO_CONSTRAINT, linear_constraint
from .lifting import Definition, Lifting, expanded
from .rules import blaming
from .variables import Variables


class _Read(NamedTuple):
    """A constraint, the terms that stand for it, and what to call it in a message."""

    constraint: cp.Constraint
    terms: list[Term]
    named: Any


class Matching(Rewriting):
    """The rewriting of a statement that obeys cvxpy's rules.

    `places` says, by id, where some variables' entries are in the first block. `units` has the rough size of each
    entry of that block. The other arguments are those of `Variables`.
    """

    def __init__(
        self, places: Mapping[int, Indices], units: Array, is_transposed: bool = False, row_scale: Array | float = 1.0
    ) -> None:
        self._units = units
        self._variables = Variables(units.shape, places, is_transposed, row_scale)
        self._lifting = Lifting(self._variables)
        self._summands: list[tuple[float, cp.Expression, Model]] = []
        self._constraints: list[_Read] = []  # the statement's own come first
        self._defined = 0
        self._bounded = 0

    def apply(self, source: cp.Problem) -> Model:
        for variable in source.variables():
            self._variables.read(variable)
        for factor, summand in summands(source.objective.expr):
            matcher = self._lifting.matcher()
            matcher.add(summand, np.full(summand.shape, factor))
            self._summands.append((factor, summand, matcher.model))
        for constraint in source.constraints:
            self._constrain(constraint)
        self._constrain_new_variables()

        model = Model([np.zeros(shape) for shape in self._variables.shapes])
        for _, _, part in self._summands:
            model.constant += part.constant
            model.terms += part.terms
        model.terms += [term for _, terms, _ in self._constraints for term in terms] + self._copy_terms()
        return model

    def check(self, source: cp.Problem, target: Model) -> None:
        """Each summand is compared on its own, so that a heavy one cannot hide a mistake in a light one."""
        variables = list({each.id: each for each in source.variables() + self._variables.others}.values())
        for Z in random_blocks(self._units, self._variables.shapes):
            if self._give_meanings(variables, Z) and self._compare(variables, Z):
                return  # a matrix of random entries has met every piece of these atoms

    def invert(self, answer: Blocks) -> Point:
        return self._variables.values(answer)

    def _constrain(self, constraint: cp.Constraint, source: cp.Expression | None = None) -> None:
        named = constraint if source is None else source
        constraint = plainly(constraint)
        terms: list[Term] = []
        self._constraints.append(_Read(constraint, terms, named))
        if constraint.size:
            with blaming(named):
                terms += constraint_terms(constraint, len(self._constraints) - 1, self._lifting)

    def _constrain_new_variables(self) -> None:
        """Add the variables' own bounds, and the definitions of those that stand for atoms. Each may bring more."""
        definitions = self._lifting.definitions
        variables = self._variables.others
        while self._defined < len(definitions) or self._bounded < len(variables):
            if self._defined < len(definitions):
                self._defined += 1
                self._define(definitions[self._defined - 1])
            else:
                self._bounded += 1
                for constraint in variables[self._bounded - 1].domain:
                    self._constrain(constraint)

    def _define(self, definition: Definition) -> None:
        constraint = definition.constraint
        try:
            with blaming(definition.node):
                if term := epigraph_term(constraint.expr, len(self._constraints), self._lifting, definition.node):
                    self._constraints.append(_Read(constraint, [term], definition.node))
                    return
                for each in expanded(definition):
                    self._constrain(each, definition.node)
        except Declined as error:  # what is within the node is in cvxpy's words, and not in the user's
            raise Declined(sketch(definition.node)) from error

    def _copy_terms(self) -> list[Term]:
        terms = []
        for block, image in self._lifting.reader.copies:
            rows, columns = image.shape
            places = np.arange(rows * columns).reshape(image.shape)
            copy = Piece(block, np.eye(rows), np.eye(columns), places, np.ones(image.shape))
            excess = Affine.of(image) - Affine((copy,), np.zeros(image.shape))
            terms.append(linear_constraint(excess, NO_CONSTRAINT, is_equality=True))
        return terms

    def _give_meanings(self, variables: list[cp.Variable], Z: Blocks) -> bool:
        """Set each new variable to what it stands for. False if Z is outside the domain of such an atom."""
        with at_point(variables, self.invert(Z)):
            for node, variable in self._lifting.definitions:
                block, places = self._variables.places[variable.id]
                variable.save_value(value_now(node))  # a later definition may use it
                Z[block].ravel()[places] = variable.value
        with np.errstate(all="ignore"):
            for block, image in self._lifting.reader.copies:
                Z[block][:] = image.at(Z)
        return all(np.isfinite(each).all() for each in Z)

    def _compare(self, variables: list[cp.Variable], Z: Blocks) -> bool:
        """Raise `Declined` if the model differs from the statement at Z. False if Z is outside an atom's domain."""
        point = self.invert(Z)
        is_inside = True
        with at_point(variables, point), np.errstate(all="ignore"):
            found: list[tuple[cp.Expression, Any, Any]] = []
            found += [(summand, _value(part, Z) / factor, None) for factor, summand, part in self._summands if factor]
            found += [(each.expr, _excess(each, terms, Z), named) for each, terms, named in self._constraints if terms]
            for original, value, named in found:
                if not np.isnan(value).any() and not np.isposinf(value).any():
                    require_same(original, value, point, named)
                else:
                    is_inside = False
        return is_inside


def _value(part: Model, Z: Blocks) -> float:
    """The value of a summand's terms, or NaN outside its domain."""
    breaches = (term.atom.violated(term.image.at(Z)) for term in part.terms if term.origins)
    value = part.objective(Z)
    return value if np.isfinite(value) and not any(each.any() for each in breaches) else np.nan


def _excess(constraint: cp.Constraint, terms: list[Term], Z: Blocks) -> Array:
    """The model's value of the constraint's expression: the largest of those that stand for it."""
    excesses = np.array([term.origins[0].excess(term.excess(Z)) for term in terms])
    largest = excesses.max() if constraint.size == 1 else excesses.max(axis=0)
    return -largest if isinstance(constraint, kinds.NonNeg | kinds.PSD) else largest
