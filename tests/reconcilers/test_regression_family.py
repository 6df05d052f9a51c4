"""IComb's weights, anchors and horizons; ERM; and MinT as a regression."""

import numpy as np
import pytest
from support import TREE, TREE_S, assert_close, history, monthly, textbook_mint, textbook_ridge

from recon_opt import ERM, BottomUp, IComb, MinT, MinTRegression, ReconError, TopDown

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED
WEIGHTS = np.array([0.2, 1, 3, 1, 0.5, 2, 7])
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def intensity(x):
    x, T = x / np.sqrt((x**2).mean(axis=0)), len(x)
    r, off = x.T @ x / T, ~np.eye(x.shape[1], dtype=bool)
    return ((x[:, :, None] * x[:, None, :] - r) ** 2).sum(axis=0)[off].sum() / (T * (T - 1)) / (r[off] ** 2).sum()


def test_ridge_with_any_diagonal():
    expected = np.linalg.solve(FITTED.T @ FITTED + 40 * 2 * np.diag(WEIGHTS), FITTED.T @ ACTUAL)
    assert_close(IComb(lam=2, intercept=False, penalty_weights=WEIGHTS).fit(*DATA).coef_, expected)


@pytest.mark.parametrize("weights", [WEIGHTS, WEIGHTS * [0, 1, 1, 0, 1, 1, 1], 0 * WEIGHTS])
@pytest.mark.parametrize(
    ("penalty", "backend"),
    [("ridge", "auto"), ("lasso", "newton"), ("elastic_net", "newton"), ("lasso", "coordinate_descent")],
)
def test_weights_are_in_the_statement(penalty, backend, weights):
    fitted = FITTED[:, [0, 1, 1, 3, 4, 4, 6]]
    model = IComb(penalty, 1.5, "x", backend=backend, penalty_weights=weights, decay=0.9).fit(TREE, ACTUAL, fitted)
    assert model.report_.objective == pytest.approx(model.problem(TREE, ACTUAL, fitted).to_cvxpy().solve("CLARABEL"))
    forecasts = model.reconcile(fitted)
    model.backend = "clarabel"
    assert_close(model.fit(TREE, ACTUAL, fitted).reconcile(fitted), forecasts, 1e-5)


@pytest.mark.parametrize("penalty", ["lasso", "subset"])
def test_an_unpenalised_regressor_stays(penalty):
    model = IComb(penalty, 1e6, penalty_weights={"AB": 0}).fit(*DATA)
    assert model.kept_ == ["AB"]
    assert_close(model.reconcile(BASE), textbook_ridge(FITTED[:, [4]], ACTUAL, BASE[:, [4]], 0))
    assert "AB" in IComb(penalty, penalty_weights={"AB": 0}, folds=3).fit(*DATA).kept_


@pytest.mark.parametrize("penalty", [None, "ridge", "lasso", "subset"])
def test_whole_row_weights_are_repeated_rows(penalty):
    counts = np.arange(40) % 3
    weighted = IComb(penalty, 0.1, "xy", True, row_weights=counts).fit(*DATA)
    repeated = IComb(penalty, 0.1, "xy", True).fit(TREE, ACTUAL.repeat(counts, 0), FITTED.repeat(counts, 0))
    assert_close(weighted.reconcile(BASE), repeated.reconcile(BASE), 1e-7)


def test_decay_is_by_age():
    by_hand = IComb(lam=1, row_weights=0.9 ** np.arange(39, -1, -1)).fit(*DATA)
    assert_close(IComb(lam=1, decay=0.9).fit(*DATA).coef_, by_hand.coef_)


@pytest.mark.parametrize("standardize", ["none", "x"])
def test_the_shrinkage_rule(standardize):
    X, Y = FITTED - FITTED.mean(axis=0), ACTUAL - ACTUAL.mean(axis=0)
    s, model = intensity(X), IComb(lam="shrink", standardize=standardize).fit(*DATA)
    assert model.lam_ == pytest.approx(s / (1 - s))
    assert_close(model.coef_, np.linalg.solve((1 - s) * X.T @ X + s * np.diag(np.diag(X.T @ X)), (1 - s) * X.T @ Y))


@pytest.mark.parametrize(
    ("anchor", "model"), [("ols", MinT("ols")), ("shrink", MinT()), ("bottom_up", BottomUp()), (TopDown(), TopDown())]
)
def test_anchors(anchor, model):
    model.fit(*DATA)
    assert_close(IComb("lasso", 1e9, intercept=False, anchor=anchor).fit(*DATA).reconcile(BASE), model.reconcile(BASE))
    expected = model.reconcile(BASE) + textbook_ridge(FITTED, ACTUAL - model.reconcile(FITTED), BASE, 0.7)
    anchored = IComb(lam=0.7, anchor=anchor).fit(*DATA)
    assert_close(anchored.reconcile(BASE), expected)
    assert_close(BASE @ anchored.coef_ + anchored.intercept_, expected)


def test_the_random_walk_anchor():
    walk = ACTUAL[-1] + np.outer([1, 2, 3], np.diff(ACTUAL, axis=0).mean(axis=0))
    assert_close(IComb("lasso", 1e9, anchor="random_walk").fit(*DATA).reconcile(BASE), walk)
    step = textbook_ridge(FITTED[1:] - ACTUAL[:-1], np.diff(ACTUAL, axis=0), BASE[0] - ACTUAL[-1], 0.7)
    model = IComb(lam=0.7, anchor="random_walk").fit(*DATA)
    assert_close(model.reconcile(BASE)[0], ACTUAL[-1] + step)
    assert_close(model.reconcile(monthly(BASE)[::-1]), model.reconcile(BASE)[::-1])


