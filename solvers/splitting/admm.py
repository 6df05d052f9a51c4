"""Run the iteration until a certificate shows that it is near enough."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import NoSolutionError
from ..numerics.maps import Array
from .anderson import Anderson
from .arrangement import arranged
from .certificate import Certifier
from .equalities import Equalities
from .iteration import Iteration, Point
from .polishing import polished
from .step_sizes import StepSizes, first_step_sizes, typical_sizes
from .terms import Model

MOST_STEPS = 20_000
_RELAXATION = 1.8
_FIRST_INTERVAL = 5  # steps between updates of the step sizes; it grows, so that they settle
_GROWTH = 1.5
_ORDER = 0.75  # the move shrinks like the gap, or like its root
_OBJECTIVE_FLOOR = 1e-9  # as a share of the objective at K = 0
_ROUNDING = 1e-15  # likewise
_SPARE_WORK = 2e4  # steps × entries. On a small problem more digits than `tol` asks for cost almost nothing.


@dataclass(frozen=True, eq=False)
class Start:
    """Where one solve ended, for a similar one to begin at. There is one of each for every term."""

    copies: list[Array]
    duals: list[Array]
    step_sizes: list[StepSizes]


@dataclass(frozen=True, eq=False)
class Answer:
    Z: Array
    objective: float
    infeasibility: float
    duals: list[Array]
    excess: float  # the objective, plus what its infeasibility may have saved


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
    """`exact` asks for the zeros and bounds of the optimum, which a validation fold can do without."""

    def __init__(self, model: Model, equalities: Equalities, exact: bool) -> None:
        self._model = model
        self._equalities = equalities
        self._exact = exact
        self._arrangement = arranged(model, equalities)
        self._sizes = typical_sizes(self._arrangement)
        parts = np.abs(model.parts(equalities.origin))
        self._scale = float(parts[np.isfinite(parts)].sum()) or 1.0
        self.rounding = _ROUNDING * self._scale
        self.answer: Answer | None = None
        self.lower_bound = -np.inf
        self.steps = 0

    def gap(self, answer: Answer) -> float:
        size = max(abs(answer.objective), _OBJECTIVE_FLOOR * self._scale)
        excess = answer.excess - self.lower_bound - self.rounding
        return float(np.nan_to_num(max(excess / size, answer.infeasibility, 0.0), nan=np.inf, posinf=np.inf))

    def start_at(self, Z: Array) -> Start:
        """From another solver's answer. Its dual values are those that cancel the pull of the squares on it."""
        start = self._fitted(None)
        if not start.copies:
            return start
        model = self._model
        pull = sum((square.adjoint(square.at(Z)) for square in model.squares), model.gradient)
        terms_alone = replace(self._arrangement, squares=[], kinds=self._arrangement.kinds[-len(start.copies) :])
        iteration = Iteration(terms_alone, start.step_sizes)
        system = iteration.system
        shift = system.reduced_gradient(self._equalities.reduced_gradient(pull)) * system.inverse
        duals = [-block.apply(shift) * root for block, root in zip(system.blocks, iteration.roots, strict=True)]
        K = self._equalities.reduced_gradient(Z - self._equalities.origin)  # the bases are orthonormal
        return Start([term.image.at(K) for term in self._arrangement.terms], duals, start.step_sizes)

    def run(self, start: Start | None, tol: float, aim: float, most_steps: int = MOST_STEPS) -> Start:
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
        progress = _Progress(self.steps)
        has_stalled = False
        while True:
            point, move = iteration.step(w)
            length = float(np.sqrt(move @ move))
            if last is None:
                last = point
                check_under = np.sqrt(tol * self._scale)
                check_at = self.steps + 100
            if length <= check_under or self.steps >= min(check_at, most_steps):
                gap = self._check(iteration, certifier, point, tol)
                if gap <= tol:
                    most_steps = min(most_steps, self.steps + int(_SPARE_WORK / max(len(w), 1)) // 10 * 10)
                if gap <= aim or self.steps >= most_steps or not len(w):
                    return Start(*iteration.in_stated_units(point), iteration.step_sizes)
                check_under = length * float(np.clip(((aim if gap <= tol else tol) / gap) ** _ORDER, 0.003, 0.6))
                check_at = self.steps + 50 + self.steps // 4
                has_stalled |= progress.has_stalled(self.steps, gap)
            self.steps += 1
            if self.steps < update_at:
                w = anderson.next(w, _RELAXATION * move, _RELAXATION * length)
                continue
            interval *= _GROWTH
            update_at = self.steps + int(interval)
            copies, duals = iteration.in_stated_units(point)
            iteration = Iteration(self._arrangement, self._updated(iteration, last, point, has_stalled))
            has_stalled = False
            certifier = Certifier(iteration)
            w = iteration.state(copies, duals)
            anderson = Anderson(len(w))
            last = iteration.step(w)[0]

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

    def _check(self, iteration: Iteration, certifier: Certifier, point: Point, tol: float) -> float:
        """Improve the answer and the lower bound if this point can, and return their gap."""
        copies, duals = iteration.in_stated_units(point)
        Z = self._equalities.expanded(iteration.system.expanded(point.k))
        rough = self._judged(Z, duals)
        enough = rough.excess - tol * abs(rough.objective)
        self.lower_bound = max(self.lower_bound, certifier.lower_bound(point, rough.objective, enough))
        candidates = [self.answer] if self.answer else []
        if not self._model.equalities or (self._exact and self.gap(rough) <= tol):
            tidy = polished(Z, self._model, self._equalities, copies)
            candidates += [] if tidy is None else [self._judged(tidy, duals)]
        if not (self._exact and candidates) or self.gap(rough) > tol:
            candidates.append(rough)
        self.answer = min(candidates, key=self.gap)
        return self.gap(self.answer)

    def _judged(self, Z: Array, duals: list[Array]) -> Answer:
        objective = self._model.objective(Z)
        excess = objective
        infeasibility = 0.0
        constraints = self._model.terms + [self._model.equalities[i] for i in self._equalities.remaining]
        for term, y, typical in zip(constraints, duals, self._sizes, strict=False):
            if term.origin is not None:
                image = term.image.at(Z)
                breach = np.abs(image) * term.atom.violated(image)
                size = max(np.abs(image - term.image.offset).max(), 1e-3 * np.median(typical))
                infeasibility = max(infeasibility, float(breach.max() / size))
                excess += float(np.vdot(breach, np.abs(y[:, : image.shape[1]])))
        return Answer(Z, objective, infeasibility, duals, excess)


def _with_rows(A: Array, count: int) -> Array:
    """Cut, or continued with zeros."""
    return A[:count] if len(A) >= count else np.concatenate([A, np.zeros((count - len(A), *A.shape[1:]))])
