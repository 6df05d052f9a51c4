"""Statements whose variable is the forecasts."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from support import PAIR, TREE, TREE_S, assert_close, history, monthly, textbook_mint

from recon_opt import Combination, MinT, Prototype, Tuned, backtest, compare_backends
from recon_opt.errors import BackendError, ConflictError, OptionError, StatementError
from recon_opt.proofs_check import check_reconciler

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED


def entropy(y, base):
    return cp.sum(cp.kl_div(y, base))


def mint(y, base, W):
    return cp.sum_squares((y - base) @ np.linalg.inv(np.linalg.cholesky(W)).T)


def ols(y, base):
    return cp.sum_squares(y - base)


def smooth(y, base, lam):
    return cp.sum_squares(y - base) + lam * cp.sum_squares(cp.diff(y, axis=0))


def absolute(y, base):
    return cp.sum(cp.abs(y - base) / np.sqrt(base)) + cp.sum_squares((y - base) / base)


def budget(y, base):
    rules = [cp.sum(y[:, 0]) == 0.9 * base[:, 0].sum(), y[:, 1] <= 0.45 * y[:, 0], cp.norm(cp.diff(y[:, 3])) <= 0.5]
    return entropy(y, base), rules


def by_plain_cvxpy(statement, base, more=lambda y: []):
    y = cp.Variable(base.shape)
    result = statement(y, base)
    objective, constraints = result if isinstance(result, tuple) else (result, [])
    problem = cp.Problem(cp.Minimize(objective), [y == y[:, 3:] @ TREE_S.T, *constraints, *more(y)])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return y.value


@pytest.mark.parametrize("backend", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("statement", [entropy, absolute, budget])
def test_the_forecasts_are_plain_cvxpys(statement, backend):
    model = Prototype(statement, backend=backend).fit(TREE)
    forecasts = model.reconcile(BASE)
    assert_close(forecasts, by_plain_cvxpy(statement, BASE), 2e-5)
    assert TREE.incoherence(forecasts) < 1e-12
    assert (model.report_.backend, model.report_.status) == (backend.replace("auto", "splitting"), "optimal")


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_entropy_has_its_closed_form_in_any_units(unit):
    """The total is the geometric mean of its base forecast and its parts' sum. A part at zero stays there."""
    forecasts = Prototype(entropy).fit(PAIR).reconcile(unit * np.array([[16, 4, 5], [16, 0, 4], [0, 4, 5]]))
    assert_close(forecasts / unit, [[12, 16 / 3, 20 / 3], [8, 0, 8], [0, 0, 0]], 1e-5)
    assert forecasts[1, 1] == 0


@pytest.mark.parametrize("given", [{"actual": ACTUAL, "fitted": FITTED}, {"residuals": ACTUAL - FITTED}])
def test_with_W_it_is_mint(given):
    def by_period(y, base, W):
        return sum(cp.quad_form(y[t] - base[t], np.linalg.inv(W)) for t in range(len(base)))

    expected = MinT().fit(*DATA).reconcile(BASE)
    for statement in (mint, by_period):
        assert_close(Prototype(statement).fit(TREE, **given).reconcile(BASE), expected, 1e-8)


@pytest.mark.parametrize("miss", [0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3])
def test_forecasts_that_nearly_add_up_are_proved_optimal(miss):
    base = ACTUAL[:3] * (1 + miss * np.random.default_rng(0).normal(size=(3, 7)))
    model = Prototype(entropy).fit(TREE)
    assert_close(model.reconcile(base), base, 1e-7 + 3 * miss)
    assert (model.report_.backend, model.report_.status) == ("splitting", "optimal")


def test_a_frame_is_solved_in_order_of_time():
    model = Prototype(smooth, lam=2.0).fit(TREE)
    shuffled = monthly(BASE).iloc[[1, 2, 0], ::-1]
    expected = by_plain_cvxpy(lambda y, base: smooth(y, base, 2.0), BASE)
    assert_close(model.reconcile(shuffled).sort_index()[TREE.names], expected, 1e-7)


def test_bounds_are_constraints_of_the_statement():
    model = Prototype(budget).fit(TREE)
    forecasts = model.reconcile(BASE, lower={"AB": 19.0}, fixed={"BB": [15.0, np.nan, 16.0]})
    expected = by_plain_cvxpy(budget, BASE, lambda y: [y[:, 4] >= 19, y[[0, 2], 6] == [15, 16]])
    assert_close(forecasts, expected, 2e-5)
    assert forecasts[:, 4].min() >= 19
    assert forecasts[[0, 2], 6].tolist() == [15, 16]
    assert len(model.duals_) == 3
    with pytest.raises(ConflictError, match="'Total' ≤ 1"):
        model.reconcile(BASE, lower={"A": 2, "B": 2}, upper={"Total": 1})


def test_its_own_variables_and_duals_are_of_the_last_reconcile():
    def worst_move(y, base):
        most = cp.Variable(name="most")
        return most, [cp.abs(y - base) <= most]

    model = Prototype(worst_move).fit(PAIR)
    assert model.variables_ == {}
    for base, expected in (([12, 4, 5], 1.0), ([15, 4, 5], 2.0)):
        model.reconcile(base)
        assert model.variables_["most"] == pytest.approx(expected, rel=1e-5)
        assert_close(model.duals_[0], np.full((1, 3), 1 / 3), 1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "bootstrap", "paths": 200}, {"nonnegative": True, "paths": 200}, {"uncertainty": BASE / 9}],
)
def test_the_intervals_of_a_linear_statement_are_the_built_in_methods(options):
    found = Prototype(ols).fit(*DATA).intervals(BASE, 80, **options)
    builtin = MinT("ols").fit(*DATA)
    builtin._error_periods = builtin._as_fitted._error_periods = lambda T: T // 3
    assert_close(found.upper[80], builtin.intervals(BASE, 80, **options).upper[80], 1e-6)


