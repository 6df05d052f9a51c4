"""A lower bound on the optimum, from an iterate's dual values (symbols as in iteration.py).

Dual values y, one array for each image, prove the bound  ⟨gradient, K⟩ + Σ ⟨y, u⟩ − f*(y)  at any K with images u,
provided that their pulls on K cancel. The iteration's leave a small pull. To remove it, minimise over K the sum in
which each term f is smoothed about those dual values y₀:

    min over z of  f(z) + ⟨y₀, u − z⟩ + σ/2 ‖u − z‖².

That sum's gradient is the pull of  y = y₀ + σ(u − z),  and y is a subgradient at z, so  f*(y) = ⟨y, z⟩ − f(z).  With a
tiny σ it is nearly a least-squares problem, which a few accelerated steps solve to rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np

from ..numerics.maps import Array
from .anderson import Anderson
from .atoms.entrywise import Entrywise
from .images import Blocks, inner, pull_of
from .iteration import Iteration, Point
from .proof import Bound, Proof
from .system import System

MOST_SMOOTHING = 1e-4  # σ, beside the step sizes. With inequalities a proof needs a tenth of that.
_LEAST_SMOOTHING = 1e-6
_MOST_FOR_ESTIMATE = 8  # corrections
_MOST_FOR_PROOF = 400
_PATIENCE = 40  # corrections, in which the pull must fall by a factor of `_PROGRESS`
_PROGRESS = 3.0
_MEMORY = 12  # of Anderson's method
_ROUGH_IN_A_ROW = 8  # pulls that are worked out from the last one
_INWARD_MARGIN = 1.1
_SPARED = 1e-8  # the share of a correction for a term whose dual values have no room
_SLACK = 1e-7  # a multiplier, beside the largest of its term's
_SETTLED = 0.02  # of the estimated gap
_NEAR_ROUNDING = 1e-12  # a pull, beside the dual values


@dataclass(frozen=True, eq=False)
class _Trial:
    """Dual values for the squares and then the copied images; the terms' z; and the pull on k."""

    duals: list[Array]
    copies: list[Array]
    multipliers: list[Array]  # of each term's levels
    pull: Array
    newton: Array  # the shift that would cancel the pull if every term were quadratic, with its sign turned
    shift: Array  # of k, from the iterate


class Certifier:
    """Certifies the iterates of one iteration."""

    def __init__(self, iteration: Iteration) -> None:
        self.iteration = iteration
        self._systems: dict[tuple[float, ...], System] = {}

    def system(self, weights: list[float]) -> System:
        """The least-squares step with a weight for each image."""
        if tuple(weights) not in self._systems:
            self._systems[tuple(weights)] = self.iteration.system.reweighted(weights)
        return self._systems[tuple(weights)]


def smoothing_for(length: float, allowed: float, most: float) -> float:
    """The least power of ten σ at which a move of that length takes at most about `allowed` off the bound.

    That loss is length²/σ. The smaller σ is, the fewer steps a proof takes.
    """
    wanted = max(length**2 / allowed if length**2 < most * allowed else most, _LEAST_SMOOTHING)
    return float(10 ** np.ceil(np.log10(wanted) - 1e-9))


