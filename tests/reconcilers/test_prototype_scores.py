"""What a statement is tuned by, and what its coefficients stand for."""

import cvxpy as cp
import numpy as np
import pytest
from support import TREE, TREE_S, assert_close, history

from recon_opt import IComb, Prototype
from recon_opt.errors import OptionError, StandardizationWarning

ACTUAL, FITTED, BASE = history()
OLS = np.linalg.pinv(TREE_S)
GRID = [10.0, 0.1, 0.001]
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def pinball(G, c, X, Y, lam):
    R = Y - X @ G.T @ TREE_S.T - c[None, :]
    return cp.sum(cp.maximum(0.9 * R, -0.1 * R)) / len(Y) + lam * cp.sum_squares(G - OLS)


def with_slack(G, c, X, Y, lam):
    R = Y - X @ G.T @ TREE_S.T - c[None, :]
    U = cp.Variable(Y.shape)
    size = cp.Variable()
    return cp.sum(U) / len(Y) + lam * size, [U >= 0.9 * R, U >= -0.1 * R, cp.sum_squares(G - OLS) <= size]


def held_out_errors(lam):
    fits = {t: Prototype(pinball, lam).fit(TREE, ACTUAL[:t], FITTED[:t]) for t in (38, 39)}
    return np.array([ACTUAL[t] - fit.reconcile(FITTED[t]) for t, fit in fits.items()])


@pytest.mark.parametrize(
    "model",
    [
        Prototype(pinball, grid=GRID),
        Prototype(lambda G, c, X, Y, w: pinball(G, c, X, Y, w), tune={"w": GRID}),
        Prototype(with_slack, grid=GRID),
    ],
    ids=["lam", "tune", "slack"],
)
def test_an_asymmetric_loss_is_scored_without_its_penalty(model):
    errors = np.array([held_out_errors(lam) for lam in GRID])
    expected = np.maximum(0.9 * errors, -0.1 * errors).sum(axis=2).mean(axis=1)
    assert_close(model.clone(folds=2, n_jobs=1).fit(TREE, ACTUAL, FITTED).validation_.scores, expected, 2e-3)


def test_the_user_may_name_the_score():
    model = Prototype(pinball, grid=GRID, folds=2, n_jobs=1, score=lambda errors: abs(errors[0]))
    expected = [np.abs(held_out_errors(lam)[:, 0]).mean() for lam in GRID]
    assert_close(model.fit(TREE, ACTUAL, FITTED).validation_.scores, expected, 2e-3)


@pytest.mark.parametrize("score", ["mae", np.abs, lambda errors: np.nan])
def test_a_score_that_gives_no_number_is_refused(score):
    with pytest.raises(OptionError, match="score must be a function from one period's errors to one number"):
        Prototype(pinball, grid=GRID, folds=2, n_jobs=1, score=score).fit(TREE, ACTUAL, FITTED)


def unbiased(G, X, Y, S):
    return cp.sum_squares(Y - X @ G.T @ S.T) / len(Y) + cp.sum_squares(G), [G @ S == np.eye(4)]


@pytest.mark.parametrize("standardize", ["x", "xy"])
def test_a_constraint_that_holds_only_when_standardised_gets_a_warning(standardize):
    extended = IComb(lam=1.0, standardize=standardize).extend(
        lambda B, G, S, S_perp: [G @ S == np.eye(4), B @ S_perp == 0]
    )
    for model in (Prototype(unbiased, standardize=standardize), extended):
        with pytest.warns(StandardizationWarning, match="holds the coefficients of the standardised data"):
            model.fit(TREE, ACTUAL, FITTED)
        assert np.abs(model.G_ @ TREE_S - np.eye(4)).max() > 0.01


def test_a_constraint_that_survives_the_change_of_units_gets_none():
    model = Prototype(lambda G, X, Y, S: (unbiased(G, X, Y, S)[0], [G >= 0]), standardize="xy")
    assert model.fit(TREE, ACTUAL, FITTED).G_.min() > -1e-9
    assert_close(Prototype(unbiased).fit(TREE, ACTUAL, FITTED).G_ @ TREE_S, np.eye(4), 1e-7)


def test_few_folds_do_not_leave_intervals_with_few_errors():
    few, usual = (IComb(lam=1.0, folds=folds).fit(TREE, ACTUAL, FITTED) for folds in (4, None))
    assert_close(few.quantiles(BASE, [0.9])[0.9], usual.quantiles(BASE, [0.9])[0.9])
