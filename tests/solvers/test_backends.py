"""The choice of backend, paths, statements and limits."""

from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest
from bank import regressions
from support import assert_close
from threadpoolctl import threadpool_info, threadpool_limits

from recon_opt.errors import BackendError, OptionError, TooLargeError
from recon_opt.solvers import PenalizedRegression, solve, solve_path
from recon_opt.solvers.lasso import newton
from recon_opt.solvers.numerics import memory
from recon_opt.solvers.numerics.threads import one_blas_thread
from recon_opt.solvers.problems.least_squares import largest_correlation

X, Y = regressions()["tall"]
LASSO = PenalizedRegression(X, Y, 0.5, 1.0)


def test_auto_names_its_choice():
    assert solve(PenalizedRegression(X, Y, 0.5)).report.backend == "closed_form"
    assert solve(LASSO).report.backend == "newton"


def test_auto_screens_a_wide_path_and_loses_nothing():
    random = np.random.default_rng(0)
    wide = random.normal(size=(40, 1500))
    problem = PenalizedRegression(wide, wide[:, :3] @ random.normal(size=(3, 5)) + random.normal(size=(40, 5)), 1, 1)
    lams = largest_correlation(problem.X, problem.Y) * np.geomspace(1, 0.01, 20)
    auto, newton = solve_path(problem, lams), solve_path(problem, lams, "newton")
    assert [list(s.map.used_inputs()) for s in auto[1:]] == [list(s.map.used_inputs()) for s in newton[1:]]
    assert_close([s.report.objective for s in auto], [s.report.objective for s in newton], 1e-8)


@pytest.mark.parametrize("backend", ["osqp", "closed_form"])
def test_a_backend_that_cannot_take_the_problem_names_those_that_can(backend):
    with pytest.raises(
        BackendError, match=r"cannot solve the group lasso.*newton, coordinate_descent, splitting, ecos, clarabel"
    ):
        solve(LASSO, backend)


def test_an_unknown_backend():
    with pytest.raises(OptionError, match="'gurobi'"):
        solve(LASSO, "gurobi")


@pytest.mark.parametrize(("alpha", "backend"), [(0, "auto"), (0, "OSQP"), (1, "newton"), (0.5, "coordinate_descent")])
def test_a_path_keeps_the_order_given_and_equals_single_solves(alpha, backend):
    problem, lams = PenalizedRegression(X, Y, 1.0, alpha), [0.1, 1e4, 1e-5, 2.0, 0.1]
    for lam, solution in zip(lams, solve_path(problem, lams, backend), strict=True):
        assert_close(solution.map.dense(), solve(problem.at(lam)).map.dense(), 1e-6)


@pytest.mark.parametrize("lams", [[], [1, 0], [np.nan], [[1, 2]], "many"])
def test_a_bad_path(lams):
    with pytest.raises(OptionError, match="positive numbers"):
        solve_path(LASSO, lams)


@pytest.mark.parametrize("backend", ["newton", "coordinate_descent", "ecos", "clarabel"])
def test_the_first_row_enters_at_the_largest_correlation(backend):
    largest = largest_correlation(X, Y)
    assert len(solve(LASSO.at(1.001 * largest), backend).map.used_inputs()) == 0
    assert len(solve(LASSO.at(0.999 * largest), backend).map.used_inputs()) == 1


def test_duplicate_regressors_share_equally():
    B = solve(PenalizedRegression(X[:, [0, 1, 0]], Y, 0.01, 1.0)).map.dense()
    single = solve(PenalizedRegression(X[:, :2], Y, 0.01, 1.0)).map.dense()
    assert_close(B, [single[0] / 2, single[1], single[0] / 2])


def test_least_squares_keeps_a_regressor_in_tiny_units():
    units = np.geomspace(1e-9, 1e9, 6)
    B = solve(PenalizedRegression(X * units, Y)).map.dense()
    assert_close(B * units[:, None], np.linalg.lstsq(X, Y)[0])


@pytest.mark.parametrize("solver", ["ECOS", "CLARABEL"])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_lam_is_a_parameter_of_the_statement(solver, scale):
    problem = PenalizedRegression(scale * X, scale * Y, scale**2, 0.5)
    statement = problem.to_cvxpy()
    assert statement.is_dpp()
    for lam in scale**2 * np.array([1, 0.05]):
        statement.param_dict["lam"].value = lam
        assert statement.solve(solver=solver) == pytest.approx(solve(problem.at(lam)).report.objective, rel=1e-6, abs=0)
        assert statement.status == "optimal"


def test_the_statement_and_its_scaled_twin_are_one_problem():
    statement = PenalizedRegression(X, Y, 0.5, 0.5).to_cvxpy()
    as_written = cp.Problem(statement.objective).solve(solver="CLARABEL")
    assert statement.solve(solver="CLARABEL") == pytest.approx(as_written, rel=1e-7)


def test_a_model_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e9)
    big = np.ones((100, 1000))
    with pytest.raises(TooLargeError, match=r"needs about [\d.,]+ GB .* 1.0 GB is free. backend='newton'"):
        solve(PenalizedRegression(big, big, 1.0, 1.0), "ecos")


def test_a_lasso_whose_hessian_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(newton, "_ALWAYS_FITS", 1)
    monkeypatch.setattr(newton, "require_memory", Mock(side_effect=TooLargeError("no room")))
    with pytest.raises(TooLargeError, match="no room"):
        solve(LASSO, "newton")


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_a_penalised_copy_of_an_unpenalised_regressor_gets_nothing(alpha):
    weights = np.r_[0.0, np.ones(X.shape[1] - 1)]
    alone = solve(PenalizedRegression(X, Y + 5, 0.01, alpha, penalty_weights=weights))
    both = solve(PenalizedRegression(np.c_[X, 3 * X[:, 0]], Y + 5, 0.01, alpha, penalty_weights=np.r_[weights, 1.0]))
    assert_close(both.map.dense(), np.vstack([alone.map.dense(), np.zeros(Y.shape[1])]), 1e-7)


def test_without_a_penalised_regressor_it_is_least_squares():
    problem = PenalizedRegression(X, Y, 1.0, 1.0, penalty_weights=np.zeros(X.shape[1]))
    assert_close(solve(problem).map.dense(), np.linalg.lstsq(X, Y)[0])


def test_overlapping_thread_limits_restore_the_original():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if "openblas" in library["internal_api"]}

    with threadpool_limits(2):
        before = threads()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before
