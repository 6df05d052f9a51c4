"""Run the iteration, and offer its answer whenever the estimated gap is small enough."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..errors import BackendError, NoSolutionError
from ..numerics.maps import Array
from ..solution import relative_gap
from .anderson import Anderson
from .arrangement import arranged
from .certificate import MOST_SMOOTHING, Certificate, Certifier, smoothing_for
from .equalities import Equalities
from .images import Blocks, pull_of
from .iteration import Iteration, Point
from .polishing import polished
from .sizes import positive, typical_sizes, typical_squares
from .starts import Start, fitted_start
from .step_sizes import StepSizes, first_step_sizes, kept_together
from .terms import Model

MOST_STEPS = 20_000
_PATIENCE = 3000  # steps, after which a gap that is still `_HOPELESS` ends the solve
_HOPELESS = 0.01
_RELAXATION = 1.8
_FIRST_INTERVAL = 5  # steps between updates of the step sizes
_ROWS_PER_STEP = 16
_GROWTH = 1.3
_FAR_OFF = 0.7  # a change of log ρ. While it is larger, the first steps keep their interval
_FIRST_STEPS = 100
_ORDER = 0.75  # the move shrinks like the gap, or like its root
_NEAR_ZERO = 1e-4  # an objective, as a share of that at K = 0
_NEGLIGIBLE = 1e-2  # of the tolerance
_DIVERGED = 1e30  # a move, beside the root of the objective
_MOST_SPARE_STEPS = 2000


class Diverged(BackendError):
    """The iterates have left all reasonable sizes."""


class Statement(Protocol):
    """What the solver asks about the statement that its model stands for."""

    units: Array  # the rough sizes of the first block's entries
    spare_work: float  # steps × entries to spend on more digits than the tolerance asks for
    is_lifted: bool  # then the model's objective and constraints are not the statement's, away from the optimum

    def evaluated(self, Z: Blocks) -> tuple[float, float]:
        """The objective, and the largest relative breach of a constraint."""

    def floor(self, Z: Blocks) -> float:
        """The least figure that a gap is divided by."""


@dataclass(frozen=True, eq=False)
class Candidate:
    Z: list[Array]
    objective: float
    infeasibility: float
    duals: list[list[Array]]  # of each of the model's terms' images
    multipliers: list[Array]  # of each term's levels
    excess: float  # the objective, plus what its infeasibility may have saved
    size: float  # what its gap is divided by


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


@dataclass
class _Updates:
    """When to update the step sizes. The interval grows, so that they settle."""

    interval: float
    at: int

    @classmethod
    def for_block(cls, shape: tuple[int, ...]) -> "_Updates":
        """An update factorises a matrix of the block's height, so a tall block waits for more steps."""
        interval = max(_FIRST_INTERVAL, min(shape[0] // shape[1], shape[0] // _ROWS_PER_STEP))
        return cls(interval, interval)

    def done(self, steps: int, old: list[StepSizes], new: list[StepSizes]) -> None:
        changes = [abs(after.level - before.level) for before, after in zip(old, new, strict=True)]
        if steps > _FIRST_STEPS or max(changes, default=0.0) < _FAR_OFF:
            self.interval *= _GROWTH
        self.at = steps + int(self.interval)


class Solver:
    """Solves one model. `exact` asks for the zeros and bounds of the optimum, which a fold can do without."""

    def __init__(self, model: Model, equalities: Equalities, exact: bool, statement: Statement) -> None:
        self._model = model
        self.equalities = equalities
        self._exact = exact
        self._statement = statement
        self._arrangement = arranged(model, equalities)
        hint = np.full(self._arrangement.gradient[0].shape, np.mean(statement.units**2))
        self.squares = typical_squares(self._arrangement, hint)
        self._sizes = typical_sizes(self._arrangement, self.squares)
        self._best: Candidate | None = None
        self._estimate = -np.inf  # of the lower bound
        self._proven = -np.inf
        self._most_smoothing = MOST_SMOOTHING / (10 if self._arrangement.has_inequalities else 1)
        self.steps = 0
        self.least_infeasibility = np.inf  # of any iterate that has been checked

    def proven_bound(self, tol: float, aim: float = 0.0) -> float:
        """A lower bound on the optimum, once `answers` has offered one. It need be no nearer than `aim`."""
        best = self._best
        assert best is not None
        enough = min(tol, max(aim, 1.5 * self._gap(best))) if self._spare_steps else tol
        needed = best.excess - enough * best.size
        proven = self._certificate.proof(self.squares, needed, _NEGLIGIBLE * enough * best.size)
        self._proven = max(self._proven, proven)
        return self._proven

    def typical_blocks(self) -> list[Array]:
        """The rough sizes of the variables' entries."""
        return [np.sqrt(positive(each)) for each in self.equalities.expanded_squares(self.squares)]

    def end(self) -> Start:
        """The state in which the last answer was offered, for another solve to start from."""
        iteration, point = self._offered_at
        return Start(*iteration.in_stated_units(point), iteration.step_sizes)

    def start_at(self, Z: Blocks) -> Start:
        """A start from another solver's answer. Its dual values are those that cancel the squares' pull on it."""
        start = self._fitted(None)
        if not start.copies:
            return start
        squares = self._model.squares
        pull = pull_of(squares, [square.at(Z) for square in squares], self._model.gradient)
        terms_alone = replace(self._arrangement, squares=[], roles=self._arrangement.roles[-len(start.copies) :])
        iteration = Iteration(terms_alone, start.step_sizes)
        system = iteration.system
        shift = system.solve(system.reduced_gradient(self.equalities.reduced_gradient(pull)))
        changes = system.apply(shift, range(len(start.copies)))
        duals = [-change * root for change, root in zip(changes, iteration.roots, strict=True)]
        K = self.equalities.reduced_gradient([Z[0] - self.equalities.origin, *Z[1:]])  # the bases are orthonormal
        return Start(K, [image.at(K) for image in self._arrangement.copied], duals, start.step_sizes)

    def answers(self, start: Start | None, tol: float, aim: float, most_steps: int = MOST_STEPS) -> Iterator[Candidate]:
        """The best so far, each time that it seems near enough, and after the last step."""
        start = self._fitted(start)
        iteration = Iteration(self._arrangement, start.step_sizes)
        # Step sizes that were learnt elsewhere may be so extreme that they hide a direction.
        if iteration.is_unbounded() and Iteration(self._arrangement, self._fitted(None).step_sizes).is_unbounded():
            raise NoSolutionError("it is unbounded: its linear term can fall for ever")
        certifier = Certifier(iteration)
        w = iteration.state(start.K, start.copies, start.duals)
        anderson = Anderson(len(w), iteration.subtracted)
        last = None
        updates = _Updates.for_block(start.K[0].shape)
        check_at = 0
        check_under = 0.0
        offer_at = most_steps
        progress = _Progress(self.steps)
        has_stalled = False
        least_gap = np.inf
        while True:
            point, move = iteration.step(w)
            length = anderson.length(move)
            if not length < _DIVERGED * np.sqrt(self._scale):
                raise Diverged("Splitting diverged.")
            if last is None:
                last = point
                check_under = np.sqrt(tol * self._scale)
                check_at = self.steps + 100
            if length < check_under or self.steps >= min(check_at, offer_at) or not len(w):
                point = iteration.precise(point)
                best = self._check(certifier, point, length, tol)
                gap = self._gap(best)
                least_gap = min(least_gap, gap)
                if self.steps >= _PATIENCE and least_gap > _HOPELESS:
                    offer_at = most_steps = self.steps
                if gap <= tol:
                    offer_at = min(offer_at, self.steps + self._spare_steps)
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
                    self._most_smoothing /= 10
                    check_under = length / 3
                    offer_at = most_steps
            self.steps += 1
            if self.steps < updates.at:
                w = anderson.next(w, _RELAXATION * move, _RELAXATION * length)
                continue
            stated = iteration.in_stated_units(point)
            step_sizes = self._updated(iteration, last, point, has_stalled)
            updates.done(self.steps, iteration.step_sizes, step_sizes)
            iteration = Iteration(self._arrangement, step_sizes, iteration.system)
            has_stalled = False
            certifier = Certifier(iteration)
            w = iteration.state(*stated)
            anderson = Anderson(len(w), iteration.subtracted)
            last = iteration.step(w)[0]

    @cached_property
    def _scale(self) -> float:
        """The rough size of the objective: the less of its sizes with Z at zero and with K at zero."""
        K = [np.zeros(each.shape) for each in self.squares]
        sizes = []
        for Z in ([np.zeros(each.shape) for each in self._model.gradient], self.equalities.expanded(K)):
            with np.errstate(all="ignore"):
                parts = np.abs([self._statement.evaluated(Z)[0]] if self._statement.is_lifted else self._model.parts(Z))
            sizes.append(float(parts[np.isfinite(parts)].sum()))
        return min(filter(None, sizes), default=1.0)

    @cached_property
    def _spare_steps(self) -> int:
        entries = max(sum(size.size for size in self._sizes), 1)
        return min(int(self._statement.spare_work / entries) // 10 * 10, _MOST_SPARE_STEPS)

    def _gap(self, candidate: Candidate) -> float:
        excess = candidate.excess - self._estimate
        return relative_gap(
            abs(excess) if self._statement.is_lifted else excess, candidate.size, 0.0, candidate.infeasibility
        )

    def _rank(self, candidate: Candidate) -> tuple[float, float]:
        """The gap decides, unless it is over 1. Then it would shrink as the objective grew."""
        gap = self._gap(candidate)
        return (max(1.0, candidate.infeasibility), candidate.excess) if 1 < gap < np.inf else (gap, 0.0)

    def _updated(self, iteration: Iteration, last: Point, point: Point, has_stalled: bool) -> list[StepSizes]:
        arrangement = self._arrangement
        step_sizes = [sizes.reined_in() if has_stalled else sizes for sizes in iteration.step_sizes]
        shifted = [
            sizes.shifted(pooled, by_column, point.copies[i] - last.copies[i], point.duals[i] - last.duals[i])
            for i, (sizes, pooled, by_column) in enumerate(
                zip(step_sizes, arrangement.poolings, arrangement.by_column, strict=True)
            )
        ]
        return kept_together(shifted, arrangement)

    def _fitted(self, start: Start | None) -> Start:
        return fitted_start(start, self._arrangement, first_step_sizes(self._arrangement, self._sizes, self._scale))

    def _check(self, certifier: Certifier, point: Point, length: float, tol: float) -> Candidate:
        """Improve the best candidate and the estimated bound if this point can."""
        iteration = certifier.iteration
        K, copies, duals = iteration.in_stated_units(point)
        multipliers = [term.multipliers for term in iteration.terms]
        Z = self.equalities.expanded(K)
        rough = self._judged(Z, duals, multipliers)
        self.least_infeasibility = min(self.least_infeasibility, rough.infeasibility)
        allowed = tol * rough.size / 2 if np.isfinite(rough.size) else 0.0
        certificate = Certificate(certifier, point, smoothing_for(length, allowed, self._most_smoothing))
        estimate = certificate.estimate(rough.excess, rough.excess - tol * rough.size)
        self._certificate = certificate
        self._estimate = max(self._proven, estimate)
        candidates = [self._best] if self._best else []
        is_outside = not np.isfinite(rough.objective)
        if (
            not self._model.equalities
            or is_outside
            or (self._exact and self._gap(replace(rough, infeasibility=0.0, excess=rough.objective)) <= tol)
        ):
            own_copies = [copy for copy, *_ in self._arrangement.unrotated(copies)]
            tidy = polished(Z, self._model, self.equalities, own_copies)
            if tidy is not None:
                is_same = all(map(np.array_equal, tidy, Z))
                candidates.append(rough if is_same else self._judged(tidy, duals, multipliers))
        if is_outside and (nearest := self._drawn_inside(Z, duals, multipliers)) is not None:
            candidates.append(nearest)
        if not (self._exact and candidates) or self._gap(rough) > tol:
            candidates.append(rough)
        self._best = min(reversed(candidates), key=self._rank)
        return self._best

    def _drawn_inside(self, Z: Blocks, duals: list[Array], multipliers: list[Array]) -> Candidate | None:
        """An iterate may near the edge of an atom's domain from outside. A little of K = 0 may bring it inside."""
        origin = self.equalities.expanded([np.zeros(each.shape) for each in self.squares])
        for share in 10.0 ** np.arange(-12, 0):
            mixed = [block + share * (centre - block) for block, centre in zip(Z, origin, strict=True)]
            if np.isfinite((candidate := self._judged(mixed, duals, multipliers)).objective):
                return candidate
        return None

    def _judged(self, Z: list[Array], duals: list[Array], multipliers: list[Array]) -> Candidate:
        if self._statement.is_lifted:
            objective, infeasibility = self._statement.evaluated(Z)
            saved = 0.0
        else:
            objective = self._model.objective(Z)
            infeasibility, saved = self._breaches(Z, duals)
        size = max(abs(objective), self._statement.floor(Z) if abs(objective) < _NEAR_ZERO * self._scale else 0.0)
        own_duals = self._arrangement.unrotated(duals)
        return Candidate(Z, objective, infeasibility, own_duals, multipliers, objective + saved, size)

    def _breaches(self, Z: Blocks, duals: list[Array]) -> tuple[float, float]:
        """The largest relative breach of a linear constraint, and what all the breaches may have saved."""
        infeasibility = 0.0
        saved = 0.0
        terms = self._model.terms + [self._model.equalities[i] for i in self.equalities.remaining]
        for term, y, typical in zip(terms, duals, self._sizes, strict=False):
            if term.origins:
                image = term.image.at(Z)
                breach = np.abs(image) * term.atom.violated(image)
                size = max(np.abs(image - term.image.offset).max(), 1e-3 * np.median(typical))
                infeasibility = max(infeasibility, float(breach.max() / size))
                saved += float(np.vdot(breach, np.abs(y)))
        return infeasibility, saved
