"""Shrink a group-lasso problem to an equivalent one with fewer rows, regressors and responses.

The kernels solve, for l1 = Tλα and ridge_j = Tλ(1 − α) / (w_j copies_j) in the reduced units,

    min over B of  ½‖Y − XB‖²_F + offset + Σ_j [ l1 ‖B_j‖₂ + ridge_j/2 ‖B_j‖₂² ]
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..numerics.linalg import rank_factors
from ..numerics.maps import Array, Factored, Indices
from ..problems import PenalizedRegression
from ..solution import Report, Solution


@dataclass(frozen=True, eq=False)
class Reduced:
    """The reduced problem and the way back. Xt and Yt are X and Y transposed: a series is contiguous."""

    Xt: Array
    Yt: Array
    offset: float
    group: Indices  # the reduced regressor of each original one
    basis: Array  # reduced responses × original responses
    l1_per_lam: float
    ridge_per_lam: Array
    shares: Array  # the part of its reduced row of B that each original regressor gets
    objective_unit: float
    smallest_objective: float

    def relative_gap(self, objective: Array | float, gap: Array | float) -> Array:
        """The relative gap of the full problem, from the certificates of the reduced one."""
        return gap / np.maximum(objective + self.offset, self.smallest_objective)

    def solution(
        self,
        backend: str,
        rows: Indices,
        B: Array,
        objective: float,
        gap: float,
        tol: float,
        steps: int,
        seconds: float,
    ) -> Solution:
        """The original problem's solution, from the reduced B's non-zero rows, in order, and their certificate."""
        total = (objective + self.offset) * self.objective_unit
        report = Report.judge(backend, total, float(self.relative_gap(objective, gap)), tol, steps, seconds)
        return Solution(self._expand(rows, B), report)

    def merged(self, x: Array) -> Array:
        """Periods × original regressors, as the reduced regressors × periods that give the same predictions."""
        xt = np.zeros((len(self.Xt), len(x)))
        np.add.at(xt, self.group, (x * self.shares).T)
        return xt

    def _expand(self, rows: Indices, B: Array) -> Factored:
        is_used = np.zeros(len(self.Xt), bool)
        is_used[rows] = True
        (used,) = is_used.take(self.group).nonzero()
        left = B.take(rows.searchsorted(self.group.take(used)), axis=0)
        left *= self.shares.take(used)[:, None]
        return Factored(len(self.group), used, left, right=self.basis)


def reduce_problem(problem: PenalizedRegression, rotate_responses: bool = True) -> Reduced:
    """Merge equal regressors, then rotate the periods and the responses. No step reads the hierarchy.

    Rotated responses confine B to the span of Y's rows, so that it is coherent whatever a kernel returns.
    """
    T = len(problem.Y)
    alpha = problem.l1_ratio
    w = problem.w
    first, group = _equal_columns(problem.X, w)
    X = problem.X[:, first] / w[first]
    copies = np.bincount(group)
    x_unit = _largest_entry(X)
    y_unit = _largest_entry(problem.Y)
    X /= x_unit
    Y = problem.Y / y_unit
    offset = 0.0
    if 0 < X.shape[1] < T:
        Q, X = qr(X, mode="economic", check_finite=False)
        explained = Q.T @ Y
        offset = 0.5 * float(np.sum((Y - Q @ explained) ** 2))
        Y = explained
    if rotate_responses:
        Q, L, basis = rank_factors(Y)
        Y = Q @ L
    else:
        basis = np.eye(Y.shape[1])
    if not len(basis):  # BLAS refuses an empty dimension
        Y = np.zeros((len(Y), 1))
        basis = np.zeros((1, basis.shape[1]))
    return Reduced(
        Xt=np.array(X.T, order="C"),
        Yt=np.array(Y.T, order="C"),
        offset=offset,
        group=group,
        basis=basis * (y_unit / x_unit),
        l1_per_lam=T * alpha / (x_unit * y_unit),
        ridge_per_lam=T * (1 - alpha) / x_unit**2 / (w[first] * copies),
        # Equal shares: optimal for the elastic net, and the lasso optimum that ignores column order.
        shares=1 / (w * copies[group]),
        objective_unit=y_unit**2 / T,
        smallest_objective=problem.smallest_objective() * T / y_unit**2,
    )


def _largest_entry(A: Array) -> float:
    return float(max(A.max(initial=0.0), -A.min(initial=0.0))) or 1.0


def _equal_columns(X: Array, w: Array) -> tuple[Indices, Indices]:
    """The first of each set of equal columns with equal weights, and the set of each column, in order of appearance."""
    sets: dict[tuple[bytes, float], int] = {}
    keys = zip((column.tobytes() for column in X.T), w.tolist(), strict=True)
    group = np.array([sets.setdefault(key, len(sets)) for key in keys], dtype=np.intp)
    return np.unique(group, return_index=True)[1], group
