"""Random statements, as users might write them, each of which can be put in any units.

A statement is a weighted sum of atoms of the errors and of the coefficients, with some constraints. It always has a
minimiser: its first term grows with the errors, every term is at least zero, and a known point meets the constraints.
In other units its minimiser is the same, because each weight and bound changes with the units as it should.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .random_terms import Spelling, Term, draw_term

_DECADES_OF_WEIGHTS = 7  # on either side of 1
_FORMS = ("B", "B", "G", "B and c", "G and c")


@dataclass(frozen=True, eq=False)
class Limit:
    """A constraint on a term's entries, or on the coefficients themselves, by the name of its kind."""

    kind: str
    term: Term
    slack: float


@dataclass(frozen=True, eq=False)
class RandomStatement:
    S: Array
    X: Array  # at unit scale, as is Y
    Y: Array
    unit: float
    form: str
    terms: list[tuple[float, Term]]  # each with its weight at unit scale
    limits: list[Limit]
    feasible_G: Array
    has_epigraph: bool  # whether the first term is bounded by a variable of the statement's own

    def __str__(self) -> str:
        objective = " + ".join(f"{weight:.1e} {term}" for weight, term in self.terms)
        limits = "".join(f"; {limit.kind}: {limit.term}" for limit in self.limits)
        own = ", with an epigraph" if self.has_epigraph else ""
        return f"In {self.form}{own}, in units of {self.unit:.0e}: {objective}{limits}"

    def function(self) -> Callable[..., Any]:
        """The statement as `Prototype` takes it, for X and Y times `unit`."""

        def stated(B: Any, c: Any, X: Array, Y: Array) -> Any:
            return self.parts(B, c, X, Y, Spelling(self.unit))

        functions: dict[str, Callable[..., Any]] = {
            "B": lambda B, X, Y: stated(B, None, X, Y),
            "G": lambda G, X, Y, S: stated(G.T @ S.T, None, X, Y),
            "B and c": lambda B, c, X, Y: stated(B, c, X, Y),
            "G and c": lambda G, c, X, Y, S: stated((S @ G).T, c, X, Y),
        }
        return functions[self.form]

    def parts(self, B: Any, c: Any, X: Array, Y: Array, spelling: Spelling) -> tuple[Any, list[Any]]:
        """The objective and the constraints. The objective is in the units of its first term."""
        import cvxpy as cp

        errors = Y - X @ B if c is None else Y - X @ B - c[None, :]
        first = self.terms[0][1]
        summands = []
        constraints = []
        for weight, term in self.terms:
            entries = term.entries(errors, B, spelling)
            if term is first and self.has_epigraph and not spelling.is_plain:
                ceiling = cp.Variable(entries.shape)
                constraints.append(ceiling >= entries)
                entries = ceiling
            summands.append(weight * spelling.unit ** (first.degree - term.degree) * term.total(entries))
        for limit in self.limits:
            constraints += self._constraints(limit, errors, B, X, Y, spelling)
        return sum(summands), constraints

    def _constraints(self, limit: Limit, errors: Any, B: Any, X: Array, Y: Array, spelling: Spelling) -> list[Any]:
        import cvxpy as cp
        from scipy.linalg import null_space

        B0 = (self.S @ self.feasible_G).T
        entries = limit.term.entries(errors, B, spelling)
        at_B0 = limit.term.entries(cp.Constant(Y - X @ B0), cp.Constant(B0), Spelling(spelling.unit, True)).value
        caps = np.reshape(at_B0, entries.shape) + limit.slack * spelling.unit**limit.term.degree
        margin = limit.slack * np.arange(1, B.shape[1] + 1)
        kinds: dict[str, Callable[[], Any]] = {
            "each capped": lambda: entries <= caps,
            "one cap": lambda: caps.max() >= entries,
            "largest against a vector": lambda: cp.max(cp.abs(B)) <= np.abs(B0).max() + margin,
            "smallest against a vector": lambda: cp.min(B) >= B0.min() - margin,
            "largest under smallest": lambda: cp.max(B[1]) <= cp.min(B[0]) + B0[1].max() - B0[0].min() + limit.slack,
            "coherent": lambda: B @ null_space(self.S.T) == 0,
            "floor": lambda: B >= min(B0.min() - limit.slack, 0.0),
            "box": lambda: cp.abs(B - B0) <= limit.slack,
            "infinite caps": lambda: (  # plain Clarabel can crash on an infinite bound
                cp.multiply(B0 > 0, B - B0) <= limit.slack
                if spelling.is_plain
                else B <= np.where(B0 > 0, B0 + limit.slack, np.inf)
            ),
            "floor on the fit": lambda: X @ B >= (X @ B0).min(axis=0, keepdims=True) - limit.slack * spelling.unit,
            "one row": lambda: B[0] == B0[0],
            "one entry": lambda: B[1, 0] == B0[1, 0],
            "column sums": lambda: cp.sum(B, axis=0, keepdims=True) == B0.sum(axis=0, keepdims=True),
        }
        return [kinds[limit.kind]()]


_LIMITS = ("each capped", "one cap", "coherent") * 3 + (
    "largest against a vector",
    "smallest against a vector",
    "largest under smallest",
    "floor",
    "box",
    "infinite caps",
    "floor on the fit",
    "one row",
    "one entry",
    "column sums",
)


def draw_statement(seed: int) -> RandomStatement:
    """About half have only the common atoms."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    sums = [np.ones(n), np.arange(n) < 2][: 1 + (n > 2)]
    S = np.vstack([*sums, np.eye(n)])
    T = 4 * int(random.integers(3, 6))
    Y = (random.normal(size=(T, n)) + random.normal(size=(T, 1))) * random.uniform(0.5, 2, n) @ S.T
    X = _regressors(Y, random)
    is_common = bool(random.integers(2))

    def term(of_errors: bool, covers: bool = False) -> Term:
        return draw_term(random, of_errors, is_common, covers)

    def weight() -> float:
        decades = random.choice([1, _DECADES_OF_WEIGHTS])
        return float(10 ** random.uniform(-decades, decades))

    terms = [(1 / T, term(of_errors=True, covers=True))]
    terms += [(weight(), term(of_errors=random.random() < 0.2)) for _ in range(random.integers(4))]
    limits = [
        Limit(str(random.choice(_LIMITS)), term(of_errors=random.random() < 0.2), float(random.uniform(0.02, 0.3)))
        for _ in range(random.choice([0, 0, 1, 1, 2]))
    ]
    unit = float(10 ** random.uniform(-6, 9))
    feasible_G = 0.2 * random.normal(size=(n, X.shape[1]))
    has_epigraph = not is_common and random.random() < 0.2
    return RandomStatement(S, X, Y, unit, str(random.choice(_FORMS)), terms, limits, feasible_G, has_epigraph)


def _regressors(Y: Array, random: np.random.Generator) -> Array:
    """Forecasts of Y. In a third of the draws, one is another's copy or the sum of two, exactly or nearly."""
    X = Y + random.normal(size=Y.shape) * random.uniform(0.3, 1.5, Y.shape[1])
    if random.random() < 1 / 3:
        mix = [(1, 0), (-1, 0), (1, 1)][random.integers(3)]
        noise = random.choice([0, 1, 1]) * 10 ** random.uniform(-8, -2)
        X[:, 0] = X[:, 1:3] @ mix + noise * random.normal(size=len(X))
    return X
