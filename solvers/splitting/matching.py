"""Read a cvxpy statement as a sum of atoms. Each rule takes a node and its weights, and adds Σ weights ∘ node."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from ..errors import ReconError
from ..numerics.maps import Array, Indices
from ..rewriting.chain import Declined, Rewriting
from ..rewriting.expressions import is_fixed, sketch, summands
from ..rewriting.probes import Point, at_point, random_values, require_same
from .affine import Affine, AffineReader, difference, value_of
from .atoms import Atom, Entrywise, GroupNorms, MaxNorms, Nuclear, Transposed, TwoNorms
from .terms import Image, Model, Origin, Term
from .users_atoms import users_atom
from .weights import along_argument, argument_weights

_OUT_OF_REACH = 1e100  # its square is still finite


class Matching(Rewriting):
    """The rewriting of a statement that obeys cvxpy's rules into a `Model` in Z.

    `places` says, by each variable's id, where its entries are in Z. `units` has the rough size of each entry of Z.
    """

    def __init__(self, places: Mapping[int, Indices], units: Array) -> None:
        self._places = places
        self._units = units
        self._summands: list[tuple[float, cp.Expression, Model]] = []

    def apply(self, source: cp.Problem) -> Model:
        for variable in source.variables():
            if variable.id not in self._places:
                raise Declined(f"the variable {variable.name()}")
        reader = AffineReader(self._units.shape, self._places)
        model = Model(np.zeros(self._units.shape))
        for factor, summand in summands(source.objective.expr):
            part = Model(model.gradient)
            _Matcher(reader, part).add(summand, np.full(summand.shape, factor))
            self._summands.append((factor, summand, part))
            model.constant += part.constant
            model.terms += part.terms
        for number, constraint in enumerate(source.constraints):
            if constraint.size:
                with _blaming(constraint):
                    _Matcher(reader, model).constrain(constraint, number)
        return model

    def check(self, source: cp.Problem, target: Model) -> None:
        """Each summand is compared on its own, so that a heavy one cannot hide a mistake in a light one."""
        variables = source.variables()
        for Z in random_values(self._units):
            point = self.invert(Z)
            objectives = [part.objective(Z) for _, _, part in self._summands]
            with at_point(variables, point):
                for (factor, summand, _), objective in zip(self._summands, objectives, strict=True):
                    if factor:
                        require_same(summand, objective / factor, point)
                for number, constraint in enumerate(source.constraints):
                    if constraint.size:
                        require_same(constraint.expr, _excess(target, number, constraint, Z), point, constraint)
            if np.isfinite(objectives).all():  # a matrix of random entries has met every piece of these atoms
                return

    def invert(self, answer: Array) -> Point:
        return {key: answer.ravel()[places] for key, places in self._places.items()}


def _excess(model: Model, number: int, constraint: cp.Constraint, Z: Array) -> Array:
    """The model's value of that constraint's expression: the largest of the affine ones that stand for it."""
    terms = [term for term in model.terms + model.equalities if term.origin and term.origin.constraint == number]
    excesses = np.array([term.origin.excess(term.image.at(Z)) for term in terms if term.origin])
    largest = excesses.max() if constraint.size == 1 else excesses.max(axis=0)
    return -largest if isinstance(constraint, kinds.NonNeg) else largest


@contextmanager
def _blaming(node: Any) -> Iterator[None]:
    """Name this node as the reason, unless one within it has been named. A rule that fails has not matched."""
    try:
        yield
    except (ReconError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, Declined) and error.args:
            raise
        raise Declined(sketch(node)) from None


class _Matcher:
    def __init__(self, reader: AffineReader, model: Model) -> None:
        self._read = reader.read
        self.model = model

    def add(self, node: cp.Expression, weights: Array) -> None:
        if not weights.any():
            return
        with _blaming(node):
            if is_fixed(node):
                self.model.constant += float(np.sum(weights * value_of(node)))
            elif not self._added_as_linear(node, weights):
                self._add_by_rule(node, weights)

    def constrain(self, constraint: cp.Constraint, number: int) -> None:
        if isinstance(constraint, kinds.Equality | kinds.Zero):
            self.model.equalities.append(_constraint(self._read(constraint.expr), -np.inf, number))
        elif isinstance(constraint, kinds.NonNeg):
            self.model.terms.append(_constraint(self._read(constraint.expr).times(-1.0), 0.0, number))
        elif isinstance(constraint, kinds.Inequality):
            self.model.terms += [_constraint(excess, 0.0, number) for excess in self._excesses(*constraint.args)]
        else:
            raise Declined

    def _excesses(self, smaller: cp.Expression, larger: cp.Expression) -> list[Affine]:
        """Affine expressions that are all at most zero exactly if smaller ≤ larger."""
        are_scalars = smaller.size == larger.size == 1  # against a vector, each entry would meet only its own
        if isinstance(smaller, cp.abs) or (isinstance(smaller, cp.norm_inf) and are_scalars):
            return [*self._excesses(smaller.args[0], larger), *self._excesses(-smaller.args[0], larger)]
        if isinstance(smaller, cp.max) and are_scalars:
            return self._excesses(smaller.args[0], larger)
        if isinstance(larger, cp.min) and are_scalars:
            return self._excesses(smaller, larger.args[0])
        return [self._read(smaller - larger)]

    def _added_as_linear(self, node: cp.Expression, weights: Array) -> bool:
        """A residual is kept whole, because a linear term in it may be part of a pinball loss."""
        if node.is_affine() and type(node).__name__ not in ("Sum", "multiply", "DivExpression", "NegExpression"):
            with suppress(Declined):
                self._entrywise(self._read(node), weights, weights)
                return True
        return False

    def _add_by_rule(self, node: cp.Expression, weights: Array) -> None:
        if (arguments := argument_weights(node, weights)) is not None:
            for argument, its_weights in arguments:
                self.add(argument, its_weights)
            return
        if rule := next((rule for kind, rule in _RULES if isinstance(node, kind)), None):
            with suppress(_NoRule):
                return rule(self, node, weights)
        image, places, scale = self._read(node.args[0]).placed()
        self.model.terms.append(Term(users_atom(node, weights, image, places, scale), image))

    def _entrywise(self, argument: Affine, lower: Any, upper: Any, softness: Any = 0.0) -> None:
        self.model.terms.append(_entrywise_term(argument, lower, upper, softness)[0])

    def absolute(self, node: cp.Expression, weights: Array) -> None:
        self._absolute(node.args[0], weights)

    def one_norm(self, node: cp.Expression, weights: Array) -> None:
        self._absolute(node.args[0], along_argument(node, weights))

    def _absolute(self, argument: cp.Expression, weights: Array) -> None:
        if argument.is_affine():
            self._entrywise(self._read(argument), -weights, weights)
        else:  # by cvxpy's rules it then has one sign
            self.add(argument, weights if argument.is_nonneg() else -weights)

    def huber(self, node: cp.Expression, weights: Array) -> None:
        """Add a Huber term. cvxpy's is u² up to M, and 2M|u| − M² beyond."""
        slope = 2 * value_of(node.M) * weights
        self._entrywise(self._read(_without_sign(node.args[0])), -slope, slope, _softness(weights))

    def hinge(self, node: cp.Expression, weights: Array) -> None:
        """Add a maximum or minimum: max(a, b) is b + max(a − b, 0), and min(a, b) is −max(−a, −b)."""
        if len(node.args) != 2:
            raise _NoRule
        first, second = sorted(node.args, key=is_fixed)
        excess = difference(*(self._read(_broadcast(each, node.shape)) for each in (first, second)))
        sign = 1.0 if isinstance(node, cp.maximum) else -1.0
        self._entrywise(excess.times(sign), 0.0, sign * weights)
        self.add(_broadcast(second, node.shape), weights)

    def power(self, node: cp.Expression, weights: Array) -> None:
        if _exponent(node) == 1:
            return self.add(node.args[0], weights)
        if _exponent(node) != 2:
            raise _NoRule
        self._square(node.args[0], weights)

    def sum_of_squares(self, node: cp.Expression, weights: Array) -> None:
        if not is_fixed(node.args[1]):
            raise Declined
        self._square(node.args[0], along_argument(node, weights) / value_of(node.args[1]))

    def quadratic_form(self, node: cp.Expression, weights: Array) -> None:
        vector, matrix = node.args
        values, vectors = np.linalg.eigh(weights.item() * value_of(matrix))
        self._square(vectors.T @ vector, values.clip(min=0).reshape(vector.shape))

    def _square(self, node: cp.Expression, weights: Array) -> None:
        """Add Σ weights ∘ node²."""
        node = _without_sign(node)
        kind = type(node).__name__
        room = np.where(weights > 0, np.inf, 0.0)
        if node.is_affine():
            self._entrywise(self._read(node), -room, room, _softness(weights))
        elif isinstance(node, cp.Pnorm) and node.p == 2:
            self._square(node.args[0], along_argument(node, weights))
        elif isinstance(node, cp.maximum | cp.minimum) and (inner := _clipped_at_zero(node)) is not None:
            sign = 1.0 if isinstance(node, cp.maximum) else -1.0
            self._entrywise(self._read(inner).times(sign), 0.0, room, _softness(weights))
        elif kind in ("multiply", "DivExpression", "reshape", "transpose"):
            [(argument, factors)] = argument_weights(node, np.sqrt(weights)) or []
            if argument.size != node.size:
                raise Declined
            self._square(argument, factors**2)
        else:
            raise Declined

    def p_norm(self, node: cp.Expression, weights: Array) -> None:
        if node.p != 2:
            raise _NoRule
        inner = _without_sign(node.args[0])
        if isinstance(inner, cp.Pnorm) and inner.p == 2 and node.size == 1:
            inner = inner.args[0]
        self._norms(TwoNorms, inner, node.axis, weights)

    def max_norm(self, node: cp.Expression, weights: Array) -> None:
        inner = node.args[0]
        if isinstance(inner, cp.norm_inf) and node.size == 1:
            inner = inner.args[0]
        elif isinstance(node, cp.max) and not isinstance(inner, cp.abs):
            raise _NoRule
        self._norms(MaxNorms, _without_sign(inner), node.axis, weights)

    def _norms(self, kind: type[GroupNorms], argument: cp.Expression, axis: int | None, weights: Array) -> None:
        if weights.size == 1:
            image = _whole(self._read(_unshaped(argument)))
            self.model.terms.append(Term(kind(np.array([len(image.left)]), weights.ravel()), image))
            return
        if argument.ndim != 2 or axis not in (0, 1, -1, -2):
            raise Declined
        kept = weights.ravel() > 0
        by_row = axis % 2 == 1
        image, transposed = self._read(argument).rearranged(lambda A: (A if by_row else A.T)[kept]).aligned()
        norms = kind(np.ones(kept.sum(), np.intp), weights.ravel()[kept])
        atom: Atom = Transposed(norms) if transposed else norms
        self.model.terms.append(Term(atom, image))

    def nuclear(self, node: cp.Expression, weights: Array) -> None:
        self.model.terms.append(Term(Nuclear(weights.item()), self._read(node.args[0]).aligned()[0]))


