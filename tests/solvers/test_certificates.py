"""A gap must bound the true excess, and a miss must be loud."""

import numpy as np
import pytest
from bank import covariances, regressions

from recon_opt import IComb
from recon_opt.errors import ConvergenceWarning
from recon_opt.solvers import MinTrace, PenalizedRegression, solve, solve_path
from recon_opt.solvers.general import cvxpy_solvers
from recon_opt.solvers.lasso.descent import CoordinateDescent
from recon_opt.solvers.lasso.newton import Newton
from recon_opt.solvers.least_squares import ridge_svd
from recon_opt.solvers.numerics.maps import Factored
from recon_opt.solvers.problems.least_squares import largest_correlation

X, Y = regressions()["k > T"]
LARGEST = largest_correlation(X, Y)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 1.0])
@pytest.mark.parametrize("backend", [Newton(), CoordinateDescent()])
def test_the_gap_of_a_rough_solution_bounds_its_excess(backend, alpha):
    problem, lams = PenalizedRegression(X, Y, 1.0, alpha), LARGEST * np.geomspace(0.9, 0.01, 12)
    excesses = []
    for lam, rough in zip(lams, backend.path(problem, lams, 1e-6, aim=0.1), strict=True):
        objective = problem.at(lam).objective(rough.map.dense())
        excesses.append(1 - problem.at(lam).to_cvxpy().solve(solver="CLARABEL") / objective)
        assert excesses[-1] <= rough.report.gap + 1e-12
    assert max(excesses) > 1e-6


@pytest.mark.parametrize("backend", ["newton", "coordinate_descent", "clarabel"])
def test_an_unreachable_tolerance_warns(backend):
    with pytest.warns(ConvergenceWarning, match="missed the tolerance 1e-30"):
        solution = solve(PenalizedRegression(X, Y, 0.02 * LARGEST, 0.5), backend, tol=1e-30)
    assert solution.report.status == "inaccurate"


def test_a_wrong_svd_is_caught(monkeypatch):
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    monkeypatch.setattr(ridge_svd, "thin_svd", lambda *_, **__: (U, 1.01 * s, Vt))
    with pytest.warns(ConvergenceWarning):
        solve(PenalizedRegression(X, Y, 0.1))


def test_the_gap_of_ridge_by_the_gram_matrix_is_free_of_units_and_knows_when_digits_are_lost():
    def gap(X, Y, lam):
        return ridge_svd._Gram(PenalizedRegression(X, Y, lam), np.array([lam])).gaps[0]

    assert 0 < gap(X, Y, 0.1) < 1e-20
    assert gap(1e3 * X, 1e-2 * Y, 1e5) == pytest.approx(gap(X, Y, 0.1), rel=1e-6, abs=0)
    assert gap(np.outer(X[:, 0], X[0]) + 1e-8 * X, Y, 1e-14) > 1e-6


def test_a_wrong_answer_from_cvxpy_is_caught(monkeypatch):
    run = cvxpy_solvers.run
    monkeypatch.setattr(cvxpy_solvers, "run", lambda *arguments: (1.01 * run(*arguments)[0], 1))
    with pytest.warns(ConvergenceWarning):
        solve(PenalizedRegression(X, Y, 0.1 * LARGEST, 1.0), "ecos")


def test_the_kkt_residual_rejects_each_kind_of_wrong_projection():
    hierarchy, W = covariances()["sample"]
    problem = MinTrace(hierarchy.S, hierarchy.bottom, W)
    right, S = solve(problem).map.dense(), hierarchy.S.toarray()
    assert problem.kkt_residual(Factored.from_dense(right)) < 1e-14
    for wrong in (S @ np.linalg.pinv(S), np.eye(7), 0.99 * right):
        assert problem.kkt_residual(Factored.from_dense(wrong)) > 1e-3


@pytest.mark.parametrize("backend", ["newton", "coordinate_descent"])
@pytest.mark.parametrize("unit", [1e8, 1e14])
def test_an_elastic_net_whose_ridge_term_swamps_its_lasso_term(backend, unit):
    solution = solve(PenalizedRegression(X, unit * Y, 2.0, 0.5), backend)
    ridge = solve(PenalizedRegression(X, unit * Y, 1.0))
    np.testing.assert_allclose(solution.map.dense(), ridge.map.dense(), atol=1e-6 * unit)


def test_a_path_to_a_perfect_fit_is_certified():
    solutions = solve_path(PenalizedRegression(X, X[:, :1], l1_ratio=1.0), np.geomspace(10, 1e-14, 80))
    assert max(solution.report.gap for solution in solutions) <= 1e-6


