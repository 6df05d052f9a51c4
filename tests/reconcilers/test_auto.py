import numpy as np
import pandas as pd
import pytest
from support import TREE, assert_close, history, monthly

from recon_opt import Auto, MinT
from recon_opt.core.reconciler import rolling_errors
from recon_opt.data.history import History
from recon_opt.proofs_check import coherence_residual
from recon_opt.reconcilers.auto import _CentralRidge
from recon_opt.solvers.numerics import linalg
from recon_opt.tuning.auto_weights import Evidence

ACTUAL, FITTED, BASE = history(periods=60)


def test_without_past_forecasts_it_is_ols():
    model = Auto().fit(TREE, ACTUAL)
    assert model.weights_ == {"OLS": 1.0}
    assert_close(model.reconcile(BASE), MinT("ols").fit(TREE).reconcile(BASE))


def test_a_short_history_gives_mint():
    model = Auto().fit(TREE, ACTUAL[:24], FITTED[:24])
    assert "history is short" in model.choice_
    assert_close(model.reconcile(BASE), MinT().fit(TREE, ACTUAL[:24], FITTED[:24]).reconcile(BASE))


def test_ideal_forecasts_are_left_alone():
    model = Auto().fit(TREE, ACTUAL, np.tile(TREE.aggregate([20, 20, 20, 20]), (60, 1)))
    assert "add up already" in model.choice_
    assert_close(model.reconcile(ACTUAL), ACTUAL)


@pytest.mark.parametrize(
    ("evidence", "mint_ols_icomb", "why"),
    [
        (Evidence(150, 200, 0.95, 1.0, 1.0), (0, 0, 1), "100% IComb"),
        (Evidence(150, 60, 0.95, 1.0, 1.0), (0.3, 0.3, 0.4), "series are few"),
        (Evidence(150, 3, 0.95, 1.0, 1.0), (1 / 3, 1 / 3, 1 / 3), "series are few"),
        (Evidence(72, 200, 0.95, 1.0, 1.0), (0.25, 0.25, 0.5), "history is short"),
        (Evidence(150, 200, 1.0, 1.0, 1.0), (0.5, 0.5, 0), "add up already"),
        (Evidence(150, 200, 0.95, 1.0, 1.5), (0.5, 0.5, 0), "worse in validation"),
        (Evidence(150, 200, 0.95, 0.5, 1.0), (1, 0, 0), "MinT fits well"),
        (Evidence(150, 200, 0.95, 0.5, 0.9), (0.5, 0, 0.5), "MinT fits well"),
    ],
)
def test_the_rule(evidence, mint_ols_icomb, why):
    assert tuple(evidence.weights().values()) == pytest.approx(mint_ols_icomb)
    assert why in evidence.choice()


def test_without_icomb_it_is_the_mean_of_projections_that_it_reports():
    fitted = TREE.aggregate(FITTED[:, TREE.bottom])
    model = Auto().fit(TREE, ACTUAL, fitted)
    assert model.weights_ == {"MinT": 0.5, "OLS": 0.5}
    mint, ols = (MinT(each).fit(TREE, ACTUAL, fitted).reconcile(BASE) for each in ("shrink", "ols"))
    assert_close(model.reconcile(BASE), (mint + ols) / 2)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("lead", [1, 3])
def test_its_shortcut_to_the_ridges_errors_is_exact(large, lead, monkeypatch):
    regressors = np.c_[FITTED, 20 + np.random.default_rng(0).normal(size=(60, 130))]
    past = History(TREE, ACTUAL, pd.DataFrame(regressors, columns=[*TREE.names, *map(str, range(130))]), lead=lead)
    ridge = _CentralRidge(lam=2.0, intercept=False, decay=0.9, anchor="ols")
    expected = rolling_errors(ridge, past, 20, 10)
    monkeypatch.setattr(linalg, "_LARGE", 0 if large else np.inf)
    assert_close(ridge._rolling_errors(ridge._design(past), 2.0, np.arange(40, 60)), expected, 1e-7)


def test_further_regressors_go_to_icomb_only():
    fitted, base = (monthly(values).assign(other=values[:, 0] ** 2).iloc[:, ::-1] for values in (FITTED[:20], BASE))
    model = Auto().fit(TREE, monthly(ACTUAL[:20]), fitted)
    assert_close(model.reconcile(base)[TREE.names], Auto().fit(TREE, ACTUAL[:20], FITTED[:20]).reconcile(BASE))
    assert (model.intervals(base).upper[80] > model.reconcile(base)).all(axis=None)


def test_on_tourism_it_mixes_and_beats_the_base_and_mint(study):
    hierarchy, squares, shares = study["hierarchy"], [], []
    for origin in range(0, 133, 22):
        past, base = (study["actual"][origin : origin + 120], study["fitted"][origin]), study["forecasts"][origin]
        model = Auto().fit(hierarchy, *past)
        assert sum(model.weights_.values()) == pytest.approx(1)
        assert coherence_residual(hierarchy, np.vstack([model.coef_, model.intercept_])) < 1e-9
        forecasts = base, MinT().fit(hierarchy, *past).reconcile(base), model.reconcile(base)
        squares.append([np.mean((each - study["actual"][origin + 120 : origin + 132]) ** 2) for each in forecasts])
        shares.append(sum(weight for name, weight in model.weights_.items() if name.startswith("ridge")))
    base, mint, auto = pd.DataFrame(squares).mean()
    assert auto < 0.95 * min(base, mint)
    assert 0.5 < np.median(shares) < 1
