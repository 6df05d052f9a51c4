import os

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import wrightomega
from support import TREE, TREE_S, assert_close, history

from recon_opt import Hierarchy, IComb, MinT, Prototype, load, register_prox
from recon_opt.errors import (
    BackendError,
    ConvergenceWarning,
    IncoherenceWarning,
    MeanInterceptWarning,
    StatementError,
    TooLargeError,
)
from recon_opt.solvers.cones import route
from recon_opt.solvers.general import automatic, cvxpy_solvers
from recon_opt.solvers.numerics import memory
from recon_opt.solvers.splitting import admm
from recon_opt.solvers.splitting.reading import reader
from recon_opt.solvers.splitting.route import Path
from recon_opt.tuning.grids import wide_grid

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED


def ridge(B, X, Y, lam):
    return cp.Minimize(cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B)), []


def absolute(B, X, Y):
    return cp.sum(cp.abs(Y - X @ B))


@pytest.mark.parametrize("backend", ["auto", "ecos", "osqp"])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_stated_ridge_is_the_built_in_one(backend, unit):
    data, lam = (TREE, unit * ACTUAL, unit * FITTED), 2.0 * unit**2
    ours, stated = IComb(lam=lam).fit(*data), Prototype(ridge, lam, backend=backend).fit(*data)
    assert_close(stated.coef_, ours.coef_, 1e-5)
    assert stated.report_.objective == pytest.approx(ours.report_.objective)
    assert stated.report_.status == "optimal"


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_tuning_in_any_units(unit):
    data = TREE, unit * ACTUAL, unit * FITTED
    stated = Prototype(ridge, folds=3, n_jobs=1).fit(*data)
    ours = IComb(folds=3, grid=stated.validation_.lams).fit(*data)
    assert stated.lam_ == ours.lam_
    assert_close(stated.reconcile(unit * BASE), ours.reconcile(unit * BASE), 1e-5)


def test_folds_run_even_if_other_processes_cannot_import_the_statement():
    curves = (Prototype(ridge, grid=[1e3, 1, 1e-3], folds=13, n_jobs=jobs).fit(*DATA).validation_ for jobs in (1, 2))
    assert_close(*(curve.errors for curve in curves), 1e-7)


def test_incoherence_is_reported_and_a_constraint_mends_it():
    with pytest.warns(IncoherenceWarning, match="B @ S_perp == 0"):
        Prototype(absolute).fit(*DATA)

    def constrained(B, X, Y, S_perp):
        return absolute(B, X, Y), [B @ S_perp == 0]

    def through_bottom(B, X, Y, S):
        return absolute(B, X, Y), [cp.Variable((7, 4)) @ S.T == B]

    first, second = (Prototype(statement, standardize="xy").fit(*DATA) for statement in (constrained, through_bottom))
    assert first.report_.objective == pytest.approx(second.report_.objective)
    assert max(TREE.incoherence(model.reconcile(BASE)) for model in (first, second)) < 1e-6


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (lambda B, X, Y, lam: cp.sum(cp.sqrt(cp.abs(B))) * lam, "not convex.*its objective"),
        (lambda B: (cp.sum_squares(B), [B >= 0, cp.norm(B, "fro") == 1]), "not convex.*its constraint 2"),
        (lambda B: cp.sum_squares(B - cp.Variable(boolean=True)), "integer variables"),
        (lambda B, weights: 0, "the argument 'weights'"),
        (lambda B, X: X @ B, "scalar cvxpy objective"),
        (lambda B: cp.abs(cp.Variable()), "does not use B"),
        ("ridge", "is a function"),
    ],
)
def test_bad_statements(statement, cause):
    with pytest.raises(StatementError, match=cause):
        Prototype(statement).fit(*DATA)


def test_an_infeasible_statement():
    with pytest.raises(BackendError, match="infeasible"):
        Prototype(lambda B: (cp.sum_squares(B), [B >= 1, np.zeros((7, 7)) >= B])).fit(*DATA)


def squares(B, X, Y):
    return cp.sum_squares(Y - X @ B) / (2 * len(Y))


def group_lasso(B, X, Y, lam):
    return squares(B, X, Y) + lam * cp.sum(cp.norm(B, 2, axis=1))


