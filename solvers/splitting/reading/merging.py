"""Turn the many terms of a statement into few, so that a step's cost does not depend on how it was written."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ...numerics.maps import Array, Indices
from ...rewriting.chain import Declined, Rewriting
from ...rewriting.probes import SAME
from ..atoms.base import Atom
from ..atoms.entrywise import Curved, Entrywise, Sums
from ..atoms.norms import GroupNorms, SparseGroup, Transposed, TwoNorms
from ..images import ROUNDING, Blocks, Image, outer_factors, picks_rows, random_blocks, ratio
from ..terms import Model, Origin, Term


class Merging(Rewriting):
    """The rewriting that merges a model's terms. `units` has the rough size of each entry of the first block."""

    def __init__(self, units: Array) -> None:
        self._units = units

    def apply(self, source: Model) -> Model:
        result = Model([each.copy() for each in source.gradient], source.constant)
        curved = []
        for term in _pairs_joined(source.terms, _added):
            if not term.origins and isinstance(term.atom, Entrywise) and term.atom.is_linear:
                term.image.add_adjoint(term.atom.lower, result.gradient)
                result.constant += term.atom.value(term.image.offset)
            elif term.is_equality and term.image.is_plain and term.image.block == 0:
                result.equalities.append(term)
            else:
                curved.append(term)
        for term in _pairs_joined(_stacked(_stacked(curved, axis=0), axis=1), _sparse_group):
            if (square := _as_square(term)) is not None:
                result.squares.append(square)
            else:
                result.terms.append(term)
        return result

    def check(self, source: Model, target: Model) -> None:
        """Compare the two models, on the terms that have changed."""
        kept = {id(term) for term in source.terms} & {id(term) for term in target.terms + target.equalities}
        before = replace(source, terms=[term for term in source.terms if id(term) not in kept])
        after = replace(target, terms=[term for term in target.terms if id(term) not in kept])
        for Z in random_blocks(self._units, [each.shape for each in source.gradient]):
            with np.errstate(all="ignore"):
                parts = np.r_[before.parts(Z), _excesses(before, Z)]
                total = after.objective(Z) + _excesses(after, Z).sum()
            if np.isfinite(parts).all():
                if not abs(total - parts.sum()) <= SAME * np.abs(parts).sum():
                    raise Declined("the sum of these terms")
                return


def joined_terms(terms: list[Term]) -> list[Term]:
    """The same sum, with functions of one residual added up, and like terms stacked."""
    return _stacked(_stacked(_pairs_joined(terms, _added), axis=0), axis=1)


def _excesses(model: Model, Z: Blocks) -> Array:
    """One number for each constraint, which a change to any of its entries would change."""
    found = [0.0]
    for term in model.terms:
        excess = term.excess(Z) if term.origins else np.zeros(0)
        for origin in term.origins:
            entries = np.ravel(replace(origin, left_out=0.0).excess(excess))
            found.append(float(np.abs(entries) @ np.linspace(1, 2, len(entries))))
    return np.array(found)


def _pairs_joined(terms: list[Term], join: Callable[[Term, Term], Term | None]) -> list[Term]:
    kept: list[Term] = []
    for term in terms:
        for i in reversed(range(0 if term.origins else len(kept))):
            if not kept[i].origins and (both := join(kept[i], term)) is not None:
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
    if not isinstance(entries, Entrywise) or not entries.is_sharp or entries.is_constraint:
        return None
    if (entries.lower * entries.upper > 0).any():
        return None
    factor = _image_ratio(second.image, first.image)
    return Term(SparseGroup(entries.scaled(np.array(factor)), groups), first.image) if factor else None


def _image_ratio(image: Image, other: Image) -> float | None:
    """The number a with image = a · other, if there is one."""
    if image.shape != other.shape or not 0 < len(image.products) == len(other.products):
        return None
    factors = []
    for one, two in zip(image.products, other.products, strict=True):
        if one.block != two.block or not np.array_equal(one.places, two.places):  # type: ignore[arg-type]
            return None
        factor = 1.0
        for first, second in ((one.left, two.left), (one.right, two.right), (one.scale, two.scale)):
            factor *= ratio(np.atleast_2d(first), np.atleast_2d(second)) or 0.0
        factors.append(factor)
    is_same = factors[0] and np.allclose(factors, factors[0], ROUNDING, 0)
    return factors[0] if is_same and np.allclose(image.offset, factors[0] * other.offset, ROUNDING, 0) else None


def _stacked(terms: list[Term], axis: int) -> list[Term]:
    """Put like terms with one right factor one above another (axis 0), or with one left factor side by side."""
    stacks: list[tuple[Hashable, list[Term]]] = []
    for term in terms:
        kind = _kind(term, axis)
        alike = (stack for its_kind, stack in stacks if kind is not None and its_kind == kind)
        stack = next((each for each in alike if _shared_factor_ratio(term.image, each[0].image, axis)), None)
        if stack is None:
            stacks.append((kind, [term]))
        else:
            stack.append(term)
    return [stack[0] if len(stack) == 1 else _stack(stack, axis) for _, stack in stacks]


