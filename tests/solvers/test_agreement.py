"""Every backend agrees with cvxpy on one bank of problems."""

import numpy as np
import pytest
from bank import SCALES, covariances, regressions
from support import CVXPY_SOLVERS, assert_close

from recon_opt.solvers import Covariance, MinTrace, PenalizedRegression, backends_for, solve

REGRESSIONS, COVARIANCES = regressions(), covariances()
PENALTIES = {
    "least squares": (0, 0),
    "ridge": (0.05, 0),
    "elastic net": (0.05, 0.5),
    "lasso": (0.05, 1),
    "slight lasso": (1e-3, 1),
}


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression(name, penalty, scale):
    (X, Y), (share, alpha) = (scale * A for A in REGRESSIONS[name]), PENALTIES[penalty]
    lam = share * np.median(np.linalg.norm(X.T @ (Y if alpha else X), axis=1)) / len(X)
    problem = PenalizedRegression(X, Y, lam, alpha)
    statement = problem.to_cvxpy()
    statement.solve(solver="CLARABEL")
    oracle, floor = statement.var_dict["B"].value, problem.smallest_objective()
    assert statement.value == pytest.approx(problem.objective(oracle), rel=1e-9, abs=1e-9 * floor)

    assert len(backends_for(problem)) == 6
    for backend in backends_for(problem):
        solution = solve(problem, backend)
        B, report = solution.map.dense(), solution.report
        slack = max(statement.value, floor)
        assert (report.backend, report.status) == (backend, "optimal")
        assert report.objective == pytest.approx(problem.objective(B), abs=1e-9 * slack, rel=0)
        # Optima need not be unique, but their objective and fit are.
        assert report.objective <= statement.value + (1e-6 if backend in CVXPY_SOLVERS else 1e-9) * slack
        assert_close(X @ B, X @ oracle, 1e-3)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("form", ["constraint", "structural"])
@pytest.mark.parametrize("name", COVARIANCES)
def test_min_trace(name, form, scale):
    hierarchy, W = COVARIANCES[name]
    W = Covariance(W.variances * scale**2, W.weight, W.U * scale)
    problem = MinTrace(hierarchy.S, hierarchy.bottom, W, form)
    statement = problem.to_cvxpy()
    statement.solve(solver="CLARABEL")
    # Where W is singular the answer is unique only for errors that W allows.
    random = np.random.default_rng(0)
    base = hierarchy.aggregate(scale * random.normal(size=(5, hierarchy.n_bottom)))
    base += random.normal(size=(5, W.root().shape[1])) @ W.root().T
    expected = solve(problem, "clarabel").map.apply(base)

    assert backends_for(problem) == ["closed_form", "splitting", *CVXPY_SOLVERS]
    for backend in backends_for(problem):
        solution = solve(problem, backend)
        assert solution.report.status == "optimal"
        assert solution.report.objective == pytest.approx(statement.value, rel=1e-6, abs=0)
        assert_close(solution.map.apply(base), expected, 1e-6)
