import numpy as np
import pandas as pd
import pytest
from support import TREE, assert_close, history, textbook_ridge

from recon_opt import IComb
from recon_opt.errors import DataError, OptionError

ACTUAL, FITTED, BASE = history()
PENALTIES = [None, "ridge", "lasso", "elastic_net"]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("standardize", ["none", "x", "xy"])
def test_ridge_is_the_textbook_formula(standardize, intercept):
    model = IComb("ridge", 0.3, standardize, intercept).fit(TREE, ACTUAL, FITTED)
    expected = textbook_ridge(FITTED, ACTUAL, BASE, 0.3, standardize, intercept)
    assert_close(model.reconcile(BASE), expected)
    assert_close(BASE @ model.coef_ + model.intercept_, expected)
    assert (model.lam_, model.validation_) == (0.3, None)


@pytest.mark.parametrize("backend", ["auto", "osqp", "clarabel"])
def test_no_penalty_is_minimum_norm_least_squares_without_intercept(backend):
    model = IComb(penalty=None, backend=backend).fit(TREE, ACTUAL[:5], FITTED[:5])
    assert_close(model.coef_, np.linalg.pinv(FITTED[:5]) @ ACTUAL[:5], 1e-6)
    assert not model.intercept_.any()
    assert model.lam_ == 0


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_least_squares_with_an_intercept_ignores_a_large_shift():
    plain = IComb(None, intercept=True).fit(TREE, ACTUAL[:5], FITTED[:5])
    assert_close(IComb(None, intercept=True).fit(TREE, ACTUAL[:5], FITTED[:5] + 1e7).coef_, plain.coef_, 1e-6)


@pytest.mark.parametrize("k", [1, 3, 60])
def test_any_number_of_regressors(k):
    mix = np.random.default_rng(0).normal(size=(7, k))
    model = IComb(lam=0.1).fit(TREE, ACTUAL, FITTED @ mix)
    assert model.coef_.shape == (k, 7)
    assert_close(model.reconcile(BASE @ mix), textbook_ridge(FITTED @ mix, ACTUAL, BASE @ mix, 0.1))


def test_named_regressors_are_matched_by_label():
    fitted, base = (pd.DataFrame(A[:, :3], columns=["ets", "arima", "price"]) for A in (FITTED, BASE))
    model = IComb("lasso", 0.1).fit(TREE, ACTUAL, fitted)
    result = model.reconcile(base[["price", "ets", "arima"]])
    assert list(result.columns) == TREE.names
    assert_close(result, model.reconcile(BASE[:, :3]))
    assert model.kept_ == ["ets", "arima", "price"]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("standardize", ["none", "xy"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_constant_regressor_gets_a_zero_row(penalty, standardize, intercept):
    model = IComb(penalty, 0.01, standardize, intercept)
    expected = model.fit(TREE, ACTUAL, FITTED).coef_
    assert_close(model.fit(TREE, ACTUAL, np.c_[np.full(40, 0.1), FITTED]).coef_, np.r_[np.zeros((1, 7)), expected])


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_constant_response_keeps_its_column(penalty):
    actual = TREE.aggregate(np.c_[ACTUAL[:, 3:6], np.full(40, 7.0)])
    forecasts = IComb(penalty, 0.01, "xy", True).fit(TREE, actual, FITTED).reconcile(BASE)
    assert_close(forecasts[:, 6], [7, 7, 7])
    assert TREE.incoherence(forecasts) < 1e-11


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_only_constant_regressors_give_the_mean():
    model = IComb("lasso").fit(TREE, ACTUAL, np.ones((40, 7)))
    assert_close(model.reconcile(BASE[0]), ACTUAL.mean(axis=0))
    assert model.kept_ == []


def test_the_path_holds_the_fit_at_each_lam_and_leaves_the_model_alone():
    model = IComb("lasso", standardize="xy")
    path = model.path(TREE, ACTUAL, FITTED)
    assert not hasattr(model, "coef_")
    assert not path[0].coef.round(12).any()
    for point in path[10::30]:
        single = IComb("lasso", point.lam, "xy").fit(TREE, ACTUAL, FITTED)
        assert_close(point.coef, single.coef_, 1e-6)
        assert_close(point.intercept, single.intercept_, 1e-6)
        assert point.report.objective == pytest.approx(single.report_.objective)


@pytest.mark.parametrize(("penalty", "solver"), [(None, "OSQP"), ("ridge", "OSQP"), ("lasso", "ECOS")])
def test_the_problem_is_the_one_that_fit_solves(penalty, solver):
    model = IComb(penalty)
    statement = model.problem(TREE, ACTUAL, FITTED).to_cvxpy()
    assert statement.solve(solver=solver) == pytest.approx(model.fit(TREE, ACTUAL, FITTED).report_.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("penalty", "l1"),
        ("penalty", ["ridge"]),
        ("lam", -1),
        ("lam", np.inf),
        ("lam", np.nan),
        ("lam", "auto"),
        ("lam", [1, 2]),
        ("standardize", True),
        ("intercept", "no"),
        ("backend", "fast"),
        ("l1_ratio", 1.5),
        ("grid", "glmnet"),
        ("rule", "2se"),
        ("folds", 1),
        ("folds", 2.5),
        ("tol", 0),
        ("n_jobs", 0),
    ],
)
def test_a_bad_option_is_named(option, value):
    model = IComb(**{"penalty": "elastic_net", option: value})
    with pytest.raises(OptionError, match=option):
        model.fit(TREE, ACTUAL, FITTED)


@pytest.mark.parametrize(("periods", "options"), [(4, {}), (10, {"folds": 8}), (1, {"lam": 1.0})])
def test_too_short_a_history(periods, options):
    with pytest.raises(DataError, match="history is too short"):
        IComb(**options).fit(TREE, ACTUAL[:periods], FITTED[:periods])
