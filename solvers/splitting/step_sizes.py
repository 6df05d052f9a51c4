"""ADMM's step sizes ρ, one for each entry of an image: a factor for its row times one for its column.

The best ρ is about the change of the dual values over that of the primal ones. That differs by orders of magnitude
between a total and a small series, and between a row that a penalty keeps and one that it clears, so it is measured
as the iteration goes. This is what makes the method indifferent to whether X is standardised.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.maps import Array
from .arrangement import Arrangement
from .atoms.entrywise import Entrywise
from .atoms.norms import MaxNorms, SortedSums, TwoNorms
from .terms import Term

_FIRST_STIFFNESS = 5.0  # a fit leaves smaller entries than the typical ones, which take a larger ρ
_DAMPING = 0.7
_LEANING = 1.4  # towards a larger ρ, since the answer is slower to settle than the lower bound
_LARGEST_CHANGE = 30.0  # of ρ, in one update
_WIDEST = 1e3  # from the first guess, of one row or column beside the others
_FURTHEST = 1e8  # from the first guess, of all together
_LEAST_REACH = 1.0
_STILL = 1e-24  # a row's motion that is only rounding, beside the largest
_APERTURE = 10.0  # the most by which the level of a 2-norm is stiffer than its argument
_SOFTEST = 1 / 20  # from the first guess, of an image that is not of the first block
_STIFFEST = 1e3  # likewise, from the softest of those


@dataclass(frozen=True, eq=False)
class StepSizes:
    """The step sizes ρ = exp(level + rows + columns). Each has a first guess, and a learnt shift from it."""

    guess_by_row: Array
    guess_by_column: Array
    level: float
    shift_by_row: Array
    shift_by_column: Array
    reach: float = np.log(_FURTHEST)  # of the level

    @property
    def roots(self) -> tuple[Array, Array]:
        """The factors of √ρ, as a column and a row."""
        rows = np.exp((self.level + self.guess_by_row + self.shift_by_row) / 2)
        columns = np.exp((self.guess_by_column + self.shift_by_column) / 2)
        return rows[:, None], columns[None, :]

    def shifted(self, pooled: Callable[[Array], Array], by_column: bool, primal: Array, dual: Array) -> "StepSizes":
        """Learn from the changes in the primal and dual values, both in the units in which ρ is 1."""
        primal = primal**2
        dual = dual**2
        by_row = pooled(dual.sum(axis=1)), pooled(primal.sum(axis=1))
        rows, level = _centred(self.shift_by_row, *by_row)
        columns = self.shift_by_column
        if by_column:
            columns, _ = _centred(self.shift_by_column, dual.sum(axis=0), primal.sum(axis=0))
        level = float(np.clip(self.level + level, -self.reach, self.reach))
        return replace(self, level=level, shift_by_row=rows, shift_by_column=columns)

    def reined_in(self) -> "StepSizes":
        """Limit ρ after a stall. One term's runaway ρ freezes the others' values, and they run away too."""
        return replace(self, reach=max(self.reach / 4, _LEAST_REACH))


def _centred(shifts: Array, dual: Array, primal: Array) -> tuple[Array, float]:
    """New shifts, about a centre, and that centre. A row that stays at zero asks for an ever larger ρ, so it has no
    say in the centre: it would drag the others along. If every row asks for an extreme, neither side may win."""
    shifts = shifts + _log_ratio(dual, primal)
    motion = dual * primal
    moving = motion > _STILL * motion.max()
    centre = float(np.mean(shifts[moving]) if moving.any() else (shifts.min() + shifts.max()) / 2)
    return (shifts - centre).clip(-np.log(_WIDEST), np.log(_WIDEST)), centre


def _log_ratio(dual: Array, primal: Array) -> Array:
    """The damped change of log ρ that these sums of squares ask for. Where nothing moved, it is none."""
    tiny = np.finfo(float).tiny
    wanted = (np.log(dual + tiny) - np.log(primal + tiny)) / 2
    wanted += np.log(_LEANING) * (dual > 0)
    return np.clip(_DAMPING * wanted, -np.log(_LARGEST_CHANGE), np.log(_LARGEST_CHANGE))


def kept_together(step_sizes: list[StepSizes], arrangement: Arrangement) -> list[StepSizes]:
    """Limit the levels of the images that are not of the first block.

    Between its kinks a term's dual values stand still, and at them its copies do, so it asks for an extreme ρ. In the
    first block the loss holds the variables meanwhile. Elsewhere nothing may, and they would crawl.
    """
    owners = [term for term in arrangement.terms for _ in term.images]
    are_apart = [all(product.block for product in image.products) for image in arrangement.copied]
    levels = np.array([sizes.level for sizes in step_sizes])
    for i, (term, image) in enumerate(zip(owners, arrangement.copied, strict=True)):
        if image is term.level and isinstance(getattr(term.atom, "inner", term.atom), TwoNorms):
            levels[i] = min(levels[i], levels[i - 1] + np.log(_APERTURE))
    lowest = np.log(_SOFTEST)
    highest = max(levels[are_apart].min(initial=np.inf), lowest) + np.log(_STIFFEST)
    for i, term in enumerate(owners):
        if are_apart[i] and _has_only_kinks(term):
            levels[i] = np.clip(levels[i], lowest, highest)
    return [replace(sizes, level=float(level)) for sizes, level in zip(step_sizes, levels, strict=True)]


def _has_only_kinks(term: Term) -> bool:
    atom = term.atom
    return not term.origins and (
        isinstance(atom, MaxNorms | SortedSums) or (isinstance(atom, Entrywise) and atom.is_sharp)
    )


def first_step_sizes(arrangement: Arrangement, sizes: list[Array], objective: float) -> list[StepSizes]:
    """The ρ at which an image's typical entries, of those `sizes`, cost about what its term does."""
    found = []
    owners = [term for term in arrangement.terms for _ in term.images]
    for term, pooled, by_column, size in zip(owners, arrangement.poolings, arrangement.by_column, sizes, strict=True):
        # Rows that share a step size count at their geometric mean, so that a few huge guesses do not decide it.
        own_rows = -np.log(np.mean(size**2, axis=1)) / 2
        rows = pooled(own_rows)
        size = size * np.exp(own_rows - rows)[:, None]
        columns = -np.log(np.mean(size**2, axis=0)) / 2 if by_column else np.zeros(size.shape[1])
        rows += np.log(_FIRST_STIFFNESS * _cost(term, size, objective) / (np.exp(rows) @ size**2 @ np.exp(columns)))
        found.append(StepSizes(rows, columns, 0.0, np.zeros(len(rows)), np.zeros(len(columns))))
    return found


def _cost(term: Term, size: Array, objective: float) -> float:
    """A constraint costs the whole objective. So at most does a one-sided term, however heavy, as it acts as one."""
    if term.origins:
        return objective
    with np.errstate(all="ignore"):
        cheaper, dearer = sorted(abs(term.atom.value(sign * size)) for sign in (1, -1))
    cost = min(dearer, max(cheaper, objective))
    return cost if 0 < cost < np.inf else objective
