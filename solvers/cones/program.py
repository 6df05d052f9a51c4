"""A statement as arrays:  min over x of  ½x'Px + q'x + offset,  where the slack s = b − Ax is in a product of cones.

Its dual values z are in the dual cones, and satisfy Px + q + A'z = 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from ..numerics.maps import Array, Indices, Mask
from ..rewriting.chain import Declined, Rewriting
from ..rewriting.probes import SAME
from .cones import Cones, NonNegative


class Iterate(NamedTuple):
    """Where a solver ended, whether or not it was content. Only the referee can say if that is near enough."""

    x: Array
    s: Array
    z: Array
    status: Literal["ended", "infeasible", "unbounded"] = "ended"
    iterations: int = 0
    lower_bound: float = -np.inf


@dataclass(frozen=True, eq=False)
class ConeProgram:
    P: sparse.csc_array
    q: Array
    offset: float
    A: sparse.csr_array
    b: Array
    cones: list[Cones]

    def parts(self) -> Iterator[tuple[Cones, slice]]:
        """Each kind of cone, with its rows."""
        start = 0
        for cones in self.cones:
            yield cones, slice(start, start + cones.size)
            start += cones.size

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.offset)

    def in_dual_cones(self, z: Array) -> Array:
        """Return z, or a point of the dual cones that is near it."""
        return np.concatenate([z[:0], *(cones.in_dual(z[rows]) for cones, rows in self.parts())])

    @cached_property
    def heads(self) -> Indices:
        """The rows whose units are free."""
        return _joined(cones.heads + rows.start for cones, rows in self.parts())

    @cached_property
    def owners(self) -> Indices:
        """The number of each row's cone."""
        sizes = _joined(cones.sizes for cones in self.cones)
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def is_inequality(self) -> Mask:
        return _joined(np.full(cones.size, isinstance(cones, NonNegative)) for cones in self.cones) > 0

    @cached_property
    def frame(self) -> sparse.csr_array:
        return block_diagonal(cones.frame for cones in self.cones)

    @cached_property
    def exponents(self) -> sparse.csr_array:
        return block_diagonal(cones.exponents for cones in self.cones)


class ConeRewriting(Rewriting):
    """A step from one cone program to another, whose objective is the first's divided by `objective_unit`."""

    objective_unit = 1.0

    def check(self, source: ConeProgram, target: ConeProgram) -> None:
        """A bound carries back if dual values stay in their cones, and give each point the same Lagrangian."""
        random = np.random.default_rng(0)
        x = random.standard_normal(len(target.q))
        z = target.in_dual_cones(random.standard_normal(len(target.b)))
        back = self.invert(Iterate(x, z, z))
        found = self.objective_unit * (target.objective(x) - z @ (target.b - target.A @ x))
        expected = source.objective(back.x) - back.z @ (source.b - source.A @ back.x)
        sizes = np.abs(back.x)
        magnitude = (abs(source.P) @ sizes + np.abs(source.q)) @ sizes + abs(source.offset)
        magnitude += np.abs(back.z) @ (np.abs(source.b) + abs(source.A) @ sizes)
        cone_sizes = np.bincount(source.owners, np.abs(back.z))[source.owners]
        stays_in_cones = np.abs(source.in_dual_cones(back.z) - back.z) <= SAME * cone_sizes
        if not (abs(found - expected) <= SAME * magnitude and stays_in_cones.all()):
            raise Declined("its cones")


def block_diagonal(blocks: Iterable[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.csr_array((0, 0)), *blocks]))


def _joined(parts: Iterable[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, np.intp), *parts])