class _NoRule(Exception):
    """This form of the atom has no built-in rule, though a user may have registered one."""


def _entrywise_term(argument: Affine, lower: Any, upper: Any, softness: Any) -> tuple[Term, Indices, Array]:
    """The term, with the places and scale of `Affine.placed`. Entries that it does not read cost nothing."""
    image, places, scale = argument.placed()
    read = scale != 0
    fields = np.zeros((3, image.offset.size))
    for field, values in zip(fields, (lower, upper, softness), strict=True):
        field[places] = np.where(read, values, 0.0)
    atom = Entrywise(*fields.reshape(3, *image.offset.shape))
    if (scale != 1).any():
        factor = np.ones(image.offset.shape)
        factor.flat[places] = np.where(read, scale, 1.0)
        atom = atom.scaled(factor)
    return Term(atom, image), places, scale


def _constraint(excess: Affine, lower: float, number: int) -> Term:
    """The term for excess ≤ 0, or with lower = −∞, excess = 0. A bound that is as good as infinite asks nothing."""
    binds = (excess.constant > -_OUT_OF_REACH) | (lower < 0)
    finite = Affine(excess.left, excess.right, excess.places, excess.scale, np.where(binds, excess.constant, 0.0))
    term, places, scale = _entrywise_term(finite, np.where(binds, lower, 0.0), np.where(binds, np.inf, 0.0), 0.0)
    return replace(term, origin=Origin(number, places, scale, np.where(binds, 0.0, excess.constant)))


