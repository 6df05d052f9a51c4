"""Run the iteration, and offer its answer whenever the estimated gap is small enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..numerics.maps import Array
from ..solution import relative_gap
from .anderson import Anderson
from .arrangement import arranged
from .certificate import Certifier
from .equalities import Equalities
from .iteration import Iteration, Point
from .polishing import polished
from .proof import proven_bound
from .step_sizes import StepSizes, first_step_sizes, typical_sizes, typical_squares
from .terms import Model

MOST_STEPS = 20_000
_RELAXATION = 1.8
_FIRST_INTERVAL = 5  # steps between updates of the step sizes; it grows, so that they settle
_GROWTH = 1.5
_ORDER = 0.75  # the move shrinks like the gap, or like its root
_NEAR_ZERO = 1e-4  # an objective, as a share of that at K = 0
_NEGLIGIBLE = 1e-2  # of the tolerance
_SPARE_WORK = 2e4  # steps × entries. On a small problem more digits than `tol` asks for cost almost nothing.


@dataclass(frozen=True, eq=False)
class Start:
    """Where one solve ended, for a similar one to begin at. There is one of each for every term."""

    copies: list[Array]
    duals: list[Array]
    step_sizes: list[StepSizes]


@dataclass(frozen=True, eq=False)
class Candidate:
    Z: Array
    objective: float
    infeasibility: float
    duals: list[Array]
    excess: float  # the objective, plus what its infeasibility may have saved
    size: float  # what its gap is divided by


class _Evidence(NamedTuple):
    """What the best estimate of the lower bound came from."""

    certifier: Certifier
    duals: list[Array]
    K: Array


@dataclass
class _Progress:
    """The gap should at least halve while the count of steps doubles."""

    steps: int
    gap: float = np.inf

    def has_stalled(self, steps: int, gap: float) -> bool:
        has_halved = gap <= self.gap / 2
        is_overdue = steps >= 2 * self.steps + 100
        if has_halved or is_overdue:
            self.steps = steps
            self.gap = gap
        return is_overdue and not has_halved


class Solver:
    """Solves one model. `exact` asks for the zeros and bounds of the optimum, which a fold can do without.

    `floor` gives, at Z, the least figure that a gap is divided by.
    """

    def __init__(self, model: Model, equalities: Equalities, exact: bool, floor: Callable[[Array], float]) -> None:
        self._model = model
        self.equalities = equalities
        self._exact = exact
        self._floor = floor
        self._arrangement = arranged(model, equalities)
        self._squares = typical_squares(self._arrangement)
        self._sizes = typical_sizes(self._arrangement, self._squares)
        parts = np.abs(model.parts(equalities.origin))
        self._scale = float(parts[np.isfinite(parts)].sum()) or 1.0
        self._best: Candidate | None = None
        self._estimate = -np.inf  # of the lower bound
        self._proven = -np.inf
        self.steps = 0

    def proven_bound(self, tol: float) -> float:
        """A lower bound on the optimum, once `answers` has offered one."""
        assert self._best is not None
        sizes = np.maximum(np.abs(self._evidence.K), np.sqrt(self._squares))
        enough = _NEGLIGIBLE * tol * self._best.size
        self._proven = max(self._proven, proven_bound(self._arrangement, *self._evidence, sizes, enough))
        return self._proven

    def end(self) -> Start:
        """The state in which the last answer was offered, for another solve to start from."""
        iteration, point = self._offered_at
        return Start(*iteration.in_stated_units(point), iteration.step_sizes)

    def start_at(self, Z: Array) -> Start:
        """A start from another solver's answer. Its dual values are those that cancel the squares' pull on it."""
        start = self._fitted(None)
        if not start.copies:
            return start
        model = self._model
        pull = sum((square.adjoint(square.at(Z)) for square in model.squares), model.gradient)
        terms_alone = replace(self._arrangement, squares=[], kinds=self._arrangement.kinds[-len(start.copies) :])
        iteration = Iteration(terms_alone, start.step_sizes)
        system = iteration.system
        shift = system.reduced_gradient(self.equalities.reduced_gradient(pull)) * system.inverse
        duals = [-block.apply(shift) * root for block, root in zip(system.blocks, iteration.roots, strict=True)]
        K = self.equalities.reduced_gradient(Z - self.equalities.origin)  # the bases are orthonormal
        return Start([term.image.at(K) for term in self._arrangement.terms], duals, start.step_sizes)

    def answers(self, start: Start | None, tol: float, aim: float, most_steps: int = MOST_STEPS) -> Iterator[Candidate]:
        """The best so far, each time that it seems near enough, and after the last step."""
        start = self._fitted(start)
        iteration = Iteration(self._arrangement, start.step_sizes)
        if iteration.is_unbounded():
            raise NoSolutionError("it is unbounded: its linear term can fall for ever")
        certifier = Certifier(iteration)
        w = iteration.state(start.copies, start.duals)
        anderson = Anderson(len(w))
        last = None
        interval = float(_FIRST_INTERVAL)
        update_at = _FIRST_INTERVAL
        check_at = 0
        check_under = 0.0
        offer_at = most_steps
        progress = _Progress(self.steps)
        has_stalled = False
        while True:
            point, move = iteration.step(w)
            length = float(np.sqrt(move @ move))
            if last is None:
                last = point
                check_under = np.sqrt(tol * self._scale)
                check_at = self.steps + 100
            if length < check_under or self.steps >= min(check_at, offer_at) or not len(w):
                best = self._check(iteration, certifier, point, tol)
                gap = self._gap(best)
                if gap <= tol:
                    offer_at = min(offer_at, self.steps + int(_SPARE_WORK / max(len(w), 1)) // 10 * 10)
                check_under = length * float(
                    np.clip(((aim if gap <= tol else tol) / (gap or aim)) ** _ORDER, 0.003, 0.6)
                )
                check_at = self.steps + 50 + self.steps // 4
                has_stalled |= progress.has_stalled(self.steps, gap)
                if gap <= aim or self.steps >= offer_at or not len(w):
                    self._offered_at = iteration, point
                    yield best
                    if self.steps >= most_steps or not len(w):
                        return
                    # The estimate was too hopeful, so it starts again.
                    self._estimate = self._proven
                    check_under = length / 10
                    offer_at = most_steps
            self.steps += 1
            if self.steps < update_at:
                w = anderson.next(w, _RELAXATION * move, _RELAXATION * length)
                continue
            interval *= _GROWTH
            update_at = self.steps + int(interval)
            copies, duals = iteration.in_stated_units(point)
            step_sizes = self._updated(iteration, last, point, has_stalled)
            iteration = Iteration(self._arrangement, step_sizes, iteration.system)
            has_stalled = False
            certifier = Certifier(iteration)
            w = iteration.state(copies, duals)
            anderson = Anderson(len(w))
            last = iteration.step(w)[0]

    def _gap(self, candidate: Candidate) -> float:
        return relative_gap(candidate.excess - self._estimate, candidate.size, 0.0, candidate.infeasibility)

    def _updated(self, iteration: Iteration, last: Point, point: Point, has_stalled: bool) -> list[StepSizes]:
        arrangement = self._arrangement
        step_sizes = [sizes.reined_in() if has_stalled else sizes for sizes in iteration.step_sizes]
        return [
            sizes.shifted(term, by_column, point.copies[i] - last.copies[i], point.duals[i] - last.duals[i])
            for i, (sizes, term, by_column) in enumerate(
                zip(step_sizes, arrangement.terms, arrangement.by_column, strict=True)
            )
        ]

    def _fitted(self, start: Start | None) -> Start:
        """The start, as far as it suits this model, which may have another λ and more periods."""
        sizes = first_step_sizes(self._arrangement, self._sizes, self._scale)
        shapes = [size.shape for size in self._sizes]
        if start is None or [z.shape[1] for z in start.copies] != [shape[1] for shape in shapes]:
            copies = [term.image.offset for term in self._arrangement.terms]
            return Start(copies, [np.zeros(shape) for shape in shapes], sizes)
        for i, (old, term) in enumerate(zip(start.step_sizes, self._arrangement.terms, strict=True)):
            rows = term.atom.pooled(_with_rows(old.shift_by_row, shapes[i][0]))
            columns = old.shift_by_column * self._arrangement.by_column[i]
            sizes[i] = replace(sizes[i], level=old.level, shift_by_row=rows, shift_by_column=columns)
        copies = [_with_rows(z, shape[0]) for z, shape in zip(start.copies, shapes, strict=True)]
        return Start(copies, [_with_rows(y, shape[0]) for y, shape in zip(start.duals, shapes, strict=True)], sizes)

    def _check(self, iteration: Iteration, certifier: Certifier, point: Point, tol: float) -> Candidate:
        """Improve the best candidate and the estimated bound if this point can."""
        copies, duals = iteration.in_stated_units(point)
        K = iteration.system.expanded(point.k)
        Z = self.equalities.expanded(K)
        rough = self._judged(Z, duals)
        estimate, dual_point = certifier.estimate(point, rough.objective, rough.excess - tol * rough.size)
        if self._best is None or estimate >= self._estimate or self._estimate == self._proven:
            self._evidence = _Evidence(certifier, dual_point, K)
        self._estimate = max(self._estimate, estimate)
        candidates = [self._best] if self._best else []
        if not self._model.equalities or (self._exact and self._gap(rough) <= tol):
            tidy = polished(Z, self._model, self.equalities, copies)
            if tidy is not None:
                candidates.append(rough if np.array_equal(tidy, Z) else self._judged(tidy, duals))
        if not (self._exact and candidates) or self._gap(rough) > tol:
            candidates.append(rough)
        self._best = min(reversed(candidates), key=self._gap)
        return self._best

    def _judged(self, Z: Array, duals: list[Array]) -> Candidate:
        objective = self._model.objective(Z)
        excess = objective
        infeasibility = 0.0
        constraints = self._model.terms + [self._model.equalities[i] for i in self.equalities.remaining]
        for term, y, typical in zip(constraints, duals, self._sizes, strict=False):
            if term.origin is not None:
                image = term.image.at(Z)
                breach = np.abs(image) * term.atom.violated(image)
                size = max(np.abs(image - term.image.offset).max(), 1e-3 * np.median(typical))
                infeasibility = max(infeasibility, float(breach.max() / size))
                excess += float(np.vdot(breach, np.abs(y[:, : image.shape[1]])))
        size = max(abs(objective), self._floor(Z) if abs(objective) < _NEAR_ZERO * self._scale else 0.0)
        return Candidate(Z, objective, infeasibility, duals, excess, size)


def _with_rows(A: Array, count: int) -> Array:
    """Cut, or continued with zeros."""
    return A[:count] if len(A) >= count else np.concatenate([A, np.zeros((count - len(A), *A.shape[1:]))])
