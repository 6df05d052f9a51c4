"""Fit users' statements, random or with one kind of atom each, and judge them against plain cvxpy and Clarabel."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import wrightomega

from ..arrays import Array
from ..errors import ConvergenceWarning, ReconError, silencing
from ..hierarchy import Hierarchy
from ..reconcilers.prototype import Prototype
from ..solvers.rewriting.expressions import breaches_now, dense
from ..solvers.splitting.atoms.users import prox_meanwhile
from .case import Case
from .formulas import Scaled
from .random_statements import RandomStatement, draw_statement
from .random_terms import Spelling

WRONG = 1e-5  # ten times the tolerance of a fit, which leaves the oracle room for its own error
_PRECISE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
_LEAST_OBJECTIVE = 1e-6  # at unit scale, where the first term is about 1 without a fit
_PRECISE_FOR_ATOMS = dict.fromkeys(_PRECISE, 1e-9)
_RIDGE = 0.1


class Finding(NamedTuple):
    """`error` is the largest of the relative excess over the oracle, the breach of a constraint, and the relative
    error of the reported objective. It is NaN if there is no answer."""

    status: str  # "optimal", "warned" or "refused"
    error: float
    backend: str = ""
    has_oracle: bool = True


def try_statement(statement: RandomStatement, backend: str = "auto") -> Finding:
    unit = statement.unit
    hierarchy = Hierarchy.from_summing_matrix(statement.S)
    model = Prototype(statement.function(), intercept=False, backend=backend)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(hierarchy, unit * statement.Y, unit * statement.X)
        except ReconError:
            return Finding("refused", np.nan)
    has_warned = any(issubclass(each.category, ConvergenceWarning) for each in caught)
    with warnings.catch_warnings(action="ignore"):
        objective, breach = _judged(statement, np.asarray(model.coef_), np.asarray(model.intercept_) / unit)
        optimum = _oracle(statement)
    reported = model.report_.objective / unit ** statement.terms[0][1].degree
    size = max(abs(objective), _LEAST_OBJECTIVE)
    error = float(np.max([(objective - optimum) / size, breach, abs(reported - objective) / size]))
    return Finding("warned" if has_warned else "optimal", error, model.report_.backend, bool(np.isfinite(optimum)))


def silent_error(case: Case, backend: str) -> float | None:
    """The error on the statement that the case's seed draws. A fit that warns or is refused makes no claim."""
    finding = try_statement(draw_statement(case.seed), backend)
    return finding.error if finding.status == "optimal" else None


def _plain_parts(statement: RandomStatement, B: Any, c: Any) -> tuple[Any, list[Any]]:
    return statement.parts(B, c if "c" in statement.form else None, statement.X, statement.Y, Spelling(1.0, True))


def _judged(statement: RandomStatement, B: Array, c: Array) -> tuple[float, float]:
    """The objective at unit scale, and the largest breach of a constraint beside its sides, or beside 1."""
    objective, constraints = _plain_parts(statement, cp.Constant(B), cp.Constant(c))
    breaches = [np.max(breaches_now(each) / np.maximum(np.abs(each.args[0].value), 1.0)) for each in constraints]
    return float(objective.value), float(max(breaches, default=0.0))


def _oracle(statement: RandomStatement) -> float:
    """The objective at Clarabel's answer, plus what any breach of a constraint saved it. Infinite if it has none."""
    S = statement.S
    m, n = S.shape
    if statement.form.startswith("G"):
        B = cp.Variable((m, n)) @ S.T
        c = S @ cp.Variable(n)
    else:
        B = cp.Variable((m, m))
        c = cp.Variable(m)
    objective, constraints = _plain_parts(statement, B, c)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    # With an infinite bound beside a semidefinite cone, Clarabel panics unless one of two simplifications is off.
    is_finite = all(np.isfinite(dense(each.value)).all() for each in problem.constants())
    careful = {} if is_finite else {"chordal_decomposition_enable": False}
    for settings in (_PRECISE | careful, careful):
        try:
            problem.solve(cp.CLARABEL, **settings)
        except cp.SolverError:
            continue
        if problem.status in cp.settings.SOLUTION_PRESENT and all(
            np.max(breaches_now(each)) < WRONG for each in constraints
        ):
            saved = sum(np.sum(np.abs(each.dual_value) * breaches_now(each)) for each in constraints)
            return float(np.nan_to_num(objective.value + saved, nan=np.inf, posinf=np.inf))
    return np.inf


def _rows(B: Any, p: Any) -> Any:
    return cp.sum(cp.norm(B, p, axis=1))