def _whole(argument: Affine) -> Image:
    """An image with the argument's entries, in any order."""
    image, places, scale = argument.placed()
    size = float(np.abs(scale).max())
    if places.size < image.offset.size or (np.abs(scale) != size).any():
        raise Declined
    return Image(size * image.left, image.right, size * image.offset)


def _softness(weights: Array) -> Array:
    """That of weights ∘ u²."""
    return np.divide(0.5, weights, out=np.zeros(weights.shape), where=weights > 0)


def _exponent(node: cp.Expression) -> float:
    return float(value_of(node.p))


def _broadcast(node: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return node if node.shape == shape else node + np.zeros(shape)


def _without_sign(node: cp.Expression) -> cp.Expression:
    """Strip the sign from the argument of an even function."""
    while isinstance(node, cp.abs) or type(node).__name__ == "NegExpression":
        node = node.args[0]
    return node


def _unshaped(node: cp.Expression) -> cp.Expression:
    """Strip any reshaping from the argument of a norm of all the entries."""
    while isinstance(node, cp.reshape):
        node = _without_sign(node.args[0])
    return node


def _clipped_at_zero(node: cp.Expression) -> cp.Expression | None:
    """The u of max(u, 0) or min(u, 0)."""
    inner, *others = sorted(node.args, key=is_fixed)
    is_zero = all(is_fixed(each) and not value_of(each).any() for each in others)
    return inner if is_zero and inner.shape == node.shape else None


_RULES: list[tuple[Any, Callable[[_Matcher, cp.Expression, Array], None]]] = [
    (cp.abs, _Matcher.absolute),
    (cp.norm1, _Matcher.one_norm),
    (type(cp.huber(0.0)), _Matcher.huber),
    ((cp.maximum, cp.minimum), _Matcher.hinge),
    (type(cp.square(0.0)), _Matcher.power),
    (cp.quad_over_lin, _Matcher.sum_of_squares),
    (cp.QuadForm, _Matcher.quadratic_form),
    (cp.Pnorm, _Matcher.p_norm),
    ((cp.norm_inf, cp.max), _Matcher.max_norm),
    (cp.normNuc, _Matcher.nuclear),
]
