"""A statement as the splitting backend sees it: a sum of atoms of images, and constraints on them."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ..numerics.maps import Array, Indices
from .atoms.base import Atom, Grouped
from .atoms.entrywise import Entrywise
from .images import Blocks, Image, inner


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a constraint of the statement went: its entries are `scale` times those of a term's excess at `places`."""

    constraint: int
    places: Indices
    scale: Array | float = 1.0
    left_out: Array | float = 0.0  # the constants of the entries whose bounds are out of reach, and 0 elsewhere

    def excess(self, U: Array) -> Array:
        """The constraint's entries, from the term's."""
        return U.ravel()[self.places] * self.scale + self.left_out

    def dual(self, Y: Array) -> Array:
        """The constraint's multipliers, from the term's."""
        found = np.zeros(self.places.shape)
        return np.divide(Y.ravel()[self.places], self.scale, out=found, where=np.not_equal(self.scale, 0))


@dataclass(frozen=True, eq=False)
class Term:
    """The term atom(image). With a `level`, it is the constraint that no group's value is above its entry of that."""

    atom: Atom
    image: Image
    origins: tuple[Origin, ...] = ()  # if it is a constraint
    level: Image | None = None

    @property
    def images(self) -> list[Image]:
        """Those that the iteration keeps a copy of. A constant level needs none."""
        return [self.image, self.level] if self.level is not None and self.level.products else [self.image]

    @property
    def has_conjugate(self) -> bool:
        return self.level is None and self.atom.has_conjugate

    @property
    def is_equality(self) -> bool:
        atom = self.atom
        if not (self.origins and isinstance(atom, Entrywise)):
            return False
        return atom.is_constraint and np.array_equal(atom.lower, -atom.upper)

    def excess(self, Z: Blocks) -> Array:
        """What its origins read."""
        if self.level is None:
            return self.image.at(Z)
        return cast(Grouped, self.atom).values(self.image.at(Z)) - self.level.at(Z).ravel()


@dataclass(eq=False)
class Model:
    """min over Z of  constant + ⟨gradient, Z⟩ + Σ ½‖square‖²_F + Σ terms,  where each of `equalities` is zero.

    The squares are plain, and so are the equalities, which are on the first block. Any others are among the terms.
    """

    gradient: list[Array] = field(default_factory=list)  # empty until the terms are merged
    constant: float = 0.0
    squares: list[Image] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    equalities: list[Term] = field(default_factory=list)

    def parts(self, Z: Blocks) -> Array:
        """The summands of the objective."""
        linear = inner(self.gradient, Z) if self.gradient else 0.0
        squares = [np.sum(square.at(Z) ** 2) / 2 for square in self.squares]
        others = [term.atom.value(term.image.at(Z)) for term in self.terms if not term.origins]
        return np.array([self.constant, linear, *squares, *others])

    def objective(self, Z: Blocks) -> float:
        return float(self.parts(Z).sum())