def quantile(B, c, X, Y, S_perp):
    errors = Y - X @ B - c[None, :]
    return cp.sum(cp.maximum(0.9 * errors, -0.1 * errors)), [B @ S_perp == 0, c @ S_perp == 0]


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_stated_group_lasso_keeps_the_same_series(backend):
    ours, stated = IComb("lasso", 20.0).fit(*DATA), Prototype(group_lasso, 20.0, backend=backend).fit(*DATA)
    assert 0 < len(ours.kept_) < 7
    assert stated.kept_ == ours.kept_
    assert stated.report_.backend == backend.replace("auto", "splitting")
    assert_close(stated.coef_, ours.coef_, 1e-4)


def test_zeros_bounds_and_rank_are_exact_and_the_forecasts_still_add_up():
    def sparse(B, X, Y, S_perp):
        return squares(B, X, Y) + 0.5 * cp.sum(cp.abs(B)), [B @ S_perp == 0, B >= 0]

    model = Prototype(sparse).fit(*DATA)
    assert model.coef_.min() == 0
    assert not ((model.coef_ > 1e-15) & (model.coef_ < 1e-6)).any()
    assert np.abs(model.coef_ @ TREE.S_perp).max() < 1e-12
    low_rank = Prototype(lambda B, X, Y: squares(B, X, Y) + 5 * cp.normNuc(B)).fit(*DATA)
    assert np.linalg.matrix_rank(low_rank.coef_) == 1


@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"standardize": "xy"}, {"backend": "clarabel"}], ids=str)
def test_a_quantile_with_its_own_intercept_covers_its_share(options):
    actual, fitted, _ = history(periods=300)
    model = Prototype(quantile, **options).fit(TREE, actual, fitted)
    assert np.mean(actual <= model.reconcile(fitted)) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    "errors_of",
    [
        lambda G, c, X, Y, S: Y - X @ G.T @ S.T - c[None, :],
        lambda G, c, X, Y, S: (Y.T - S @ (G @ X.T + c[:, None])).T,
        lambda G, c, X, Y, S: cp.vstack([Y[:, i] - X @ (S @ G)[i] - c[i] for i in range(7)]).T,
    ],
)
def test_a_quantile_is_tuned_by_its_own_loss(errors_of):
    def shrunk(G, c, X, Y, S, lam):
        errors = errors_of(G, c, X, Y, S) @ np.diag(1 / Y.std(axis=0))
        return cp.sum(cp.scalene(errors, 0.9, 0.1)) / len(Y) + lam * cp.sum_squares(G)

    _, actual, fitted = DATA
    model = Prototype(shrunk, tune={"lam": [0.1, 0.01]}, folds=2, n_jobs=1).fit(*DATA)
    for lam, score in zip(model.validation_.lams, model.validation_.errors[-1], strict=True):
        errors = actual[-1] - Prototype(shrunk, lam).fit(TREE, actual[:-1], fitted[:-1]).reconcile(fitted[-1])
        errors /= actual[:-1].std(axis=0)
        assert score == pytest.approx(np.maximum(0.9 * errors, -0.1 * errors).sum(), rel=0.01)


def test_a_symmetric_loss_with_an_intercept_is_tuned_by_squared_errors():
    def ridge_with_c(B, c, X, Y, lam):
        return cp.sum_squares(Y - X @ B - c[None, :]) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B)

    found = Prototype(ridge_with_c, tune={"lam": [1.0, 0.1]}, folds=2, n_jobs=1).fit(*DATA).validation_
    expected = Prototype(ridge, tune={"lam": [1.0, 0.1]}, folds=2, n_jobs=1).fit(*DATA).validation_
    assert_close(found.errors, expected.errors, 1e-6)


def test_a_quantile_about_the_mean_is_warned_of():
    with pytest.warns(MeanInterceptWarning, match="argument c"):
        Prototype(lambda B, X, Y, S_perp: (cp.sum(cp.scalene(Y - X @ B, 0.9, 0.1)), [B @ S_perp == 0])).fit(*DATA)


