"""Arrange a model for the iteration: in the free variables K, with right factors of at most two kinds in a block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from ..numerics.maps import Array
from .atoms.entrywise import Entrywise
from .equalities import Equalities
from .images import ROUNDING, Image, Product, times
from .terms import Model, Term

_SAME = 1e-12
_KINDS = 2


@dataclass(eq=False)
class Role:
    """A product's part in the least-squares step. Its right factor R is of one kind with others if RR' is the same.

    If it has a `cover`, the step takes that in place of R, which is  cover · rest  with ‖rest‖ = 1.
    """

    kind: int = 0
    cover: Array | None = None
    rest: Array | None = None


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
        by_atom = [pooled for term in self.terms for pooled in [term.atom.pooled, np.asarray][: len(term.images)]]
        return list(map(_pooling, self.copied, by_atom))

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

    common = None if model.column_scale is None else equalities.reduced_right(np.diag(model.column_scale))
    # A square whose curvature is overstated would slow every step. As a term, it has step sizes that adapt.
    roles = _roles(squares + [image for term in terms for image in term.images], common)
    is_split = [role.cover is not None for (role,) in roles[: len(squares)]]
    terms += [Term(_half_square(square), square) for square, split in zip(squares, is_split, strict=True) if split]
    squares = [square for square, split in zip(squares, is_split, strict=True) if not split]
    images = squares + [image for term in terms for image in term.images]
    roles = _roles(images, common) if any(is_split) else roles

    wishes = [wish for term in terms for wish in [term.atom.varies_by_column, True][: len(term.images)]]
    by_column = [wish and _set_apart(i, images, roles) for i, wish in enumerate(wishes, len(squares))]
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
    if _is_same(_gram(image.right), np.eye(len(image.right))):
        size = np.linalg.norm(image.right[0])
        Q, right = image.right.T / size, size * np.eye(len(image.right))
    else:
        Q, triangle = np.linalg.qr(image.right.T)
        right = triangle.T
    offset = image.offset @ Q
    if np.linalg.norm(offset @ Q.T - image.offset) > ROUNDING * np.linalg.norm(offset):
        return term, None
    return replace(term, image=Image.plain(image.left, right, offset, image.block)), Q


def _gram(right: Array) -> Array:
    """RR', scaled so that its diagonal has a mean of 1."""
    return times(right, right.T) * (len(right) / np.sum(right**2))


def _is_same(gram: Array, other: Array) -> bool:
    """Whether they agree but for rounding, in the small entries too."""
    sizes = np.sqrt(gram.diagonal() + other.diagonal())
    return bool((np.abs(gram - other) <= _SAME * np.outer(sizes, sizes)).all())


def _roles(images: list[Image], common: Array | None) -> list[list[Role]]:
    """`common` is the right factor that covers others in the first block, if that is not I."""
    roles = [[Role() for _ in image.products] for image in images]
    by_block: dict[int, list[tuple[Product, Role]]] = {}
    for image, its_roles in zip(images, roles, strict=True):
        for product, role in zip(image.products, its_roles, strict=True):
            by_block.setdefault(product.block, []).append((product, role))
    for block, members in by_block.items():
        _assign_kinds(members, common if block == 0 else None)
    return roles


def _assign_kinds(members: list[tuple[Product, Role]], common: Array | None) -> None:
    """With too many kinds, keep the `common` one and that of the largest product, and cover every other."""
    grams: list[Array] = []  # one of each kind
    for product, role in members:
        gram = _gram(product.right)
        role.kind = next((i for i, other in enumerate(grams) if _is_same(gram, other)), len(grams))
        grams += [gram] if role.kind == len(grams) else []
    if len(grams) <= _KINDS:
        return
    root = np.eye(len(grams[0])) if common is None else np.linalg.qr(common.T, mode="r").T
    is_common = [_is_same(gram, _gram(root)) for gram in grams]
    others = [(product, role) for product, role in members if not is_common[role.kind]]
    kept = max(others, key=lambda member: np.prod(member[0].grid))[1].kind
    for product, role in others:
        if role.kind != kept:
            rest = solve_triangular(root, product.right, lower=True)
            size = np.linalg.norm(rest, 2)
            role.cover, role.rest = size * root, rest / size
    for _, role in members:
        role.kind = int(role.kind == kept)


def _set_apart(number: int, images: list[Image], roles: list[list[Role]]) -> bool:
    """Try to give each of an image's products a kind of its own, which a step size for each column needs."""
    members = [pair for image, its in zip(images, roles, strict=True) for pair in zip(image.products, its, strict=True)]
    changes = []
    for product, role in zip(images[number].products, roles[number], strict=True):
        others = {each.kind for other, each in members if other.block == product.block and each is not role}
        if len(product.right) == 1:  # every right factor of a vector is of one kind
            continue
        if product.places is not None or role.cover is not None or len(others) >= _KINDS:
            return False
        changes.append((role, max(others, default=-1) + 1))
    for role, kind in changes:
        role.kind = kind
    return True


def _pooling(image: Image, by_atom: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A cover gives a whole row of a product the largest step size of its picks. So rows that pick from it share one."""
    picking = [each for each in image.products if each.places is not None and len(each.right) > 1]
    if not picking:
        return by_atom
    reads = []
    for product in picking:
        rows, columns = np.nonzero(product.scale)  # type: ignore[arg-type]
        sources = product.places[rows, columns] // product.grid[1]  # type: ignore[index]
        reads.append(sparse.coo_array((np.ones(len(rows)), (rows, sources)), (len(image.offset), product.grid[0])))
    links = sparse.hstack(reads)
    groups = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1][: len(image.offset)]
    return lambda by_row: by_atom(np.bincount(groups, by_row)[groups] / np.bincount(groups)[groups])


def _half_square(image: Image) -> Entrywise:
    ones = np.ones(image.shape)
    return Entrywise(-np.inf * ones, np.inf * ones, ones)
