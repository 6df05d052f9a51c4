"""Arrange a model for the iteration: in the free variable K, with right factors of at most two kinds."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.maps import Array
from .atoms import Entrywise, Padded
from .equalities import Equalities
from .terms import Image, Model, Term, times

_SAME = 1e-12
_KINDS = 2


@dataclass(frozen=True, eq=False)
class Arrangement:
    """min over K of  constant + ⟨gradient, K⟩ + Σ ½‖square‖²_F + Σ terms.

    The terms begin with the model's own, in order. `kinds` is for the squares and then the terms. A term that is alone
    in its kind can have a step size for each column.
    """

    gradient: Array
    constant: float
    squares: list[Image]
    terms: list[Term]
    kinds: list[int]
    by_column: list[bool]

    @property
    def images(self) -> list[Image]:
        return self.squares + [term.image for term in self.terms]


def arranged(model: Model, equalities: Equalities) -> Arrangement:
    constant = model.constant + float(np.vdot(model.gradient, equalities.origin))
    squares = []
    for square in map(equalities.reduced, model.squares):
        if _reads_nothing(square):
            constant += float(np.sum(square.offset**2)) / 2
        else:
            squares.append(square)
    split = model.terms + [model.equalities[i] for i in equalities.remaining]
    terms = [replace(term, image=_readable(equalities.reduced(term.image))) for term in split]
    gradient = equalities.reduced_gradient(model.gradient)
    if not squares and not terms:
        squares = [Image(np.zeros((1, len(gradient))), np.ones((gradient.shape[1], 1)), np.zeros((1, 1)))]

    kinds = _kinds([image.right for image in squares + [term.image for term in terms]])
    if len(set(kinds)) > _KINDS:
        squares, terms, kinds = _padded(squares, terms, kinds)
    by_column = []
    for i, term in enumerate(terms, len(squares)):
        if term.atom.varies_by_column and kinds.count(kinds[i]) > 1 and len(set(kinds)) < _KINDS:
            kinds[i] = max(kinds) + 1
        by_column.append(term.atom.varies_by_column and kinds.count(kinds[i]) == 1)
    return Arrangement(gradient, constant, squares, terms, kinds, by_column)


def _reads_nothing(image: Image) -> bool:
    return not (image.left.any() and image.right.any())


def _readable(image: Image) -> Image:
    """The same image, with a right factor that is not zero."""
    if image.right.any():
        return image
    return Image(0 * image.left, np.ones(image.right.shape), image.offset)


def _kinds(rights: list[Array]) -> list[int]:
    """Each factor's kind is the number of the first with the same RR', up to a multiple."""
    grams = [times(right, right.T) / np.sum(right**2) for right in rights]
    return [next(i for i, other in enumerate(grams) if np.abs(gram - other).max() <= _SAME) for gram in grams]


def _padded(squares: list[Image], terms: list[Term], kinds: list[int]) -> tuple[list[Image], list[Term], list[int]]:
    """Keep the kind of the largest image. Every other right factor gets columns that make RR' a multiple of I."""
    images = squares + [term.image for term in terms]
    is_plain = [_padding(image.right).size == 0 for image in images]
    largest = max((i for i in range(len(images)) if not is_plain[i]), key=lambda i: images[i].offset.size)
    stays = [plain or kind == kinds[largest] for plain, kind in zip(is_plain, kinds, strict=True)]
    kept = [i for i in range(len(squares)) if stays[i]]
    split = [i for i in range(len(squares)) if not stays[i]]
    as_terms = [Term(_half_square(square), square) for square in squares] + terms
    order = [*range(len(squares), len(images)), *split]
    terms = [as_terms[i] if stays[i] else _with_padding(as_terms[i]) for i in order]
    return [squares[i] for i in kept], terms, [int(kinds[i] == kinds[largest]) for i in kept + order]


def _half_square(image: Image) -> Entrywise:
    ones = np.ones(image.offset.shape)
    return Entrywise(-np.inf * ones, np.inf * ones, ones)


def _padding(right: Array) -> Array:
    values, vectors = np.linalg.eigh(right @ right.T)
    lacking = values[-1] - values
    needed = lacking > _SAME * values[-1]
    return vectors[:, needed] * np.sqrt(lacking[needed])


def _with_padding(term: Term) -> Term:
    image = term.image
    padding = _padding(image.right)
    offset = np.hstack([image.offset, np.zeros((len(image.left), padding.shape[1]))])
    padded = Image(image.left, np.hstack([image.right, padding]), offset)
    return replace(term, atom=Padded(term.atom, image.right.shape[1]), image=padded)
