"""Fit a random statement in its own units, and judge the fit at unit scale against plain cvxpy and Clarabel."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceWarning, ReconError
from ..hierarchy import Hierarchy
from ..reconcilers.prototype import Prototype
from ..solvers.rewriting.expressions import dense
from .case import Case
from .random_statements import RandomStatement, draw_statement
from .random_terms import Spelling

WRONG = 1e-5  # ten times the tolerance of a fit, which leaves the oracle room for its own error
_PRECISE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
_LEAST_OBJECTIVE = 1e-6  # at unit scale, where the first term is about 1 without a fit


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
    """Of the statement that the case's seed draws. A fit that warns or is refused makes no claim."""
    finding = try_statement(draw_statement(case.seed), backend)
    return finding.error if finding.status == "optimal" else None


def _plain_parts(statement: RandomStatement, B: Any, c: Any) -> tuple[Any, list[Any]]:
    return statement.parts(B, c if "c" in statement.form else None, statement.X, statement.Y, Spelling(1.0, True))


def _judged(statement: RandomStatement, B: Array, c: Array) -> tuple[float, float]:
    """The objective at unit scale, and the largest breach of a constraint beside its sides, or beside 1."""
    import cvxpy as cp

    objective, constraints = _plain_parts(statement, cp.Constant(B), cp.Constant(c))
    breaches = [np.max(each.residual / np.maximum(np.abs(each.args[0].value), 1.0)) for each in constraints]
    return float(objective.value), float(max(breaches, default=0.0))


def _oracle(statement: RandomStatement) -> float:
    """The objective at Clarabel's answer, plus what any breach of a constraint saved it. Infinite if it has none."""
    import cvxpy as cp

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
            np.max(each.residual) < WRONG for each in constraints
        ):
            saved = sum(np.sum(np.abs(each.dual_value) * each.residual) for each in constraints)
            return float(np.nan_to_num(objective.value + saved, nan=np.inf, posinf=np.inf))
    return np.inf
