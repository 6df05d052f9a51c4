"""The terms of random statements: one of cvxpy's atoms, of some view of the errors or of the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Spelling(NamedTuple):
    """How to write a term: in these units, and perhaps plainly, with a loop in place of each axis argument."""

    unit: float
    is_plain: bool = False


class Atom(NamedTuple):
    """A convex function that is at least zero, of an expression and of the size of that expression's units."""

    function: Callable[..., Any]
    degree: float  # other units multiply it by their size to this power
    is_common: bool = True  # whether splitting takes it without a new variable or a search for a root
    is_coercive: bool = True  # whether it grows in every direction


def _entrywise() -> dict[str, Atom]:
    import cvxpy as cp

    return {
        "abs": Atom(lambda u, unit: cp.abs(u), 1),
        "square": Atom(lambda u, unit: cp.square(u), 2),
        "huber": Atom(lambda u, unit: cp.huber(u, 0.7 * unit), 2),
        "pinball": Atom(lambda u, unit: cp.maximum(0.8 * u, -0.2 * u), 1),
        "scalene": Atom(lambda u, unit: cp.scalene(u, 0.3, 0.7), 1),
        "pos": Atom(lambda u, unit: cp.pos(u), 1, is_coercive=False),
        "neg": Atom(lambda u, unit: cp.neg(u), 1, is_coercive=False),
        "squared neg": Atom(lambda u, unit: cp.square(cp.neg(u)), 2, is_coercive=False),
        "dead zone": Atom(lambda u, unit: cp.pos(cp.abs(u) - 0.1 * unit), 1, is_common=False),
        "power 1.5": Atom(lambda u, unit: cp.abs(u) ** 1.5, 1.5, is_common=False),
        "power 4": Atom(lambda u, unit: cp.power(u, 4), 4, is_common=False),
        "cosh": Atom(lambda u, unit: cp.exp(u / (4 * unit)) + cp.exp(-u / (4 * unit)), 0, is_common=False),
        "logistic": Atom(lambda u, unit: cp.logistic(u / unit) + cp.logistic(-u / unit), 0, is_common=False),
        "kl_div": Atom(lambda u, unit: cp.kl_div(u + 30 * unit, 30 * unit), 1, is_common=False),
    }


def _mean(u: Any, **how: Any) -> Any:
    import cvxpy as cp

    try:
        return cp.mean(u, **how)
    except UserWarning:  # which cvxpy 1.8 raises for an axis other than 0 or 1
        total = cp.sum(u, **how)
        return total * total.size / u.size


def _reductions() -> dict[str, Atom]:
    """These also take `axis` and `keepdims`."""
    import cvxpy as cp

    return {
        "norm 1": Atom(lambda u, unit, **how: cp.norm1(u, **how), 1),
        "norm 2": Atom(lambda u, unit, **how: cp.pnorm(u, 2, **how), 1),
        "norm inf": Atom(lambda u, unit, **how: cp.norm_inf(u, **how), 1),
        "max abs": Atom(lambda u, unit, **how: cp.max(cp.abs(u), **how), 1),
        "mean abs": Atom(lambda u, unit, **how: _mean(cp.abs(u), **how), 1),
        "sum_squares": Atom(lambda u, unit, **how: cp.sum_squares(u, **how), 2),
        "squared sum": Atom(lambda u, unit, **how: cp.square(cp.sum(u, **how)), 2, is_coercive=False),
        "abs mean": Atom(lambda u, unit, **how: cp.abs(_mean(u, **how)), 1, is_coercive=False),
        "range": Atom(lambda u, unit, **how: cp.max(u, **how) - cp.min(u, **how), 1, False, False),
        "log_sum_exp": Atom(lambda u, unit, **how: cp.log_sum_exp(cp.abs(u) / unit, **how), 0, is_common=False),
    }


def _whole() -> dict[str, Atom]:
    """These take a whole matrix."""
    import cvxpy as cp

    return {
        "sum_squares of all": Atom(lambda u, unit: cp.sum_squares(u), 2),
        "frobenius": Atom(lambda u, unit: cp.norm(u, "fro"), 1),
        "nuclear": Atom(lambda u, unit: cp.normNuc(u), 1),
        "spectral": Atom(lambda u, unit: cp.sigma_max(u), 1, is_common=False),
        "norm 3": Atom(lambda u, unit: cp.pnorm(cp.vec(u, order="C"), 3), 1, is_common=False),
        "sum_largest": Atom(lambda u, unit: cp.sum_largest(cp.vec(cp.abs(u), order="C"), 2), 1, is_common=False),
        "worst half": Atom(lambda u, unit: cp.maximum(*map(cp.sum_squares, (u[::2], u[1::2]))), 2, is_common=False),
    }