def independent_gap(problem, B):
    """Primal minus dual in extended precision, with a dual point made here from the row norms of B."""
    mu = len(problem.X) * problem.lam
    X, Y, B = (np.asarray(A, np.longdouble) for A in (problem.X, problem.Y, B))
    norms = np.sqrt((B**2).sum(axis=1))
    root = X * np.sqrt(norms / mu)
    U, s, _ = np.linalg.svd(root.astype(float))
    damping = 1 / (1 + np.r_[s, np.zeros(len(U) - len(s))] ** 2)
    dual = np.zeros_like(Y)
    for _ in range(3):
        dual += (U * damping) @ (U.T @ (Y - dual - root @ (root.T @ dual)).astype(float))
    dual *= min(1, mu / np.sqrt(((X.T @ dual) ** 2).sum(axis=1)).max())
    primal = ((Y - X @ B) ** 2).sum() / 2 + mu * norms.sum()
    return float(1 - ((dual * Y).sum() - (dual**2).sum() / 2) / primal)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("standardize", ["none", "x", "xy"])
@pytest.mark.parametrize(("origin", "periods"), [(0, 80), (0, 100), (77, 107), (143, 120)])
def test_every_lam_of_the_papers_lasso_grid_is_certified(study, origin, periods, standardize, intercept):
    history = (
        study["hierarchy"],
        study["actual"][origin : origin + periods],
        study["fitted"][origin, :periods],
    )
    model = IComb("lasso", 1.0, standardize, intercept, grid="paper")
    path = model.path(*history)
    assert len(path) == 200
    assert max(point.report.gap for point in path) <= 1e-6
    if standardize == "none":
        problem = model.problem(*history)
        assert max(independent_gap(problem.at(point.lam), point.coef) for point in path[139::30]) <= 1e-6


def badly_scaled_path(seed):
    """Collinear regressors of very different sizes, on a grid that may be coarse."""
    random = np.random.default_rng(seed)
    T, k, m = random.integers(3, 70), random.integers(1, 90), random.integers(1, 30)
    factors = random.normal(size=(T, 3))
    X = factors @ random.normal(size=(3, k)) + 10.0 ** random.uniform(-5, 0) * random.normal(size=(T, k))
    X = (X + random.choice([0, 30])) * random.lognormal(0, random.choice([0, 1, 4]), k)
    if k > 3 and seed % 3 == 0:
        X[:, 0], X[:, 3] = X[:, 1] + X[:, 2], 2 * X[:, 1]
    Y = factors @ random.normal(size=(3, m)) + 10.0 ** random.uniform(-3, 0) * random.normal(size=(T, m))
    Y *= random.lognormal(0, 2, m)
    alpha = random.choice([1, 1, 0.5, 0.01])
    shares = np.geomspace(random.choice([2, 0.3]), 10.0 ** -random.uniform(1, 7), random.choice([1, 5, 40]))
    return PenalizedRegression(X, Y, 1.0, alpha), largest_correlation(X, Y) / alpha * shares


def test_badly_scaled_paths_are_certified_and_a_folds_predictions_are_the_paths():
    # In the four last, a regressor enters that had been set aside as far from entering.
    for seed in (*range(300), 217, 438, 1273, 1724):
        problem, lams = badly_scaled_path(seed)
        path = list(Newton().path(problem, lams, 1e-6, 1e-7))
        assert max(solution.report.gap for solution in path) <= 1e-6, seed
        predictions, gaps = Newton().predict_path(problem, lams, problem.X[:2], 1e-6)
        expected = np.array([solution.map.apply(problem.X[:2]) for solution in path])
        assert predictions == pytest.approx(expected, abs=1e-7 * np.abs(problem.Y).max()), seed
        assert gaps == pytest.approx([solution.report.gap for solution in path]), seed


def test_a_smooth_stretch_of_the_path_takes_one_step_for_each_point():
    problem = PenalizedRegression(X, Y, 1.0, 1.0)
    lams = LARGEST * np.geomspace(1e-3, 1e-5, 60)
    path = list(Newton().path(problem, lams, 1e-6, 1e-7))
    assert [solution.report.iterations for solution in path[-20:]] == [1] * 20
    for lam, solution in zip(lams[-20::5], path[-20::5], strict=True):
        alone = solve(problem.at(lam), "newton")
        assert solution.report.objective == pytest.approx(alone.report.objective, rel=1e-7)
        assert solution.report.gap <= 1e-7