def test_several_forecasts_some_series_and_outside_regressors():
    def inputs(values):
        return monthly(
            np.c_[values[:, [0, 3]], values[:, 0] + values[:, 5] ** 2, np.sin(values[:, 1])],
            ["Total", "AA", "Total by ARIMA", "price"],
        )

    model = IComb(lam=0.3).fit(TREE, monthly(ACTUAL), inputs(FITTED))
    forecasts = model.reconcile(inputs(BASE).iloc[:, ::-1])
    assert list(forecasts.columns) == TREE.names
    assert_close(forecasts, textbook_ridge(inputs(FITTED).to_numpy(), ACTUAL, inputs(BASE).to_numpy(), 0.3))
    wide = monthly(FITTED).assign(price=np.sin(FITTED[:, 1])).iloc[:, ::-1]
    anchored = IComb("lasso", 1e9, intercept=False, anchor="ols").fit(TREE, monthly(ACTUAL), wide)
    assert_close(anchored.reconcile(monthly(BASE).assign(price=1.0)), textbook_mint(TREE_S, np.eye(7), BASE))


def by_horizon():
    return {
        lead: monthly(history(seed=0)[1] + lead * np.random.default_rng(lead).normal(size=(40, 7)))[lead:]
        for lead in (1, 2, 3)
    }


@pytest.mark.parametrize("model", [IComb(lam=1.0), MinT(), ERM()], ids=repr)
def test_one_map_for_each_horizon(model):
    past = by_horizon()
    forecasts = model.fit(TREE, monthly(ACTUAL), past).reconcile(BASE)
    assert model.coef_.shape == (3, 7, 7)
    with pytest.raises(ReconError, match="fitted for 3 horizons"):
        model.reconcile(FITTED[:4])
    stacked = np.array([table.reindex(monthly(ACTUAL).index) for table in past.values()])
    assert_close(model.fit(TREE, ACTUAL, stacked).reconcile(BASE), forecasts)
    for lead, table in past.items():
        assert_close(model.fit(TREE, ACTUAL[lead:], table.to_numpy()).reconcile(BASE[lead - 1]), forecasts[lead - 1])


def test_validation_at_a_horizon_never_sees_the_future():
    X = by_horizon()[3].to_numpy()
    curve = IComb(grid=[1.0], folds=4).fit(TREE, monthly(ACTUAL), by_horizon()).validation_[2]
    Y = ACTUAL[3:]
    expected = [np.mean((textbook_ridge(X[: t - 2], Y[: t - 2], X[t], 1.0) - Y[t]) ** 2) for t in range(33, 37)]
    assert_close(curve.errors[:, 0], expected)


def test_an_anchor_is_refitted_in_each_fold():
    curve = IComb("lasso", intercept=False, grid=[1e9], folds=2, anchor="shrink").fit(*DATA).validation_
    errors = [MinT().fit(TREE, ACTUAL[:t], FITTED[:t]).reconcile(FITTED[t]) - ACTUAL[t] for t in (38, 39)]
    assert_close(curve.errors[:, 0], np.mean(np.square(errors), axis=1))


def test_erm_on_a_holdout_shorter_than_its_regressors():
    assert_close(ERM(holdout=5).fit(*DATA).G_, ACTUAL[-5:, 3:].T @ np.linalg.pinv(FITTED[-5:]).T)


def test_erm_lasso():
    model = ERM("lasso").fit(*DATA)
    pull = TREE_S.T @ (ACTUAL - model.reconcile(FITTED)).T @ FITTED / 40
    assert 0 < np.count_nonzero(model.G_) < 28
    assert_close(pull[model.G_ != 0], model.lam_ * np.sign(model.G_[model.G_ != 0]), 1e-5)
    assert np.abs(pull).max() <= model.lam_ * (1 + 1e-5)
    early = ERM("lasso", model.lam_).fit(TREE, ACTUAL[:27], FITTED[:27])
    assert model.validation_.scores.min() == pytest.approx(np.mean((early.reconcile(FITTED[27:]) - ACTUAL[27:]) ** 2))


def test_mint_as_a_regression():
    E = ACTUAL - FITTED
    assert_close(MinTRegression(0).fit(*DATA).reconcile(BASE), textbook_mint(TREE_S, E.T @ E, BASE))
    assert_close(MinTRegression(1e15).fit(*DATA).reconcile(BASE), BASE[:, 3:] @ TREE_S.T)
    Z, s = FITTED @ TREE.S_perp, intensity(FITTED @ TREE.S_perp)
    Psi = np.linalg.solve((1 - s) * Z.T @ Z + s * np.diag(np.diag(Z.T @ Z)), (1 - s) * Z.T @ E[:, 3:])
    assert_close(MinTRegression().fit(*DATA).reconcile(BASE)[:, 3:], BASE[:, 3:] + BASE @ TREE.S_perp @ Psi)
    assert_close(MinTRegression("cv").fit(*DATA).G_ @ TREE_S, np.eye(4))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (IComb(penalty_weights=[1, 2]), "7 numbers, one for each regressor"),
        (IComb(penalty_weights={"C": 1}), "names 'C'"),
        (IComb(row_weights=-np.ones(40)), "none of them negative"),
        (IComb(row_weights=np.arange(40) > 35), "all zero in the first"),
        (IComb(decay=1.5), "decay must be"),
        (IComb(anchor="walk"), "Unknown anchor"),
        (IComb(anchor=TopDown("forecast_proportions")), "cannot be an anchor"),
        (IComb("lasso", "shrink"), "rule for ridge"),
        (ERM(holdout=41), "only 40"),
        (ERM("ridge"), "Unknown penalty"),
    ],
)
def test_bad_options(model, cause):
    with pytest.raises(ReconError, match=cause):
        model.fit(*DATA)
