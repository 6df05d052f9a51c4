"""The claims on the solvers' own answers. Each takes a case and a backend, and returns a relative residual."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..fitting.preparation import STANDARDIZATIONS, prepare
from ..hierarchy import Hierarchy
from ..reconcilers.icomb import PENALTIES, IComb
from ..reconcilers.mint import MinT
from ..reconcilers.mint_regression import MinTRegression
from ..reconcilers.single_level import TopDown
from ..solvers import PenalizedRegression, solve
from ..solvers.lasso.descent import CoordinateDescent
from ..solvers.lasso.newton import Newton
from ..solvers.least_squares.weights import Weighted
from .case import Case
from .coherence import coherence_residual
from .exact import indirect

# In a fit, these two work inside the span of Y's rows, where even random numbers are coherent. Here they may not.
_ON_EVERY_COLUMN = {
    "newton": Weighted(Newton(rotate_responses=False)),
    "coordinate_descent": Weighted(CoordinateDescent(rotate_responses=False)),
}


def relative(found: Array, expected: Array) -> float:
    return float(np.abs(found - expected).max() / (np.abs(expected).max() or 1.0))


def _model(case: Case, backend: str, penalty: str | None, **options: Any) -> IComb:
    """Draw a model with or without an intercept, at a λ from the upper half of its grid."""
    random = case.random()
    model = IComb(penalty, 1.0, intercept=bool(random.integers(2)), backend=backend, **options)
    grid = PENALTIES[penalty].grids["relative"](model.problem(case.hierarchy, case.Y, case.X))
    return replace(model, lam=grid[min(int(random.integers(1, 50)), len(grid) - 1)])


def _coherence(case: Case, model: IComb) -> float:
    if model.backend not in _ON_EVERY_COLUMN:
        return coherence_residual(case.hierarchy, model.fit(case.hierarchy, case.Y, case.X).coef_)
    problem = model.problem(case.hierarchy, case.Y, case.X)
    B = _ON_EVERY_COLUMN[model.backend].solve(problem, model.tol).map.dense()
    units = prepare(case.X, case.Y, STANDARDIZATIONS[model.standardize], False, None, False).y_scale
    return coherence_residual(case.hierarchy, B * units)


def _weights(case: Case, count: int) -> Array:
    return 10 ** case.random().uniform(-1, 1, count)


def conditional_expectation(case: Case, backend: str) -> float:
    """Least squares on the indicators of an information set, weighted by probability, is the conditional mean."""
    known = case.X[:, 0] > np.median(case.X[:, 0])
    cells = np.c_[known, ~known].astype(float)
    probabilities = _weights(case, len(known))
    model = IComb(None, intercept=True, backend=backend, row_weights=probabilities).fit(case.hierarchy, case.Y, cells)
    means = np.array([np.average(case.Y[known == k], axis=0, weights=probabilities[known == k]) for k in known])
    found = model.reconcile(cells)
    return max(relative(found, means), coherence_residual(case.hierarchy, found))


def coherent(penalty: str | None, standardize: str = "none") -> Callable[[Case, str], float]:
    """S⊥'B̂' = 0, with any positive diagonal Λ."""

    def residual(case: Case, backend: str) -> float:
        weights = _weights(case, case.X.shape[1])
        return _coherence(case, _model(case, backend, penalty, standardize=standardize, penalty_weights=weights))

    return residual


def weighted(case: Case, backend: str) -> float:
    penalty = "ridge" if backend in ("closed_form", "osqp") else "elastic_net"
    return _coherence(case, _model(case, backend, penalty, row_weights=_weights(case, len(case.X)), decay=0.95))


def anchored(case: Case, backend: str) -> float:
    anchor = str(case.random().choice(["ols", "shrink", "bottom_up", "random_walk"]))
    model = _model(case, backend, "ridge" if backend == "closed_form" else "lasso", anchor=anchor)
    forecasts = model.fit(case.hierarchy, case.Y, case.X).reconcile(case.X[:3])
    return max(_coherence(case, model), coherence_residual(case.hierarchy, forecasts))


def kkt_argument(case: Case, backend: str) -> float:
    """On its active rows the lasso is ridge with Λ = λ/‖β_i‖. The fits are compared, since B need not be unique."""
    problem = _model(case, backend, "lasso", standardize="xy").problem(case.hierarchy, case.Y, case.X)
    B = solve(problem, backend).map.dense()
    T = len(problem.X)
    active = B.any(axis=1)
    X = problem.X[:, active]
    penalties = T * problem.lam / np.linalg.norm(B[active], axis=1)
    ridge = np.linalg.solve(X.T @ X + np.diag(penalties), X.T @ problem.Y)
    return float(np.linalg.norm(X @ (ridge - B[active])) / (np.linalg.norm(problem.Y) or 1.0))


def sufficiency(case: Case, backend: str) -> float:
    """MinT has SGS = S, and so returns a coherent mean as it is."""
    model = MinT("shrink", backend=backend).fit(case.hierarchy, case.Y, case.X)
    return relative(model.reconcile(case.Y), case.Y)


def top_down(case: Case, backend: str) -> float:
    """With one common factor, top-down returns the conditional mean. It must also fail SGS = S."""
    shares = _weights(case, 1 + case.X.shape[1])
    shares = shares / shares.sum()
    S = np.vstack([np.ones(len(shares)), np.eye(len(shares))])
    model = TopDown(shares=shares).fit(Hierarchy.from_summing_matrix(S))
    means = np.outer(case.X[:, 0], S @ shares)
    return relative(model.reconcile(means), means) + np.allclose(S @ model.G_ @ S, S)


def mint_as_regression(case: Case, backend: str) -> float:
    history = case.hierarchy, case.Y, case.X
    return relative(
        MinTRegression(0.0, backend).fit(*history).coef_, MinT("sample", backend=backend).fit(*history).coef_
    )


def phi_form(case: Case, backend: str) -> float:
    bottom = case.hierarchy.bottom
    Phi = solve(PenalizedRegression(case.X, (case.Y - case.X)[:, bottom]), backend).map.dense()
    forecasts = IComb(None, backend=backend).fit(case.hierarchy, case.Y, case.X).reconcile(case.X)
    return relative(case.X[:, bottom] + case.X @ Phi, forecasts[:, bottom])


def two_thirds(case: Case, backend: str) -> float:
    base = np.resize(case.X, 3)
    model = MinT("ols", backend=backend).fit(Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]]))
    return relative(model.reconcile(base), (2 * base + indirect(base)) / 3)