def test_a_statement_for_one_horizon_has_intervals_and_is_tuned():
    def for_five(y, base, lam):
        return cp.sum_squares(y - base) + lam * np.arange(1.0, 5) @ cp.square(cp.diff(y[:, 0]))

    model = Prototype(for_five, tune={"lam": [0.0, 100.0]}, folds=10, n_jobs=1).fit(*DATA)
    assert model.lam_ == 0  # the simulated periods are independent
    found = model.intervals(FITTED[:5], 80)
    assert (found.lower[80] < found.forecast).all()


def test_tuning_sees_no_later_period():
    model = Prototype(smooth, tune={"lam": [0.0, 3.0]}, folds=5, n_jobs=1).fit(*DATA, base=BASE)
    tables = [FITTED[t - 2 : t + 1] for t in range(35, 40)]
    forecasts = [by_plain_cvxpy(lambda y, base: smooth(y, base, 3.0), table)[-1] for table in tables]
    assert_close(model.validation_.errors[:, 1], np.mean((ACTUAL[35:] - forecasts) ** 2, axis=1), 1e-6)


def test_tuning_learns_W_from_earlier_periods_only():
    def shrunk(y, base, E, share):
        W = share * np.eye(7) + E.T @ E / len(E)
        return mint(y, base, W)

    model = Prototype(shrunk, tune={"share": [0.1, 10.0]}, folds=4, n_jobs=1).fit(*DATA)
    for t, found in zip(range(36, 40), model.validation_.errors[:, 0], strict=True):
        E = (ACTUAL - FITTED)[:t]
        forecast = textbook_mint(TREE_S, 0.1 * np.eye(7) + E.T @ E / t, FITTED[t])
        assert found == pytest.approx(np.mean((ACTUAL[t] - forecast) ** 2), rel=1e-6)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_the_default_grid_follows_the_units():
    def towards_the_mean(y, base, Y, lam):
        return cp.sum_squares(y - base) + lam * cp.norm(y - Y.mean(axis=0), "fro")

    one, other = (Prototype(towards_the_mean, folds=4, n_jobs=1).fit(TREE, u * ACTUAL, u * FITTED) for u in (1, 1e3))
    assert other.lam_ == pytest.approx(1e3 * one.lam_)


def test_it_can_be_a_member_of_other_methods():
    expected = by_plain_cvxpy(entropy, BASE)
    mean = Combination([Prototype(entropy), MinT("ols")]).fit(*DATA).reconcile(BASE)
    assert_close(mean, (expected + MinT("ols").fit(TREE).reconcile(BASE)) / 2, 1e-5)
    tuned = Tuned(Prototype(budget), {"decay": [1.0, 0.9]}, folds=2).fit(*DATA)
    capped = by_plain_cvxpy(budget, BASE, lambda y: [y[:, 6] <= 15])
    assert_close(tuned.reconcile(BASE, upper={"BB": 15}), capped, 2e-5)


def test_backtests_and_comparisons_take_it():
    methods = {"stated": Prototype(mint), "built in": MinT()}
    result = backtest(TREE, monthly(ACTUAL), methods, base="seasonal_naive", season=12, horizon=2, window=35, n_jobs=1)
    assert_close(result.forecasts["stated"], result.forecasts["built in"], 1e-7)

    table = compare_backends(Prototype(entropy), TREE, base=BASE)
    assert set(table.status) == {"optimal"}
    assert {"splitting", "clarabel", "scs"} <= set(table.index)
    assert table.distance.max() < 1e-4


@pytest.mark.parametrize("statement", [mint, entropy, lambda y, base: cp.sum(cp.square(y - base) / base)])
def test_check_reconciler_gives_positive_data_to_a_statement_that_needs_it(statement):
    found = check_reconciler(Prototype(statement), examples=3)
    assert (bool(found.coherent), bool(found.keeps_coherent_forecasts), bool(found.unit_free)) == (True,) * 3


def test_the_command_takes_it(tmp_path):
    (tmp_path / "idea.py").write_text("import cvxpy as cp\ndef kl(y, base):\n    return cp.sum(cp.kl_div(y, base))\n")
    (tmp_path / "base.csv").write_text("city,month,sales\n,2025-01,16\nA,2025-01,4\nB,2025-01,5\n")
    options = "reconcile --forecasts base.csv --structure city --method idea.py:kl -o out.csv"
    done = subprocess.run(
        [sys.executable, "-m", "recon_opt", *options.split()], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert_close(pd.read_csv(tmp_path / "out.csv").iloc[:, -1], [12, 16 / 3, 20 / 3], 1e-5)
    assert "splitting" in done.stdout + done.stderr


def test_what_it_cannot_do_is_refused_with_the_reason(tmp_path):
    model = Prototype(entropy).fit(*DATA)
    with pytest.raises(OptionError, match="a file holds no code"):
        model.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())
    with pytest.raises(OptionError, match="no coef_"):
        _ = model.coef_
    with pytest.raises(OptionError, match="no path"):
        model.path(*DATA)
    with pytest.raises(OptionError, match="`standardize` and `anchor` do not apply"):
        Prototype(entropy, standardize="x").fit(*DATA)
    with pytest.raises(StatementError, match=r"kl_div\(y, .*'AA' at step 2 is -3"):
        model.reconcile(np.where(np.arange(21).reshape(3, 7) == 10, -3, BASE))
    with pytest.raises(BackendError, match="infeasible"):
        Prototype(lambda y, base: (ols(y, base), [y >= 1, y[:, 0] <= 2])).fit(TREE).reconcile(BASE)