def _views() -> dict[str, Callable[[Any], Any]]:
    """Each keeps all of a matrix, and at least two rows. Those whose names begin with "part" lose some."""
    import cvxpy as cp

    def ramp(size: int) -> Any:
        return np.linspace(0.5, 2, size)

    return {
        "itself": lambda u: u,
        "transposed": lambda u: u.T,
        "reversed": lambda u: u[::-1],
        "weighted by row": lambda u: cp.multiply(ramp(u.shape[0])[:, None], u),
        "weighted by column": lambda u: u / ramp(u.shape[1]),
        "cumsum": lambda u: cp.cumsum(u, axis=1),
        "stacked": lambda u: cp.vstack([u, 2 * u[:1]]),
        "part: first rows": lambda u: u[:2],
        "part: chosen columns": lambda u: u[:, [2, 0]],
        "part: differences": lambda u: cp.diff(u, axis=0),
        "part: less the first row": lambda u: u[1:] - u[0],
        "part: less the row means": lambda u: u - cp.mean(u, axis=1, keepdims=True),
    }


@dataclass(frozen=True, eq=False)
class Term:
    atom: str
    view: str
    of_errors: bool  # or else of the coefficients
    in_years: bool  # whether the errors are first arranged by year, quarter and series
    axis: int | None
    keepdims: bool
    has_weights: bool  # for its entries

    def __str__(self) -> str:
        operand = ("errors in 3-D" if self.in_years else "errors") if self.of_errors else "B"
        how = f", axis={self.axis}, keepdims={self.keepdims}" if self.atom in _reductions() else ""
        return f"{'weighted ' * self.has_weights}{self.atom}({operand}, {self.view}{how})"

    @property
    def degree(self) -> float:
        return self._atom.degree if self.of_errors else 0

    @property
    def _atom(self) -> Atom:
        return (_entrywise() | _reductions() | _whole())[self.atom]

    def entries(self, errors: Any, B: Any, spelling: Spelling) -> Any:
        import cvxpy as cp

        unit = spelling.unit if self.of_errors else 1.0
        operand = errors if self.of_errors else B
        if self.in_years:
            operand = cp.reshape(operand, (operand.shape[0] // 4, 4, operand.shape[1]), order="C")
        else:
            operand = _views()[self.view](operand)
        if self.atom not in _reductions():
            return self._atom.function(operand, unit)
        if spelling.is_plain:
            return self._by_loop(operand, unit)
        return self._atom.function(operand, unit, axis=self.axis, keepdims=self.keepdims)

    def total(self, entries: Any) -> Any:
        import cvxpy as cp

        if not self.has_weights:
            return cp.sum(entries)
        return cp.sum(cp.multiply(np.linspace(0.5, 2, entries.size).reshape(entries.shape), entries))

    def _by_loop(self, operand: Any, unit: float) -> Any:
        """Apply the atom to each group in a loop. cvxpy misreads some axis arguments, so the oracle avoids them."""
        import cvxpy as cp

        flat = cp.vec(operand, order="C")
        if self.axis is None:
            return self._atom.function(flat, unit)
        places = np.moveaxis(np.arange(operand.size).reshape(operand.shape), self.axis, -1)
        groups = places.reshape(-1, places.shape[-1])
        return cp.hstack([self._atom.function(flat[group], unit) for group in groups])


def draw_term(random: np.random.Generator, of_errors: bool, is_common: bool, covers: bool) -> Term:
    """Draw a random term. With `covers`, it grows with every entry of its operand."""
    atoms = _entrywise() | _reductions() | _whole()
    names = [name for name, atom in atoms.items() if atom.is_common >= is_common and atom.is_coercive >= covers]
    atom = str(random.choice(names))
    views = [name for name in _views() if not (covers and name.startswith("part"))]
    view = "itself" if random.random() < 0.4 else str(random.choice(views))
    in_years = of_errors and atom not in _whole() and random.random() < 0.15
    axes = [None, 0, 1, -1, 2] if in_years else [None, 0, 1, -1]
    axis = axes[random.integers(len(axes))]
    keepdims = bool(random.integers(2))
    return Term(atom, "itself" if in_years else view, of_errors, in_years, axis, keepdims, random.random() < 0.3)