@pytest.mark.parametrize("backend", ["auto", "ecos"])
@pytest.mark.parametrize(
    "statement",
    [
        lambda B, c, X, Y: cp.sum_squares(Y - X @ B - c[None, :]),
        lambda G, c, X, Y, S: cp.sum_squares(Y - X @ G.T @ S.T - c[None, :]),
        lambda G, c, X, Y, S: cp.sum_squares(Y.T - S @ (G @ X.T + c[:, None])),
    ],
)
def test_an_intercept_is_weighted_like_the_periods(statement, backend):
    expected = IComb(None, intercept=True, decay=0.9).fit(*DATA).reconcile(BASE)
    assert_close(
        Prototype(statement, intercept=False, decay=0.9, backend=backend).fit(*DATA).reconcile(BASE), expected, 1e-6
    )


def test_an_argument_c_with_a_default_is_not_the_intercept():
    model = Prototype(lambda B, X, Y, c=2.0: squares(B, X, Y) + c / 2 * cp.sum_squares(B)).fit(*DATA)
    assert_close(model.coef_, IComb(lam=2.0).fit(*DATA).coef_)


@pytest.mark.parametrize("standardize", ["none", "x", "xy"])
def test_mint_stated_in_g(standardize):
    def mint(G, S, E):
        return cp.sum_squares(E @ G.T @ S.T), [G @ S == np.eye(4)]

    model = Prototype(mint, standardize=standardize, intercept=False).fit(*DATA)
    assert_close(model.reconcile(BASE), MinT("sample").fit(*DATA).reconcile(BASE))


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_a_statement_may_read_the_value_of_lam(backend):
    path = Prototype(lambda B, X, Y, lam: ridge(B, X, Y, float(lam.value)), backend=backend).path(*DATA, [100, 1])
    for point, expected in zip(path, IComb().path(*DATA, [100, 1]), strict=True):
        assert_close(point.coef, expected.coef, 1e-6)


@pytest.mark.parametrize("options", [{}, {"standardize": "xy"}, {"intercept": False}, {"backend": "clarabel"}], ids=str)
def test_a_constant_forecast_keeps_its_row(options):
    def weighted(B, X, Y):
        return squares(B, X, Y) + np.ones(7) @ cp.norm(B, 2, axis=1) / 10

    data = TREE, ACTUAL, np.where(np.arange(7) == 4, 20.0, FITTED)
    expected = IComb("lasso", 0.1, **(options | {"backend": "auto"})).fit(*data)
    model = Prototype(weighted, **options).fit(*data)
    assert "AB" not in model.kept_
    assert_close(model.reconcile(BASE), expected.reconcile(BASE), 1e-5)


def smooth(B, X, Y, S_perp):
    return cp.sum(cp.exp((Y - X @ B) / 4)) + cp.sum(cp.exp((X @ B - Y) / 4)), [B @ S_perp == 0]


def test_a_registered_prox_is_used_in_place_of_the_built_in_one():
    built_in = Prototype(smooth).fit(*DATA)
    steps = []
    register_prox(cp.exp, lambda V, step: steps.append(step) or V - wrightomega(V + np.log(step)))
    model = Prototype(smooth).fit(*DATA)
    assert (model.report_.backend, model.report_.status) == ("splitting", "optimal")
    assert len(steps) > model.report_.iterations
    assert_close(model.coef_, built_in.coef_, 1e-4)


def filtered(B, X, Y, S_perp):
    return squares(B, X, Y) + cp.sum_squares(cp.convolve([1.0, -1.0], B[0])), [B @ S_perp == 0]


def test_an_unknown_term_goes_to_a_cone_solver_and_is_named(monkeypatch, tmp_path):
    by_splitting = Prototype(filtered, backend="splitting").fit(*DATA)
    monkeypatch.delitem(reader._RULES, "convolve")  # as if it were new to cvxpy
    by_cones = Prototype(filtered).fit(*DATA)
    assert by_cones.report_.objective == pytest.approx(by_splitting.report_.objective, rel=1e-6)
    by_cones.save(tmp_path / "model.npz")
    assert by_cones.report_.backend == "clarabel"
    assert "convolve(" in load(tmp_path / "model.npz").report_.note
    with pytest.raises(BackendError, match=r"does not know .*convolve\("):
        Prototype(filtered, backend="splitting").fit(*DATA)

    monkeypatch.setattr(automatic, "_MEDIUM", 0)
    by_scs = Prototype(filtered).fit(*DATA)
    assert (by_scs.report_.backend, by_scs.report_.status) == ("scs", "optimal")
    assert_close(by_scs.coef_, by_cones.coef_, 1e-5)

    monkeypatch.setattr(automatic, "_HOPELESS", 0)
    with pytest.raises(TooLargeError, match=r"does not know .*convolve\(.*would need hours") as refusal:
        Prototype(filtered).fit(*DATA)
    assert "auto" not in str(refusal.value)