# From the coefficients B and the errors R: a term to add to a ridge regression, or a constraint on it.
ATOMS: dict[str, Callable[[Any, Any], Any]] = {
    "abs": lambda B, R: cp.sum(cp.abs(R)) / R.shape[0],
    "norm1": lambda B, R: cp.norm1(B),
    "huber": lambda B, R: cp.sum(cp.huber(B, 0.05)),
    "maximum": lambda B, R: cp.sum(cp.maximum(0.8 * R, -0.2 * R)) / R.shape[0],
    "minimum": lambda B, R: -cp.sum(cp.minimum(B, 0.1)),
    "squared_hinge": lambda B, R: cp.sum(cp.square(cp.pos(B))),
    "quad_form": lambda B, R: cp.quad_form(B[:, 0], np.eye(B.shape[0]) + 1),
    "frobenius": lambda B, R: cp.norm(B, "fro"),
    "row_norms": lambda B, R: _rows(B, 2),
    "column_norms": lambda B, R: cp.sum(cp.norm(B, 2, axis=0)),
    "row_maxima": lambda B, R: _rows(B, "inf"),
    "largest": lambda B, R: cp.max(cp.abs(B)),
    "sparse_group": lambda B, R: _rows(B, 2) + cp.norm1(B) / 2,
    "nuclear": lambda B, R: cp.normNuc(B),
    "overlapping_columns": lambda B, R: (_rows(B[:, 1:], 2) + _rows(B[:, :-1], 2) + _rows(B[:, :1], 2)) / 3,
    "registered": lambda B, R: cp.sum(cp.exp(B)),
    "logistic": lambda B, R: cp.sum(cp.logistic(3 * B)),
    "times_exponential": lambda B, R: cp.sum(cp.xexp(cp.abs(B))),
    "entropy": lambda B, R: -cp.sum(cp.entr(B + 1)),
    "divergence": lambda B, R: cp.sum(cp.kl_div(0.5, B + 1)),
    "relative_entropy": lambda B, R: cp.sum(cp.kl_div(B[0] + 1, B[1] + 1)),
    "power": lambda B, R: cp.sum(cp.abs(B) ** 1.5),
    "root": lambda B, R: -cp.sum(cp.sqrt(B + 1)),
    "inverse_form": lambda B, R: cp.matrix_frac(B, cp.Constant(np.eye(B.shape[0]) + 1)),
    "three_norm": lambda B, R: cp.pnorm(B, 3),
    "sum_largest": lambda B, R: cp.sum_largest(cp.vec(B, order="C"), 3),
    "spectral": lambda B, R: cp.sigma_max(B),
    "largest_eigenvalue": lambda B, R: cp.lambda_max(B[:2, :2] + B[:2, :2].T),
    "log_determinant": lambda B, R: -cp.log_det(B[:2, :2] + B[:2, :2].T + 4 * np.eye(2)),
    "function_of_norms": lambda B, R: cp.sum_largest(cp.norm(B, 2, axis=1), 2),
    "worst_column": lambda B, R: cp.max(cp.sum(cp.huber(R), axis=0)) / R.shape[0],
    "ball": lambda B, R: cp.normNuc(B) <= 0.5,
    "inequality": lambda B, R: cp.abs(B) <= 0.15,
    "equality": lambda B, R: cp.sum(B, axis=0) == 0.5,
}


def as_clarabel(case: Case, name: str) -> float:
    """The error of splitting's objective, and of the one that it reports; or 1 if it has no proof."""
    weight = 10 ** case.random().uniform(-1.5, -0.5)

    def statement(B: Any, X: Array, Y: Array) -> tuple[Any, list[Any]]:
        R = Y - X @ B
        ridge = cp.sum_squares(R) / (2 * len(Y)) + _RIDGE * cp.sum_squares(B)
        part = ATOMS[name](B, R)
        return (ridge, [part]) if isinstance(part, cp.Constraint) else (ridge + weight * part, [])

    data = Scaled.of(case.X, case.Y, "xy", intercept=True)
    root = np.sqrt(len(case.Y))
    B = cp.Variable((case.X.shape[1], case.Y.shape[1]))
    objective, constraints = statement(B, root * data.X, root * data.Y)
    with silencing("Solution may be inaccurate"):  # it is then still within the claim's tolerance
        optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, **_PRECISE_FOR_ATOMS)

    model = Prototype(statement, standardize="xy", backend="splitting")
    with prox_meanwhile(cp.exp, lambda V, step: V - wrightomega(V + np.log(step))):
        model.fit(case.hierarchy, case.Y, case.X)
    if model.report_.status != "optimal":
        return 1.0
    B.value = data.scaled(np.asarray(model.coef_))
    errors = np.abs([objective.value - optimum, model.report_.objective - optimum]) / abs(optimum)
    return float(max(*errors, *(np.max(breaches_now(each)) for each in constraints)))
