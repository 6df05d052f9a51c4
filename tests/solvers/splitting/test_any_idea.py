"""Statements with variables of their own, atoms within atoms and curved constraints, against plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from support import TREE, assert_close, history

from recon_opt import Hierarchy, Prototype
from recon_opt.errors import StatementError
from recon_opt.solvers import solve, solve_path
from recon_opt.solvers.problems import StatedRegression
from recon_opt.solvers.splitting import system
from recon_opt.solvers.splitting.route import Path

ACTUAL, FITTED, _ = history(periods=24)
X0 = FITTED - FITTED.mean(axis=0)
Y0 = ACTUAL - ACTUAL.mean(axis=0)
MASK = np.random.default_rng(0).uniform(0.2, 1, (7, 7))


def rows(A):
    return cp.norm(A, 2, axis=1)


def squares(R):
    return cp.sum_squares(R) / (2 * R.shape[0])


def low_rank_plus_sparse(B, R):
    L = cp.Variable(B.shape, name="L")
    return squares(R) + cp.normNuc(L) + 0.3 * cp.norm1(B - L), []


def cvar(B, R):
    level = cp.Variable(name="level")
    return level + cp.sum(cp.pos(rows(R) - level)) / (0.2 * R.shape[0]) + cp.sum_squares(B), []


def slacks(B, R):
    U = cp.Variable(R.shape, nonneg=True)
    return cp.mean(U) + 0.1 * cp.sum_squares(B), [R <= U, -2 * R <= U]


def scaled_lasso(B, R):
    spread = cp.Variable()
    return cp.quad_over_lin(R, spread) / (2 * R.shape[0]) + spread / 2 + 0.2 * cp.sum(rows(B)), []


def row_levels(B, R):
    levels = cp.Variable(7, bounds=[0.05, 0.4])
    return squares(R) + cp.sum(levels), [B <= levels[:, None], B >= -levels[:, None]]


def symmetric_target(B, R):
    A = cp.Variable((7, 7), PSD=True)
    return squares(R) + cp.sum_squares(B - A) + cp.trace(A), []


# From the coefficients B and the errors R.
IDEAS = {
    **{
        each.__name__: each for each in (low_rank_plus_sparse, cvar, slacks, scaled_lasso, row_levels, symmetric_target)
    },
    "worst part": lambda B, R: (cp.maximum(*(squares(R[i::3]) for i in range(3))) + cp.sum_squares(B), []),
    "spectral": lambda B, R: (cp.norm(R, "fro") + 3 * cp.sigma_max(B), []),
    "slope": lambda B, R: (squares(R) + cp.sum(rows(B)) + cp.sum_largest(rows(B), 2), []),
    "sorted weights": lambda B, R: (squares(R) + cp.dotsort(rows(B), np.linspace(2, 0.5, 7)), []),
    "worst series": lambda B, R: (cp.max(cp.sum(cp.abs(R), axis=0) / np.arange(7, 0, -1)) + cp.sum_squares(B), []),
    "soft worst period": lambda B, R: (cp.log_sum_exp(rows(R)) + cp.sum_squares(B), []),
    "exclusive": lambda B, R: (squares(R) + cp.sum_squares(cp.norm1(B, axis=0)), []),
    "dead zone": lambda B, R: (cp.mean(cp.pos(cp.abs(R) - 0.5)) + 0.1 * cp.sum_squares(B), []),
    "masked product": lambda B, R: (squares(Y0 - X0 @ cp.multiply(MASK, B)) + cp.sum(rows(B)), []),
    "1-norm ball": lambda B, R: (squares(R), [cp.norm1(B) <= 1.5]),
    "group ball": lambda B, R: (squares(R), [cp.sum(rows(B)) <= 0.8]),
    "spectral ball": lambda B, R: (squares(R), [cp.sigma_max(B) <= 0.5]),
    "a ball for each row": lambda B, R: (squares(R), [cp.norm(B[i]) <= 0.1 * (i + 1) for i in range(7)]),
    "a ball for each column": lambda B, R: (squares(R), [cp.sum_squares(B[:, i]) <= 0.1 for i in range(7)]),
    "a budget of error": lambda B, R: (cp.sum(rows(B)), [cp.norm(R, "fro") <= 0.5 * np.linalg.norm(Y0)]),
    "semidefinite": lambda B, R: (squares(R) + cp.sum_squares(B), [B + B.T >> -0.05 * np.eye(7)]),
    "thin constraints": lambda B, R: (squares(R) + cp.norm1(B), [B[:, 0] >= 2.5 * B[:, 1], cp.sum(B[:, 3]) <= 0.1]),
}


def as_problem(name, unit=1.0):
    """In other units the statement is the same, but for a factor on its objective and on its errors."""

    def statement(B, X, Y, S_perp):
        objective, constraints = IDEAS[name](B, (Y - X @ B) / unit)
        return unit * objective, [*constraints, B @ S_perp == 0]

    return StatedRegression(unit * X0, unit * Y0, function=statement, S=TREE.S, S_perp=TREE.S_perp)


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("name", IDEAS)
def test_splitting_proves_plain_cvxpys_optimum(name, unit):
    plain = as_problem(name).formula()
    optimum = plain.solve(cp.CLARABEL, ignore_dpp=True)
    solution = solve(as_problem(name, unit), "splitting")
    assert solution.report.status == "optimal"
    assert solution.report.objective / unit == pytest.approx(optimum, rel=2e-6)
    objective, breach = as_problem(name).evaluated(solution.map.dense(), own=list(solution.variables.values()))
    assert objective == pytest.approx(optimum, rel=2e-6)
    assert breach < 1e-6


@pytest.mark.parametrize("name", ["1-norm ball", "spectral ball", "a ball for each row", "a budget of error"])
def test_the_price_of_a_ball_is_cvxpys(name):
    plain = as_problem(name).formula()
    plain.solve(cp.CLARABEL, ignore_dpp=True)
    expected = [float(each.dual_value) for each in plain.constraints[:-1]]
    assert_close([float(each) for each in solve(as_problem(name), "splitting").duals[:-1]], expected, 1e-3)


@pytest.mark.parametrize("name", ["spectral", "cvar", "soft worst period"])
def test_scs_proves_the_same_optimum(name):
    report = solve(as_problem(name), "scs").report
    assert (report.backend, report.status) == ("scs", "optimal")
    assert report.objective == pytest.approx(solve(as_problem(name)).report.objective, rel=2e-6)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.IncoherenceWarning")
@pytest.mark.parametrize("backend", ["splitting", "clarabel"])
def test_variables_has_the_statements_own(backend):
    def statement(B, X, Y):
        return low_rank_plus_sparse(B, Y - X @ B)

    model = Prototype(statement, backend=backend).fit(TREE, ACTUAL, FITTED)
    assert list(model.variables_) == ["L"]
    L, B = model.variables_["L"], model.coef_
    objective = np.sum((Y0 - X0 @ B) ** 2) / 48 + np.linalg.norm(L, "nuc") + 0.3 * np.abs(B - L).sum()
    assert objective == pytest.approx(model.report_.objective, rel=1e-9)


def test_a_variable_may_not_take_the_coefficients_name():
    with pytest.raises(StatementError, match="the name 'B'"):
        Prototype(lambda B, X, Y: squares(Y - X @ B) + cp.norm1(B - cp.Variable(name="B"))).fit(TREE, ACTUAL, FITTED)


def penalised_cvar(B, X, Y, lam):
    level = cp.Variable()
    return level + cp.sum(cp.pos(rows(Y - X @ B) - level)) / (0.2 * len(Y)) + lam * cp.sum_squares(B)


def test_a_solve_starts_from_the_last_lam_and_from_the_last_fold():
    star = Hierarchy.from_summing_matrix(np.vstack([np.ones(29), np.eye(29)]))
    Y, X, _ = history(star, periods=61)

    def problem(periods):
        X_part, Y_part = (each[:periods] - each[:periods].mean(axis=0) for each in (X, Y))
        return StatedRegression(X_part, Y_part, 5.0, function=penalised_cvar, S=star.S, S_perp=star.S_perp)

    def steps(periods, memory):
        return Path(memory).solve(problem(periods), 1e-6, 1e-6).report.iterations

    first, second = solve_path(problem(60), [5.001, 5.0])
    assert second.report.iterations < first.report.iterations
    memory = {}
    steps(60, memory)
    assert steps(61, memory) < steps(61, {})


@pytest.mark.parametrize("limit", ["_LEAST_FOR_SINGLE_PRECISION", "_LEAST_SPARSE_WORK"])
def test_the_short_cuts_for_large_blocks_give_the_same_answer(limit, monkeypatch):
    def statement(B, X, Y):
        return squares(Y - X @ B) + cp.sum(rows(B[1:] - B[:-1])) + cp.sum(rows(B))

    problem = StatedRegression(X0, Y0, function=statement, S=TREE.S, S_perp=TREE.S_perp)
    expected = solve(problem, "clarabel").map.dense()
    monkeypatch.setattr(system, limit, 0)
    monkeypatch.setattr(system, "_SPARSE", 0.5 if "SPARSE" in limit else 0.0)
    solution = solve(problem, "splitting")
    assert solution.report.status == "optimal"
    assert_close(solution.map.dense(), expected, 1e-5)


def on_tourism(study, statement):
    X, Y = (each[:120] - each[:120].mean(axis=0) for each in (study["fitted"][0], study["actual"]))
    hierarchy = study["hierarchy"]
    return StatedRegression(X, Y, function=statement, S=hierarchy.S, S_perp=hierarchy.S_perp)


def test_rows_at_rest_do_not_set_the_step_size_of_fixed_zeros(study):
    is_zero = np.random.default_rng(0).random((112, 112)) < 0.2

    def statement(B, X, Y, S_perp):
        return squares(Y - X @ B) + 1000 * cp.sum(rows(B)), [B[is_zero] == 0, B @ S_perp == 0]

    report = solve(on_tourism(study, statement), "splitting").report
    assert report.status == "optimal"
    assert report.iterations < 400


def test_without_a_useful_bound_the_best_objective_is_kept(study):
    """With no penalty, the nearly collinear forecasts put the optimum's coefficients above 1e5."""
    S = study["S"]
    is_related = S @ S.T > 0
    problem = on_tourism(study, lambda B, X, Y: (squares(Y - X @ B), [B[~is_related] == 0]))
    optimum = 0.0
    for y, is_used in zip(problem.Y.T, is_related, strict=True):
        X = problem.X[:, is_used]
        optimum += np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2) / 240
    assert Path(None).solve(problem, 1e-6, 1e-6).report.objective == pytest.approx(optimum, rel=0.1)