def test_a_warning_does_not_advise_the_backend_in_use(monkeypatch):
    monkeypatch.setattr(automatic, "_MEDIUM", 0)
    monkeypatch.setattr(admm.Solver, "proven_bound", lambda *_: 0.0)
    with pytest.warns(ConvergenceWarning, match="Raise tol") as caught:
        Prototype(ridge, 1.0).fit(*DATA)
    assert "auto" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (lambda B: (cp.sum_squares(B), [B[0] == 1, B[:2] == 0]), "infeasible"),
        (lambda B: cp.sum_squares(B[1:]) + cp.sum(B), "unbounded"),
        (lambda B: cp.sum(B), "unbounded"),
    ],
)
@pytest.mark.parametrize("backend", ["auto", "splitting"])
def test_a_statement_with_no_solution(statement, cause, backend):
    with pytest.raises(BackendError, match=cause):
        Prototype(statement, backend=backend).fit(*DATA)


def test_equalities_that_leave_no_freedom():
    ols = TREE_S @ np.linalg.pinv(TREE_S)
    model = Prototype(lambda B, X, Y: (squares(B, X, Y) + cp.norm1(B), [B == ols]), backend="splitting").fit(*DATA)
    assert_close(model.coef_, ols)


def test_the_semidefinite_cone_is_counted_before_it_is_built(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 8e9)
    star = Hierarchy.from_summing_matrix(np.vstack([np.ones(111), np.eye(111)]))
    with pytest.raises(TooLargeError, match=r"needs about \d\d\.\d GB"):
        Prototype(lambda B, X, Y: squares(B, X, Y) + cp.norm(B, 2), backend="clarabel").fit(star, *history(star)[:2])


def test_a_solver_that_aborts_takes_only_its_own_process(monkeypatch):
    monkeypatch.setattr(cvxpy_solvers, "_LARGE", 0)
    assert Prototype(ridge, 1.0, backend="clarabel").fit(*DATA).report_.status == "optimal"
    monkeypatch.setattr(route, "_bounded", lambda *_: os._exit(134))
    with pytest.raises(TooLargeError, match="ran out of memory"):
        Prototype(ridge, 1.0, backend="clarabel").fit(*DATA)


def test_a_large_statement_is_validated_only_near_its_best_lam():
    star = Hierarchy.from_summing_matrix(np.vstack([np.ones(24), np.eye(24)]))
    data = star, *history(star, periods=50)[:2]
    model = Prototype(lambda B, X, Y, lam, f: ridge(B, X, Y, f * lam), tune={"f": [1, 2]}, folds=11, n_jobs=1).fit(
        *data
    )
    grid = wide_grid(*(A - A.mean(axis=0) for A in data[:0:-1]))
    whole = IComb(grid=np.r_[grid, 2 * grid], folds=11).fit(*data)
    assert len(model.validation_.lams) < len(grid)
    assert model.lam_ * model.params_["f"] == pytest.approx(whole.lam_)
    along = model.validation_.along("lam", {"f": 2})
    assert_close(along.errors, IComb(grid=2 * along.lams, folds=11).fit(*data).validation_.errors, 1e-7)


def test_warm_starts_save_steps():
    problem = Prototype(group_lasso, 1.0).problem(*DATA)
    path = Path({})
    cold = path.solve(problem, 1e-6, 1e-6).report.iterations
    assert path.solve(problem.at(1.02), 1e-6, 1e-6).report.iterations < cold
    path.solve(problem.at(50.0), 1e-6, 1e-6)
    assert path.solve(problem.changed(X=problem.X * 1.001), 1e-6, 1e-6).report.iterations < cold
