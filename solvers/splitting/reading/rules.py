"""The rules that turn cvxpy's atoms into terms. Each takes a node and its weights, and adds Σ weights ∘ node.

A concave node has negative weights. An argument that is itself curved is read as the variable that stands for it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from ...errors import ReconError
from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined
from ...rewriting.expressions import is_fixed, sketch
from ..atoms import curves
from ..atoms.base import Grouped
from ..atoms.divergence import RelativeEntropy
from ..atoms.entrywise import Curved, Entrywise, Sums
from ..atoms.norms import GroupNorms, MaxNorms, PNorms, SortedSums, Transposed, TwoNorms
from ..atoms.spectral import Eigenvalues, Nuclear, Spectral
from ..atoms.users import registered_prox, users_atom
from ..terms import Model, Term
from .affine import Affine
from .entries import NO_CONSTRAINT, entrywise_term, linear_constraint, spread
from .reader import stacked, value_of
from .weights import along_argument, argument_weights

MakeNorms = Callable[[Indices, Array], GroupNorms]  # from the groups' sizes and weights


@contextmanager
def blaming(node: Any) -> Iterator[None]:
    """Name this node as the reason, unless one within it has been named. A rule that fails has not matched."""
    try:
        yield
    except (ReconError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, Declined) and error.args:
            raise
        raise Declined(sketch(node)) from error


class _NoRule(Exception):
    """This form of the atom has no rule."""


class Matcher:
    """Adds terms to `model`. A node for which `has_stand_in` holds is added as that variable, whatever its rule."""

    def __init__(
        self,
        read: Callable[[cp.Expression], Affine],
        has_stand_in: Callable[[cp.Expression], bool],
        with_users_atoms: bool = True,
    ) -> None:
        self._read = read
        self._has_stand_in = has_stand_in
        self._with_users_atoms = with_users_atoms
        self.model = Model()

    def add(self, node: cp.Expression, weights: Array) -> None:
        if not weights.any():
            return
        with blaming(node):
            if is_fixed(node):
                self.model.constant += float(np.sum(weights * value_of(node)))
            elif self._has_stand_in(node) or _is_residual(node):
                self._linear(self._read(node), weights)
            elif (arguments := argument_weights(node, weights)) is not None:
                for argument, its_weights in arguments:
                    self.add(argument, its_weights)
            else:
                self._add_atom(node, weights)

    def _add_atom(self, node: cp.Expression, weights: Array) -> None:
        for rules in (_RULES, [(object, Matcher.registered)], _UNLESS_REGISTERED):
            with suppress(_NoRule):
                return _rule_for(node, rules)(self, node, weights)
        self._linear(self._read(node), weights)

    def _linear(self, argument: Affine, weights: Array) -> None:
        self._entrywise(argument, weights, weights)

    def _entrywise(self, argument: Affine, lower: Any, upper: Any, softness: Any = 0.0) -> None:
        self.model.terms.append(entrywise_term(argument.placed(), lower, upper, softness))

    def registered(self, node: cp.Expression, weights: Array) -> None:
        if not self._with_users_atoms or registered_prox(node) is None:
            raise _NoRule
        image, places, _ = self._read(node.args[0]).laid_out()
        if (atom := users_atom(node, weights, image.shape, places)) is None:
            raise _NoRule
        self.model.terms.append(Term(atom, image))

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
        if not all(map(is_fixed, node.args[1:])):
            raise _NoRule
        slope = 2 * value_of(node.M) * weights
        self._entrywise(self._read(_without_sign(node.args[0])), -slope, slope, _softness(weights))

    def hinge(self, node: cp.Expression, weights: Array) -> None:
        """Add a maximum or minimum: max(a, b) is b + max(a − b, 0), and min(a, b) is −max(−a, −b)."""
        if len(node.args) != 2:
            raise _NoRule
        first, second = (self._read(each).broadcast(node.shape) for each in sorted(node.args, key=is_fixed))
        sign = 1.0 if isinstance(node, cp.maximum) else -1.0
        self._entrywise((first - second).times(sign), 0.0, sign * weights)
        if second.pieces:
            self._linear(second, weights)
        else:
            self.model.constant += float(np.sum(weights * second.constant))

    def square(self, node: cp.Expression, weights: Array) -> None:
        if _exponent(node) == 1:
            return self.add(node.args[0], weights)
        if _exponent(node) != 2:
            raise _NoRule
        self._square(node.args[0], weights)

    def sum_of_squares(self, node: cp.Expression, weights: Array) -> None:
        if not is_fixed(node.args[1]):
            raise _NoRule
        self._square(node.args[0], along_argument(node, weights) / value_of(node.args[1]))

    def quadratic_form(self, node: cp.Expression, weights: Array) -> None:
        vector, matrix = node.args
        values, vectors = np.linalg.eigh(weights.item() * value_of(matrix))
        self._square(vectors.T @ vector, values.clip(min=0).reshape(vector.shape))

    def inverse_form(self, node: cp.Expression, weights: Array) -> None:
        """Add tr(U'P⁻¹U), where P is constant."""
        argument, matrix = node.args
        if not is_fixed(matrix):
            raise _NoRule
        whitened = np.linalg.inv(np.linalg.cholesky(value_of(matrix))) @ argument
        self._square(whitened, np.full(whitened.shape, weights.item()))

    def _square(self, node: cp.Expression, weights: Array) -> None:
        """Add Σ weights ∘ node²."""
        node = _without_sign(node)
        room = np.where(weights > 0, np.inf, 0.0)
        is_scaling = type(node).__name__ in ("multiply", "DivExpression", "reshape", "transpose")
        if isinstance(node, cp.Pnorm) and node.p == 2:
            return self._square(node.args[0], along_argument(node, weights))
        if (inner := _clipped_at_zero(node)) is not None:
            return self._entrywise(self._read(inner), 0.0, room, _softness(weights))
        if is_scaling and not node.is_affine():
            [(argument, factors)] = argument_weights(node, np.sqrt(weights)) or []
            if argument.size == node.size:
                return self._square(argument, factors**2)
        self._entrywise(self._read(node), -room, room, _softness(weights))

    def power(self, node: cp.Expression, weights: Array) -> None:
        p = _exponent(node)
        argument = node.args[0]
        if p < 1:
            return self._curved(curves.PowerBelowOne(p), argument, weights)
        if (inner := _clipped_at_zero(argument)) is not None and argument.is_nonneg():
            return self._curved(curves.PowerAboveOne(p, below=0.0), inner, weights)
        if isinstance(argument, cp.abs) or np.log2(p).is_integer():
            return self._curved(curves.PowerAboveOne(p, below=1.0), _without_sign(argument), weights)
        self._curved(curves.PowerAboveOne(p, below=np.inf), argument, weights)

    def smooth(self, node: cp.Expression, weights: Array) -> None:
        argument = node.args[0] + 1 if isinstance(node, cp.log1p) else node.args[0]
        self._curved(next(curve for kind, curve in _CURVES if isinstance(node, kind)), argument, weights)

    def divergence(self, node: cp.Expression, weights: Array) -> None:
        """Add kl_div or rel_entr of u and a constant b, in either order. Each is b times a curve of u/b."""
        first = node.args[0]
        argument, given = sorted(node.args, key=is_fixed)
        ends = float(isinstance(node, cp.kl_div))  # it adds the second argument less the first
        if not is_fixed(given):
            return self._divergence_of_variables(node, weights, ends)
        b = np.broadcast_to(value_of(given), node.shape)
        if (b < 0).any():
            raise _NoRule
        curve = curves.Entropy(-ends, ends) if argument is first else curves.MinusLog(ends, -ends)
        u = self._read(argument).broadcast(node.shape)
        self._add_curved(curve, u, weights * b, 1 / np.where(b > 0, b, 1.0))
        if (is_zero := b == 0).any():  # there u must be zero; or as the second argument, at least zero
            where_zero = u.rearranged(lambda A: A[is_zero])
            self.model.terms.append(linear_constraint(where_zero.times(-1.0), NO_CONSTRAINT, argument is first))
            self._linear(where_zero, ends * weights[is_zero])

    def _divergence_of_variables(self, node: cp.Expression, weights: Array, ends: float) -> None:
        pair = [self._read(each).broadcast(node.shape) for each in node.args]
        _, transposed = pair[0].reshaped(-1, node.shape[-1] if node.ndim else 1).oriented()

        def as_matrix(A: Array) -> Array:
            matrix = np.reshape(A, (-1, node.shape[-1] if node.ndim else 1))
            return matrix.T if transposed else matrix

        if not weights.all():
            raise _NoRule
        image = stacked([each.rearranged(as_matrix) for each in pair]).as_image()
        self.model.terms.append(Term(RelativeEntropy(as_matrix(weights), ends), image))

    def _curved(self, curve: curves.Curve, argument: cp.Expression, weights: Array) -> None:
        self._add_curved(curve, self._read(argument), np.abs(weights), 1.0)

    def _add_curved(self, curve: curves.Curve, argument: Affine, weights: Array, factor: Array | float) -> None:
        placed = argument.placed()
        if np.any(placed.scale == 0):  # the curve of a constant still counts
            placed = argument.laid_out()
        atom = Curved(curve, spread(placed, weights), spread(placed, factor * placed.scale, elsewhere=1.0))
        self.model.terms.append(Term(atom, placed.image))

    def two_norm(self, node: cp.Expression, weights: Array) -> None:
        if node.p != 2:
            raise _NoRule
        inner = _without_sign(node.args[0])
        if isinstance(inner, cp.Pnorm) and inner.p == 2 and node.size == 1:
            inner = inner.args[0]
        self._norms(TwoNorms, inner, node.axis, weights)

    def p_norm(self, node: cp.Expression, weights: Array) -> None:
        p = float(node.p)
        if p <= 1:
            raise _NoRule
        self._norms(partial(PNorms, p=p), _without_sign(node.args[0]), node.axis, weights)

    def max_norm(self, node: cp.Expression, weights: Array) -> None:
        inner = node.args[0]
        if isinstance(node, cp.max) and not inner.is_nonneg():
            raise _NoRule
        if isinstance(inner, cp.norm_inf) and node.size == 1:
            inner = inner.args[0]
        self._norms(MaxNorms, _without_sign(inner), node.axis, weights)

    def sorted_sum(self, node: cp.Expression, weights: Array) -> None:
        argument = -node.args[0] if isinstance(node, cp.min) else node.args[0]
        profile = _profile(node, argument.size // node.size)
        of_sizes = argument.is_nonneg() and profile[-1] >= 0 and profile[0] > 0
        argument = _without_sign(argument) if of_sizes else argument
        axis = getattr(node, "axis", None)
        make = partial(SortedSums, profile=profile, of_sizes=of_sizes)
        self._norms(make, argument, axis, np.abs(weights), counts_zeros=True)

    def _norms(
        self, make: MakeNorms, node: cp.Expression, axis: Any, weights: Array, counts_zeros: bool = False
    ) -> None:
        while weights.size == 1 and isinstance(node, cp.reshape):  # the order of the entries does not count
            node = node.args[0]
        argument = self._read(node)
        if weights.size == 1:
            image = argument.laid_out().image
            if counts_zeros and image.offset.size > node.size:
                image = argument.reshaped(-1, 1).as_image()
            self.model.terms.append(Term(make(np.array([len(image.offset)]), weights.ravel()), image))
            return
        axes = np.atleast_1d(axis).tolist()
        kept = weights.ravel() > 0
        by_group = argument.rearranged(lambda A: np.moveaxis(A, axes, range(-len(axes), 0)).reshape(len(kept), -1))
        image, transposed = by_group.rearranged(lambda A: A[kept]).oriented()
        norms = make(np.ones(kept.sum(), np.intp), weights.ravel()[kept])
        self.model.terms.append(Term(Transposed(norms) if transposed else norms, image))

    def nuclear(self, node: cp.Expression, weights: Array) -> None:
        self._of_matrix(Nuclear(weights.item()), node.args[0])

    def spectral(self, node: cp.Expression, weights: Array) -> None:
        self._of_matrix(Spectral(weights.item()), node.args[0])

    def largest_eigenvalues(self, node: cp.Expression, weights: Array) -> None:
        profile = _profile(node, node.args[0].shape[0])
        self._of_matrix(Eigenvalues(SortedSums(np.ones(1, np.intp), weights.ravel(), profile, False)), node.args[0])

    def curve_of_eigenvalues(self, node: cp.Expression, weights: Array) -> None:
        ones = np.ones((1, node.args[0].shape[0]))
        curve = next(curve for kind, curve in _CURVES if isinstance(node, kind))
        self._of_matrix(of_eigenvalues(Curved(curve, abs(weights.item()) * ones, ones)), node.args[0])

    def _of_matrix(self, atom: Grouped, argument: cp.Expression) -> None:
        self.model.terms.append(Term(atom, self._read(argument).oriented()[0]))


def of_eigenvalues(atom: Entrywise | Curved) -> Eigenvalues:
    return Eigenvalues(Sums(atom, np.zeros(atom.strength.shape, np.intp), 1))


def _rule_for(node: cp.Expression, rules: list[tuple[Any, Any]]) -> Callable[[Matcher, cp.Expression, Array], None]:
    for kind, rule in rules:
        if isinstance(node, kind):
            return rule
    raise _NoRule


def _is_residual(node: cp.Expression) -> bool:
    """A residual is kept whole, because a linear term in it may be part of a pinball loss."""
    return node.is_affine() and type(node).__name__ not in (
        "Sum",
        "Trace",
        "multiply",
        "DivExpression",
        "NegExpression",
    )


def _profile(node: cp.Expression, count: int) -> Array:
    """The weights that a node gives to its `count` entries or eigenvalues, from the largest down."""
    if isinstance(node, cp.dotsort):
        given = value_of(node.args[1]).ravel()
        return np.sort(np.pad(given, (0, count - len(given))))[::-1]
    return np.clip(float(getattr(node, "k", 1)) - np.arange(count), 0.0, 1.0)


def _softness(weights: Array) -> Array:
    """That of weights ∘ u²."""
    return np.divide(0.5, weights, out=np.zeros(weights.shape), where=weights > 0)


def _exponent(node: cp.Expression) -> float:
    return float(value_of(node.p))


def _without_sign(node: cp.Expression) -> cp.Expression:
    """Strip the sign from the argument of an even function, beneath any reshaping too."""
    if isinstance(node, cp.abs) or type(node).__name__ == "NegExpression":
        return _without_sign(node.args[0])
    if isinstance(node, cp.reshape) and (inner := _without_sign(node.args[0])) is not node.args[0]:
        return node.copy([inner])
    return node


def _clipped_at_zero(node: cp.Expression) -> cp.Expression | None:
    """The u for which the node is max(u, 0), or its negative."""
    if not isinstance(node, cp.maximum | cp.minimum):
        return None
    inner, *others = sorted(node.args, key=is_fixed)
    if inner.shape != node.shape or not all(is_fixed(each) and not value_of(each).any() for each in others):
        return None
    return inner if isinstance(node, cp.maximum) else -inner


_POWER = type(cp.square(0.0))
_CURVES: list[tuple[Any, curves.Curve]] = [
    (cp.exp, curves.Exponential()),
    (cp.logistic, curves.Logistic()),
    (cp.xexp, curves.TimesExponential()),
    ((cp.log, cp.log1p, cp.log_det), curves.MinusLog()),
    ((cp.entr, cp.von_neumann_entr), curves.Entropy()),
    (cp.tr_inv, curves.PowerBelowOne(-1.0)),
]
_RULES: list[tuple[Any, Any]] = [
    (cp.abs, Matcher.absolute),
    (cp.norm1, Matcher.one_norm),
    (type(cp.huber(0.0)), Matcher.huber),
    ((cp.maximum, cp.minimum), Matcher.hinge),
    (_POWER, Matcher.square),
    (cp.quad_over_lin, Matcher.sum_of_squares),
    (cp.QuadForm, Matcher.quadratic_form),
    (cp.Pnorm, Matcher.two_norm),
    ((cp.norm_inf, cp.max), Matcher.max_norm),
    (cp.normNuc, Matcher.nuclear),
]
# A proximal map that a user has registered for one of these comes first.
_UNLESS_REGISTERED: list[tuple[Any, Any]] = [
    (_POWER, Matcher.power),
    ((cp.exp, cp.logistic, cp.xexp, cp.log, cp.log1p, cp.entr), Matcher.smooth),
    ((cp.kl_div, cp.rel_entr), Matcher.divergence),
    (cp.MatrixFrac, Matcher.inverse_form),
    (cp.Pnorm, Matcher.p_norm),
    ((cp.max, cp.min, cp.sum_largest, cp.dotsort), Matcher.sorted_sum),
    (cp.sigma_max, Matcher.spectral),
    ((cp.lambda_max, cp.lambda_sum_largest), Matcher.largest_eigenvalues),
    ((cp.log_det, cp.tr_inv, cp.von_neumann_entr), Matcher.curve_of_eigenvalues),
]
