"""Turn the many terms of a statement into few, so that a step's cost does not depend on how it was written."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..numerics.maps import Array
from ..rewriting.chain import Declined, Rewriting
from ..rewriting.probes import SAME, random_values
from .atoms import Atom, Entrywise, GroupNorms, SparseGroup, Transposed, TwoNorms
from .terms import ROUNDING, Image, Model, Term, outer_factors, ratio


class Merging(Rewriting):
    """The rewriting that merges a model's terms. `units` has the rough size of each entry of Z."""

    def __init__(self, units: Array) -> None:
        self._units = units

    def apply(self, source: Model) -> Model:
        return _merged(source)

    def check(self, source: Model, target: Model) -> None:
        """Compare the two models, on the terms that have changed."""
        before = replace(source, terms=[term for term in source.terms if term not in target.terms])
        after = replace(target, terms=[term for term in target.terms if term not in source.terms])
        Z = random_values(self._units)[0]
        parts = before.parts(Z)
        if not abs(after.objective(Z) - parts.sum()) <= SAME * np.abs(parts).sum():
            raise Declined("the sum of these terms")


def _merged(model: Model) -> Model:
    """Constraints stay apart, because each has dual values of its own."""
    result = Model(model.gradient.copy(), model.constant, equalities=model.equalities)
    terms = []
    for term in _joined([term for term in model.terms if term.origin is None], _added):
        if isinstance(term.atom, Entrywise) and np.array_equal(term.atom.lower, term.atom.upper):
            result.gradient += term.image.adjoint(term.atom.lower)
            result.constant += term.atom.value(term.image.offset)
        else:
            terms.append(term)
    for join in (_one_above_another, _side_by_side, _sparse_group):
        terms = _joined(terms, join)
    for term in terms:
        if (square := _as_square(term)) is not None:
            result.squares.append(square)
        else:
            result.terms.append(term)
    result.terms += [term for term in model.terms if term.origin is not None]
    return result


def _joined(terms: list[Term], join: Callable[[Term, Term], Term | None]) -> list[Term]:
    kept: list[Term] = []
    for term in terms:
        for i in reversed(range(len(kept))):
            if (both := join(kept[i], term)) is not None:
                kept[i] = both
                break
        else:
            kept.append(term)
    return kept


def _added(first: Term, second: Term) -> Term | None:
    """Piecewise linear functions of one residual, such as the two halves of a pinball loss."""
    one = first.atom
    other = second.atom
    if not (isinstance(one, Entrywise) and isinstance(other, Entrywise) and one.is_sharp and other.is_sharp):
        return None
    if not (factor := _image_ratio(second.image, first.image)):
        return None
    other = other.scaled(np.array(factor))
    return replace(first, atom=Entrywise(one.lower + other.lower, one.upper + other.upper, one.softness))


def _sparse_group(first: Term, second: Term) -> Term | None:
    first, second = sorted((first, second), key=lambda term: isinstance(term.atom, Entrywise))
    groups = first.atom
    entries = second.atom
    if not isinstance(groups, TwoNorms | Transposed) or not isinstance(getattr(groups, "inner", groups), TwoNorms):
        return None
    if not (isinstance(entries, Entrywise) and entries.is_sharp and (entries.lower * entries.upper <= 0).all()):
        return None
    factor = _image_ratio(second.image, first.image)
    return Term(SparseGroup(entries.scaled(np.array(factor)), groups), first.image) if factor else None


def _image_ratio(image: Image, other: Image) -> float | None:
    left = ratio(image.left, other.left)
    right = ratio(image.right, other.right) if left else None
    if not left or not right or not np.allclose(image.offset, left * right * other.offset, ROUNDING, 0):
        return None
    return left * right


def _overlap(first: Array, second: Array) -> bool:
    """Whether two left factors read the same rows of Z in different ways, as a loss and a penalty do."""
    shared = (first.any(axis=0) & second.any(axis=0)).any()
    return bool(shared) and _picks_rows(first) != _picks_rows(second)


def _picks_rows(left: Array) -> bool:
    return bool(((left != 0).sum(axis=1) <= 1).all())


def _one_above_another(first: Term, second: Term) -> Term | None:
    factor = ratio(second.image.right, first.image.right)
    if not factor or _overlap(first.image.left, second.image.left):
        return None
    if (atom := _stacked(first.atom, second.atom, axis=0)) is None:
        return None
    left = np.vstack([first.image.left, factor * second.image.left])
    return Term(atom, Image(left, first.image.right, np.vstack([first.image.offset, second.image.offset])))


def _side_by_side(first: Term, second: Term) -> Term | None:
    factor = ratio(second.image.left, first.image.left)
    if not factor or _overlap(first.image.right.T, second.image.right.T):
        return None
    if (atom := _stacked(_by_column(first), _by_column(second), axis=1)) is None:
        return None
    right = np.hstack([first.image.right, factor * second.image.right])
    return Term(atom, Image(first.image.left, right, np.hstack([first.image.offset, second.image.offset])))


def _by_column(term: Term) -> Atom:
    """A norm of a whole image is as much that of a run of columns as of rows."""
    atom = term.atom
    if isinstance(atom, GroupNorms) and len(atom.sizes) == 1:
        return Transposed(replace(atom, sizes=np.array([term.image.right.shape[1]])))
    return atom


def _stacked(first: Atom, second: Atom, axis: int) -> Atom | None:
    if isinstance(first, Entrywise) and isinstance(second, Entrywise) and _family(first) == _family(second):
        pairs = (first.lower, second.lower), (first.upper, second.upper), (first.softness, second.softness)
        return Entrywise(*(np.concatenate(pair, axis) for pair in pairs))
    if axis == 0 and isinstance(first, GroupNorms) and isinstance(second, GroupNorms) and type(first) is type(second):
        return replace(first, sizes=np.r_[first.sizes, second.sizes], weights=np.r_[first.weights, second.weights])
    if axis == 1 and isinstance(first, Transposed) and isinstance(second, Transposed):
        inner = _stacked(first.inner, second.inner, axis=0)
        return Transposed(inner) if isinstance(inner, GroupNorms) else None
    return None


def _family(atom: Entrywise) -> tuple[bool, bool]:
    return atom.is_sharp, atom.is_square


def _as_square(term: Term) -> Image | None:
    """An image U with term = ½‖U‖²_F, if the entries' weights can go into its two factors."""
    atom = term.atom
    if not isinstance(atom, Entrywise) or not atom.is_square:
        return None
    roots = np.divide(1.0, np.sqrt(atom.softness), out=np.zeros(atom.softness.shape), where=atom.softness > 0)
    if (factors := outer_factors(roots)) is None:
        return None
    return Image(term.image.left * factors[0], term.image.right * factors[1], term.image.offset * roots)
