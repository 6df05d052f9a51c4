"""A lower bound on the optimum that holds but for rounding, from the terms in the statement's own units.

It takes the dual values of certificate.py, and none of its conclusions. Their pulls on K must cancel, so whatever
pull is left once they are in their domains is corrected again, with those at an edge held ever more firmly.
"""

import numpy as np

from ..numerics.maps import Array
from ..referee import cost_of_residual
from .arrangement import Arrangement
from .certificate import Certifier

_ROUNDS = 7


def proven_bound(
    arrangement: Arrangement, certifier: Certifier, duals: list[Array], K: Array, sizes: Array, enough: float
) -> float:
    """Bound the optimum from the squares' and then the terms' `duals`, till the pull on K's `sizes` costs `enough`."""
    count = len(arrangement.squares)
    atoms = [term.atom for term in arrangement.terms]
    images = [image.at(K) for image in arrangement.images]
    best = -np.inf
    for effort in range(_ROUNDS):
        scale = min((atom.dual_scale(y) for atom, y in zip(atoms, duals[count:], strict=True)), default=1.0)
        wanted = [scale * y for y in duals]
        duals, bound = _dual_objective(arrangement, wanted, K, images)
        pull, magnitude = _pull(arrangement, duals)
        cost = cost_of_residual(pull, magnitude, sizes)
        best = max(best, bound - cost)
        if not cost > enough:
            return best
        if effort:
            # Those that had to be moved into their domains go as far again, which leaves room for the correction.
            inside = [2 * y - outside for y, outside in zip(duals, wanted, strict=True)]
            duals = _dual_objective(arrangement, inside, K, images)[0]
            pull = _pull(arrangement, duals)[0]
        duals = certifier.without_pull(duals, pull, effort)

    # Dual values of zero prove a perfect fit.
    duals, bound = _dual_objective(arrangement, [0 * y for y in duals], K, images)
    return max(best, bound - cost_of_residual(*_pull(arrangement, duals), sizes))


def _dual_objective(
    arrangement: Arrangement, duals: list[Array], K: Array, images: list[Array]
) -> tuple[list[Array], float]:
    """The dual values, each moved into the domain of its conjugate, and  ⟨gradient, K⟩ + Σ ⟨y, u⟩ − f*(y)."""
    count = len(arrangement.squares)
    total = arrangement.constant + float(np.vdot(arrangement.gradient, K))
    allowed = duals[:count]
    for y, image in zip(allowed, images, strict=False):
        total += float(np.vdot(y, image - y / 2))
    for term, wanted, image in zip(arrangement.terms, duals[count:], images[count:], strict=True):
        y, conjugate = term.atom.dual_point(wanted, image)
        allowed.append(y)
        total += float(np.vdot(y, image)) - conjugate
    return allowed, total


def _pull(arrangement: Arrangement, duals: list[Array]) -> tuple[Array, Array]:
    """The dual values' pull on K, and what it would be if nothing in it cancelled."""
    pull = arrangement.gradient.copy()
    magnitude = np.abs(pull)
    for image, y in zip(arrangement.images, duals, strict=True):
        pull += image.adjoint(y)
        magnitude += image.adjoint_magnitude(y)
    return pull, magnitude
