"""Judge an answer on the statement as it was written, in its own units, with no trust in the backend's report.

An answer is optimal if cvxpy finds it feasible, and finds its objective within the tolerance of a lower bound. The
bound comes from weak duality, so it needs dual values whose pulls on the variables cancel. `cost_of_residual` says
what any pull that is left takes off it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from .numerics.maps import Array
from .rewriting.expressions import breaches_now, domain, magnitude, summands, value_now
from .rewriting.probes import Point, at_point
from .solution import relative_gap

_ROUNDING = 1e-13  # of a sum, beside the sum of its terms' sizes
_REACH = 1e9  # times a variable's size
_NUDGE = 1e-5  # times a variable's unit
_LEAST_SIZE = 1e-6  # likewise
_DIVERGENCE = 1e4  # on the change of a term with kl_div, which is then that of the third digit


@dataclass(frozen=True, eq=False)
class Answer:
    """What a backend offers: the variables' values by id, and a proven lower bound on the optimum."""

    values: Point
    lower_bound: float
    duals: list[Array] = field(default_factory=list)  # of the constraints, in their order
    iterations: int = 0


class Verdict(NamedTuple):
    objective: float
    infeasibility: float
    gap: float


def cost_of_residual(residual: Array, magnitude: Array, sizes: Array) -> float:
    """What to take off a dual objective whose pulls on the variables sum to `residual` and not to zero.

    `magnitude` is the sum of the pulls' sizes. A residual beyond its rounding may point along a nearly flat direction,
    as with collinear forecasts, where the optimum is far away. So it is charged over a billion times the variables'
    `sizes`, and in effect only a residual that is rounding leaves a useful bound.
    """
    residual = np.abs(residual)
    beyond_rounding = np.maximum(residual - _ROUNDING * magnitude, 0.0)
    return float(np.sum((residual + _REACH * beyond_rounding) * sizes))


class Referee:
    """The judge of answers to one statement. `units` has the rough size of each variable's entries, by its id."""

    def __init__(self, statement: cp.Problem, units: Point) -> None:
        self._statement = statement
        self._variables = statement.variables()
        self._units = units

    def verdict(self, answer: Answer, tol: float) -> Verdict:
        """The floor is worked out only if the answer would fail without it."""
        objective, infeasibility = self.evaluated(answer.values)
        # An objective under the bound is as wrong as one over it: a constraint is broken, or the bound is not its own.
        # Nor is it if it rests on the price of a constraint that does not bind.
        excess = float(np.maximum(abs(objective - answer.lower_bound), self._priced_slack(answer)))
        gap = relative_gap(excess, objective, 0.0, infeasibility)
        if gap > tol:
            floor = self.floor(answer.values)
            gap = relative_gap(excess, objective, floor, infeasibility)
            from_zero = relative_gap(abs(objective), objective, floor, infeasibility)
            if from_zero <= tol and self._statement.objective.expr.is_nonneg():  # a perfect fit needs no other bound
                gap = min(gap, from_zero)
        return Verdict(objective, infeasibility, gap)

    def objective(self, values: Point) -> float:
        with at_point(self._variables, values):
            return float(value_now(self._statement.objective.expr).item())

    def evaluated(self, values: Point) -> tuple[float, float]:
        """The objective, and the largest breach of an entry of a constraint, beside that entry's magnitude."""
        with at_point(self._variables, values), np.errstate(all="ignore"):
            breaches = [self._breach(constraint, values) for constraint in self._constraints]
        return self.objective(values), float(np.max(breaches, initial=0.0))

    def floor(self, values: Point) -> float:
        """The least figure that a gap is divided by, as a perfect fit has an objective of zero.

        It is the least change in any term when the variables change in their fifth digit. A heavy term must not
        raise it, as that would hide the excess of the others.
        """
        terms = list(summands(self._statement.objective.expr))

        def terms_at(point: Point) -> Array:
            with at_point(self._variables, point):
                return np.array([factor * value_now(term).item() for factor, term in terms])

        random = np.random.default_rng(0)
        nudged = {
            key: value + _NUDGE * self._units[key] * random.uniform(0, 1, np.shape(value))
            for key, value in values.items()
        }
        at_zero = terms_at({key: np.zeros(np.shape(value)) for key, value in values.items()})
        # Near zero a divergence is a difference of far larger numbers, so its rounding would hide so small a change.
        coarseness = np.array([_DIVERGENCE if cp.kl_div in term.atoms() else 1.0 for _, term in terms])
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.r_[coarseness * (terms_at(nudged) - terms_at(values)), _NUDGE * at_zero])
        changes = changes[np.isfinite(changes) & (changes > 0)]
        return float(changes.min()) if len(changes) else 0.0

    @cached_property
    def _constraints(self) -> list[cp.Constraint]:
        """The constraints and the atoms' domains, outside which cvxpy's value of 1/x, for one, means nothing."""
        statement = self._statement
        sides = [side for constraint in statement.constraints for side in constraint.args]
        domains = [each for part in [statement.objective.expr, *sides] for each in domain(part)]
        return [each for each in statement.constraints + domains if each.size]

    def _priced_slack(self, answer: Answer) -> float:
        """The sum over the inequalities of dual value times slack. Weak duality makes it at most the true gap."""
        total = 0.0
        with at_point(self._variables, answer.values):
            for constraint, prices in zip(self._statement.constraints, answer.duals, strict=False):
                if isinstance(constraint, Inequality) and prices.shape == constraint.shape:
                    slack = -value_now(constraint.expr)
                    is_priced = (prices > 0) & np.isfinite(slack)
                    total += float(prices[is_priced] @ slack[is_priced])
        return total

    def _breach(self, constraint: cp.Constraint, values: Point) -> float:
        breaches = breaches_now(constraint)
        if not breaches.any():
            return 0.0
        sizes = {key: self._size(value, self._units[key]) for key, value in values.items()}
        sides = [magnitude(side, sizes) for side in constraint.args]
        is_entrywise = isinstance(constraint, Equality | Inequality | Zero | NonNeg)
        scale = sum(sides) if is_entrywise else max(side.max() for side in sides)
        return float(np.max(np.where(breaches == 0, 0.0, breaches / scale)))

    @staticmethod
    def _size(value: Array, unit: Array) -> Array:
        """The size of a variable: its unit, or less if the whole variable is small, as under a heavy penalty."""
        share = np.sqrt(np.mean(np.abs(value / unit) ** 2))
        return unit * np.clip(share, _LEAST_SIZE, 1.0)