class Certificate:
    """The search for a bound from one iterate."""

    def __init__(self, certifier: Certifier, point: Point, smoothing: float) -> None:
        self._certifier = certifier
        self._smoothing = smoothing
        self._weights = [1.0] * len(certifier.iteration.arrangement.squares)
        self._weights += [smoothing] * len(certifier.iteration.roots)
        self._iteration = iteration = certifier.iteration
        self._arrangement = iteration.arrangement
        self._system = certifier.system(self._weights)
        self._point = point
        squares = self._arrangement.squares
        self._count = len(squares)
        linear = iteration.system.apply(point.k, range(self._count))
        self._residuals = [part + square.offset for part, square in zip(linear, squares, strict=True)]
        self._gradient = self._system.reduced_gradient(self._arrangement.gradient)
        self._all = range(len(self._weights))
        self._shift = np.zeros(len(self._gradient))  # where the search has got to

    def estimate(self, objective: float, needed: float) -> float:
        """About what `proof` will give. If it is clear that this is under `needed`, it is only rough."""
        estimate = -np.inf
        for number, trial in enumerate(islice(self._trials(), _MOST_FOR_ESTIMATE)):
            to_come = float(trial.pull @ trial.newton)  # the least that the bound has still to fall, twice
            estimate = self._lagrangian(trial) + float(trial.pull @ trial.shift) - to_come
            if to_come <= _SETTLED * (objective - estimate) or (number and estimate < needed):
                break
        return estimate

    def proof(self, squares: Blocks, needed: float, negligible: float) -> float:
        """A bound that holds but for rounding. `squares` are the typical ones of K's entries.

        It ends at a bound of `needed`, or when the pull that is left takes only a `negligible` amount off it.
        """
        K = self._iteration.system.expanded(self._point.k)
        sizes = [np.maximum(np.abs(block), np.sqrt(typical)) for block, typical in zip(K, squares, strict=True)]
        proof = Proof(self._arrangement, K, sizes)
        best = -np.inf
        least = last_least = last_tried = np.inf
        for number, trial in enumerate(islice(self._trials(), _MOST_FOR_PROOF), 1):
            length = self._relative_length(trial)
            least = min(least, length)
            if number in self._short_cuts:
                best = max(best, self._bound(proof, self._without_pull(trial), trial).value)
            if best < needed and length <= _NEAR_ROUNDING and (length < last_tried / _PROGRESS or number % 5 == 0):
                last_tried = length
                bound = self._bound(proof, trial.duals, trial)
                best = max(best, bound.value)
                if not bound.cost > negligible:
                    break
            is_review = number % _PATIENCE == 0
            if best >= needed or not np.isfinite(length) or (is_review and not least < last_least / _PROGRESS):
                break
            last_least = least if is_review else last_least
        return best if best >= needed else max(best, proof.bound_of_perfect_fit())

    def _bound(self, proof: Proof, duals: list[Array], trial: _Trial) -> Bound:
        copies = [z / root for z, root in zip(trial.copies, self._iteration.roots, strict=True)]
        return proof.bound(self._in_stated_units(duals), copies, trial.multipliers)

    @cached_property
    def _short_cuts(self) -> list[int]:
        """The steps at which to remove the pull by one solve, and to scale the result back into the domains."""
        if self._system.loose or not all(term.has_conjugate for term in self._arrangement.terms):
            return []
        return [2**power for power in range(9)]

    @cached_property
    def _sparing_weights(self) -> list[float]:
        """Weights that leave the correction to other terms, where they can take it, from those that have no room."""
        atoms = [term.atom for term in self._arrangement.terms]
        shares = [_SPARED if isinstance(atom, Entrywise) and not atom.has_room else 1.0 for atom in atoms]
        return self._weights[: self._count] + [self._smoothing * share for share in shares]

    @cached_property
    def _signs(self) -> list[Array]:
        """For each image, the signs that inequalities ask of its dual values."""
        atoms = [None] * self._count + [term.atom for term in self._arrangement.terms]
        pairs = zip(atoms, self._arrangement.images, strict=True)
        return [atom.dual_signs if isinstance(atom, Entrywise) else np.zeros(image.shape) for atom, image in pairs]

    @cached_property
    def _inwards(self) -> list[Array] | None:
        """A change of the dual values that has no pull, and moves every inequality's the right way, if one is found.

        An equal change of each often has no pull, as with a floor and a cap, or with weights that sum to one.
        """
        if not self._arrangement.has_inequalities:
            return None
        roots = [1.0] * self._count + self._iteration.roots
        change = [signs / root for signs, root in zip(self._signs, roots, strict=True)]
        change = self._corrected(change, self._weights, self._system.adjoint(change, self._all))
        is_inwards = all(
            ((each * signs > 0) | (signs == 0)).all() for each, signs in zip(change, self._signs, strict=True)
        )
        return change if is_inwards else None

    def _without_pull(self, trial: _Trial) -> list[Array]:
        """The nearest dual values with no pull, whether or not they are subgradients, moved inwards if they can be."""
        weights = self._sparing_weights if self._inwards is None else self._weights
        duals = self._corrected(trial.duals, weights)
        if self._inwards is not None:
            triples = zip(duals, self._inwards, self._signs, strict=True)
            needed = max(np.max(-y[signs != 0] / change[signs != 0], initial=0.0) for y, change, signs in triples)
            duals = [y + _INWARD_MARGIN * needed * change for y, change in zip(duals, self._inwards, strict=True)]
        return self._corrected(duals, weights)  # for the rounding

    def _corrected(self, duals: list[Array], weights: list[float], pull: Array | None = None) -> list[Array]:
        """Take away the pull of dual values, or else the given one. Each image takes a part by its weight."""
        system = self._certifier.system(weights)
        pull = system.reduced_gradient(self._pull_on_blocks(duals)) if pull is None else pull
        changes = system.apply(system.solve(pull), self._all)
        return [y - weight * change for y, weight, change in zip(duals, weights, changes, strict=True)]

    def _trials(self) -> Iterator[_Trial]:
        """Dual values with less and less pull. Near rounding, that is worked out on K, as the proof will judge it.

        Each trial's images are the last one's plus a change. Made afresh, they would have new rounding errors.
        """
        system = self._system
        point = self._point
        root = np.sqrt(system.inverse)
        per_root = np.divide(1.0, root, out=np.zeros(len(root)), where=root > 0)
        position = per_root * self._shift
        if not position.any():  # the first step can start from the iterate's own dual values
            pull = self._gradient + system.adjoint(self._residuals + point.duals, self._all)
            position = -per_root * system.solve(pull)
        images = self._residuals + [u + y / self._smoothing for u, y in zip(point.images, point.duals, strict=True)]
        self._shift = np.zeros(len(root))
        anderson = Anderson(len(position), memory=_MEMORY)
        trial = None
        is_precise = False
        for number in count(1):
            if number % _PATIENCE == _PATIENCE // 4:
                self._release_slack_groups(images[self._count :])
            change, self._shift = root * position - self._shift, root * position
            apply = system.apply if trial is None else system.apply_roughly
            images = list(map(np.add, images, apply(change, self._all)))
            trial = self._trial(images, trial if number % _ROUGH_IN_A_ROW else None, is_precise)
            yield trial
            is_precise = is_precise or self._relative_length(trial) <= 10 * _NEAR_ROUNDING
            step = -per_root * trial.newton
            if is_precise and number % _PATIENCE >= _PATIENCE * 3 // 4:  # acceleration would amplify the rounding
                position = position + step
                anderson = Anderson(len(position), memory=_MEMORY)
            else:
                position = anderson.next(position, step, anderson.length(step))

    def _trial(self, images: list[Array], last: _Trial | None, is_precise: bool) -> _Trial:
        """`images` has the squares' residuals, and then each term's u + y₀/σ."""
        system = self._system
        values = images[self._count :]
        copies = self._iteration.prox(values, 1 / self._smoothing)
        duals = images[: self._count] + [self._smoothing * (V - z) for V, z in zip(values, copies, strict=True)]
        if is_precise:
            pull = system.reduced_gradient(self._pull_on_blocks(duals))
        elif last is not None and system.has_rough_products:
            pull = last.pull + system.adjoint_roughly(list(map(np.subtract, duals, last.duals)), self._all)
        else:
            pull = self._gradient + system.adjoint(duals, self._all)
        multipliers = [self._smoothing * term.multipliers for term in self._iteration.terms]
        return _Trial(duals, copies, multipliers, pull, system.solve(pull), self._shift)

    def _release_slack_groups(self, centres: list[Array]) -> None:
        """A multiplier that belongs at zero nears it only slowly. With its level out of reach, it is exactly zero."""
        for term, (_, *levels) in zip(self._iteration.terms, self._arrangement.by_term(centres), strict=True):
            for level in levels:
                is_slack = term.multipliers <= _SLACK * term.multipliers.max()
                level[is_slack.reshape(level.shape)] += np.abs(level).max()

    def _relative_length(self, trial: _Trial) -> float:
        """The least change of the dual values that could cancel the pull, beside their size."""
        change = np.sqrt(abs(trial.pull @ trial.newton) * self._smoothing)
        return float(change / (np.sqrt(inner(trial.duals, trial.duals)) or 1.0))

    def _lagrangian(self, trial: _Trial) -> float:
        """⟨gradient, K⟩ + Σ ⟨y, u⟩ − f*(y) at the iterate's K."""
        total = self._arrangement.constant + float(self._iteration.gradient @ self._point.k)
        total += sum(float(np.vdot(y, u - y / 2)) for y, u in zip(trial.duals, self._residuals, strict=False))
        by_term = self._arrangement.by_term(trial.copies)
        total += sum(term.value(copies) for term, copies in zip(self._iteration.terms, by_term, strict=True))
        gaps = [u - z for u, z in zip(self._point.images, trial.copies, strict=True)]
        return total + inner(trial.duals[self._count :], gaps)

    def _in_stated_units(self, duals: list[Array]) -> list[Array]:
        pairs = zip(duals[self._count :], self._iteration.roots, strict=True)
        return duals[: self._count] + [y * root for y, root in pairs]

    def _pull_on_blocks(self, duals: list[Array]) -> list[Array]:
        return pull_of(self._arrangement.images, self._in_stated_units(duals), self._arrangement.gradient)