def _kind(term: Term, axis: int) -> Hashable:
    """What terms must share to be stacked, or None if this one cannot be.

    A loss and a penalty stay apart, as they need step sizes of their own. Only a penalty just picks rows.
    """
    image = term.image
    level = term.level
    of_atom = _atom_kind(_along(term, axis), axis)
    is_column = level is None or (level.shape[1] == 1 and (level.is_plain or not level.products))
    if of_atom is None or not image.is_plain or not is_column:
        return None
    of_level = (
        None if level is None else tuple((each.block, len(each.right) == 1 or id(each)) for each in level.products)
    )
    picks = picks_rows(image.right.T if axis else image.left)
    return of_atom, image.block, picks, bool(term.origins), of_level


def _atom_kind(atom: Atom, axis: int) -> Hashable:
    if isinstance(atom, Entrywise):
        return atom.is_sharp, atom.is_square, atom.is_constraint
    if isinstance(atom, Curved):
        return atom.curve
    if isinstance(atom, Sums):
        return _atom_kind(atom.inner, axis)
    norms = atom.inner if isinstance(atom, Transposed) else atom
    return norms.kind if isinstance(norms, GroupNorms) and isinstance(atom, Transposed) == axis else None


def _along(term: Term, axis: int) -> Atom:
    """A norm of a whole image is as much that of a run of columns as of rows."""
    atom = term.atom
    if axis == 1 and isinstance(atom, GroupNorms) and len(atom.sizes) == 1:
        return Transposed(replace(atom, sizes=np.array([term.image.shape[1]])))
    return atom


def _shared_factor_ratio(image: Image, first: Image, axis: int) -> float | None:
    return ratio(image.left, first.left) if axis else ratio(image.right, first.right)


def _stack(terms: list[Term], axis: int) -> Term:
    image = _stacked_images([term.image for term in terms], axis)
    atom = _stacked_atoms([_along(term, axis) for term in terms], axis)
    levels = [term.level for term in terms if term.level is not None]
    level = _stacked_images(levels, axis=0) if levels else None

    # An origin has places in the level if there is one, and otherwise in the image.
    whole, parts, along = (level, levels, 0) if level else (image, [term.image for term in terms], axis)
    numbers = np.arange(whole.offset.size).reshape(whole.shape)
    new_places: list[Indices] = np.split(numbers, np.cumsum([part.shape[along] for part in parts])[:-1], along)
    origins: list[Origin] = []
    for term, places in zip(terms, new_places, strict=True):
        origins += [replace(origin, places=places.ravel()[origin.places]) for origin in term.origins]
    return Term(atom, image, tuple(origins), level)


def _stacked_images(images: list[Image], axis: int) -> Image:
    first = images[0]
    offset = np.concatenate([image.offset for image in images], axis)
    if not first.products:
        return Image((), offset)
    factors = [_shared_factor_ratio(image, first, axis) or 0.0 for image in images]
    if axis:
        right = np.hstack([factor * image.right for factor, image in zip(factors, images, strict=True)])
        return Image.plain(first.left, right, offset, first.block)
    left = np.vstack([factor * image.left for factor, image in zip(factors, images, strict=True)])
    return Image.plain(left, first.right, offset, first.block)


def _stacked_atoms(atoms: list[Any], axis: int) -> Any:
    first = atoms[0]

    def joined(name: str, along: int = axis) -> Any:
        return np.concatenate([getattr(atom, name) for atom in atoms], along)

    if isinstance(first, Entrywise):
        return Entrywise(joined("lower"), joined("upper"), joined("softness"))
    if isinstance(first, Curved):
        return Curved(first.curve, joined("weights"), joined("factor"))
    if isinstance(first, GroupNorms):
        return replace(first, sizes=joined("sizes", 0), weights=joined("weights", 0))
    inner = _stacked_atoms([atom.inner for atom in atoms], axis)
    if isinstance(first, Transposed):
        return Transposed(inner)
    starts = np.cumsum([0] + [atom.count for atom in atoms])
    groups = np.concatenate([atom.groups + start for atom, start in zip(atoms, starts, strict=False)], axis)
    return Sums(inner, groups, int(starts[-1]))


def _as_square(term: Term) -> Image | None:
    """An image U with term = ½‖U‖²_F, if the entries' weights can go into its two factors."""
    atom = term.atom
    image = term.image
    if term.origins or not image.is_plain or not isinstance(atom, Entrywise) or not atom.is_square:
        return None
    roots = np.sqrt(atom.strength)
    if (factors := outer_factors(roots)) is None:
        return None
    return Image.plain(image.left * factors[0], image.right * factors[1], image.offset * roots, image.block)
