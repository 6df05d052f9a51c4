"""Arrange a model for the iteration: in the free variables K, with a role for each product."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..numerics.maps import Array
from .atoms.entrywise import Entrywise
from .equalities import Equalities
from .images import ROUNDING, Image, Product
from .roles import Role, is_even, roles_of, set_apart
from .terms import Model, Term


@dataclass(frozen=True, eq=False)
class Arrangement:
    """min over K of  constant + ⟨gradient, K⟩ + Σ ½‖square‖²_F + Σ terms.

    The terms begin with the model's own, in order. Such a term's image is the model's times its rotation, if it has
    one. `roles` has those of each image's products.
    """

    gradient: list[Array]
    constant: float
    squares: list[Image]
    terms: list[Term]
    rotations: list[Array | None]
    roles: list[list[Role]]
    by_column: list[bool]  # whether each copied image can have a step size for each column

    @cached_property
    def copied(self) -> list[Image]:
        """The terms' images, in order."""
        return [image for term in self.terms for image in term.images]

    @property
    def images(self) -> list[Image]:
        return self.squares + self.copied

    @cached_property
    def poolings(self) -> list[Callable[[Array], Array]]:
        """For each copied image, which rows must share a step size, as `Atom.pooled` says it."""
        by_atom: list[Callable[[Array], Array]] = []
        for term in self.terms:
            by_atom += [term.atom.pooled if image is term.image else np.copy for image in term.images]
        copied = zip(self.copied, by_atom, self.roles[len(self.squares) :], strict=True)
        return [own if any(role.is_thin for role in roles) else _pooling(image, own) for image, own, roles in copied]

    @property
    def has_inequalities(self) -> bool:
        return any(term.origins and not term.is_equality for term in self.terms)

    def by_term(self, values: list[Array]) -> list[list[Array]]:
        """Split a list with one array for each copied image."""
        rest = iter(values)
        return [[next(rest) for _ in term.images] for term in self.terms]

    def unrotated(self, values: list[Array]) -> list[list[Array]]:
        """As `by_term`, for the model's own terms and in the shapes of their images."""
        pairs = zip(self.by_term(values), self.rotations, strict=False)
        return [[first if Q is None else first @ Q.T, *level] for (first, *level), Q in pairs]


def arranged(model: Model, equalities: Equalities) -> Arrangement:
    constant = model.constant + float(np.vdot(model.gradient[0], equalities.origin))
    squares = []
    for square in map(equalities.reduced, model.squares):
        if square.left.any() and square.right.any():
            squares.append(square)
        else:
            constant += float(np.sum(square.offset**2)) / 2
    rotated = [_rotated(_reduced(term, equalities)) for term in model.terms]
    terms = [term for term, _ in rotated] + [_reduced(model.equalities[i], equalities) for i in equalities.remaining]

    # A square whose curvature is overstated would slow every step. As a term, it has step sizes that adapt.
    roles = roles_of(squares + [image for term in terms for image in term.images], len(squares))
    is_split = [role.cover is not None for (role,) in roles[: len(squares)]]
    terms += [Term(_half_square(square), square) for square, split in zip(squares, is_split, strict=True) if split]
    squares = [square for square, split in zip(squares, is_split, strict=True) if not split]
    images = squares + [image for term in terms for image in term.images]
    roles = roles_of(images, len(squares)) if any(is_split) else roles

    wishes = [wish for term in terms for wish in [term.atom.varies_by_column, True][: len(term.images)]]
    by_column = [wish and set_apart(i, images, roles) for i, wish in enumerate(wishes, len(squares))]
    gradient = equalities.reduced_gradient(model.gradient)
    return Arrangement(gradient, constant, squares, terms, [Q for _, Q in rotated], roles, by_column)


def _reduced(term: Term, equalities: Equalities) -> Term:
    def reduced(image: Image) -> Image:
        image = equalities.reduced(image)
        return Image(tuple(map(_readable, image.products)), image.offset)

    return replace(term, image=reduced(term.image), level=None if term.level is None else reduced(term.level))


def _readable(product: Product) -> Product:
    """The same product, with a right factor that is not zero."""
    if product.right.any():
        return product
    return replace(product, left=0 * product.left, right=np.ones(product.right.shape))


def _rotated(term: Term) -> tuple[Term, Array | None]:
    """Drop the columns that a rotation makes zero, as BS⊥ = 0 does for a norm of B's rows. Give the rotation too."""
    image = term.image
    if not (term.atom.ignores_rotation and image.is_plain and len(image.right) < image.shape[1]):
        return term, None
    if is_even(image.right):
        size = np.linalg.norm(image.right[0])
        Q, right = image.right.T / size, size * np.eye(len(image.right))
    else:
        Q, triangle = np.linalg.qr(image.right.T)
        right = triangle.T
    offset = image.offset @ Q
    if np.linalg.norm(offset @ Q.T - image.offset) > ROUNDING * np.linalg.norm(offset):
        return term, None
    return replace(term, image=Image.plain(image.left, right, offset, image.block)), Q


def _pooling(image: Image, by_atom: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A cover gives a product's row the largest step size of its picks, so the rows that pick from it share one."""
    picking = [each for each in image.products if each.places is not None and len(each.right) > 1]
    if not picking:
        return by_atom
    reads = []
    for product in picking:
        rows, columns = np.nonzero(np.asarray(product.scale))
        sources = product.places[rows, columns] // product.grid[1]  # type: ignore[index]
        reads.append(sparse.coo_array((np.ones(len(rows)), (rows, sources)), (len(image.offset), product.grid[0])))
    links = sparse.hstack(reads)
    groups = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1][: len(image.offset)]
    return lambda by_row: by_atom(np.bincount(groups, by_row)[groups] / np.bincount(groups)[groups])


def _half_square(image: Image) -> Entrywise:
    ones = np.ones(image.shape)
    return Entrywise(-np.inf * ones, np.inf * ones, ones)
