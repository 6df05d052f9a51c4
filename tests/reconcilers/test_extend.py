import cvxpy as cp
import numpy as np
import pytest
import sklearn.base
from support import TREE, TREE_S, assert_close, history

from recon_opt import ERM, BottomUp, IComb, MinT, MinTRegression, SparseG, compare_backends, load
from recon_opt.errors import IncoherenceWarning, OptionError, StatementError

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED
CONVEX = [
    IComb(None),
    IComb(lam=1.0, standardize="xy"),
    IComb("lasso", 1.0),
    IComb("elastic_net", 1.0, decay=0.95, anchor="ols"),
    ERM(),
    ERM("lasso", 1.0),
    MinT(),
    MinTRegression(),
    SparseG(lam=1.0),
    SparseG("lasso", lam=0.01),
]


def floor(B, S_perp):
    return 0.1 * cp.sum_squares(B), [B >= -0.02, B @ S_perp == 0]


@pytest.mark.parametrize("model", CONVEX, ids=repr)
def test_every_convex_method_agrees_with_clarabel(model):
    ours, theirs = (model.extend(floor).clone(backend=name).fit(*DATA, base=BASE) for name in ("auto", "clarabel"))
    assert (ours.report_.backend, theirs.report_.backend) == ("splitting", "clarabel")
    assert ours.report_.objective == pytest.approx(theirs.report_.objective, rel=1e-6)
    assert ours.report_.objective > model.clone().fit(*DATA, base=BASE).report_.objective
    assert_close(ours.reconcile(BASE), theirs.reconcile(BASE), 1e-4)
    assert [each.shape for each in ours.duals_] == [each.shape for each in theirs.duals_]


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_dual_values_are_the_objectives_slopes(backend):
    def fit(cap, total):
        model = IComb("lasso", 1.0, backend=backend, tol=1e-9)
        return model.extend(lambda B, S_perp: [cp.abs(B) <= cap, cp.sum(B[:, 0]) == total, B @ S_perp == 0]).fit(*DATA)

    model = fit(0.2, 1.0)
    caps, total, _ = model.duals_
    step = 1e-4
    assert caps.min() >= -1e-9
    assert (fit(0.2 + step, 1.0).report_.objective - model.report_.objective) / step == pytest.approx(-caps.sum(), 0.02)
    assert (fit(0.2, 1.0 + step).report_.objective - model.report_.objective) / step == pytest.approx(-total, 0.02)


def test_it_is_a_reconciler_like_any_other(tmp_path):
    base = IComb("lasso", grid=[100, 0.3, 1e-3], folds=4, n_jobs=1)
    model = sklearn.base.clone(base.extend(lambda B, S_perp: [B >= 0, B @ S_perp == 0])).fit(*DATA)
    assert model.coef_.min() == 0
    assert model.lam_ == model.params_["lam"] == 0.3
    assert not hasattr(base, "coef_")
    assert model.intervals(BASE).upper[95].shape == BASE.shape
    assert [point.coef.min() for point in model.path(*DATA)] == [0, 0, 0]
    model.save(tmp_path / "model.npz")
    assert_close(load(tmp_path / "model.npz").reconcile(BASE), model.reconcile(BASE))
    assert set(compare_backends(model, *DATA, backends=["splitting", "ecos"]).status) == {"optimal"}


def test_additions_chain_and_mint_keeps_its_constraint():
    model = MinT("ols").extend(lambda G: [G[:, 0] == 0]).extend(lambda G: G >= -0.1).fit(TREE)
    assert not model.G_[:, 0].any()
    assert model.G_.min() == pytest.approx(-0.1)
    assert_close(model.G_ @ TREE_S, np.eye(4))
    assert len(model.duals_) == 2


@pytest.mark.parametrize("method", [IComb(None, intercept=True, n_jobs=1), MinT()], ids=repr)
def test_an_additions_weight_is_tuned(method):
    def addition(B, weight):
        return weight / 2 * cp.sum_squares(B)

    model = method.extend(addition, tune={"weight": [1e4, 1e-1]}).fit(*DATA)
    assert model.validation_.scores.shape == (2,)
    assert model.params_ == model.validation_.candidates[np.argmin(model.validation_.scores)]
    assert_close(model.coef_, method.extend(lambda B: addition(B, model.params_["weight"])).fit(*DATA).coef_)


def test_an_addition_that_breaks_coherence_is_warned_of():
    with pytest.warns(IncoherenceWarning):
        IComb(lam=1.0).extend(lambda B: [B <= 0.1]).fit(*DATA)


@pytest.mark.parametrize(
    ("method", "addition", "error", "cause"),
    [
        (BottomUp(), floor, OptionError, "cannot be extended"),
        (IComb("subset", 1.0), floor, OptionError, "not convex"),
        (SparseG("parsimonious", lam=1.0), floor, OptionError, "not convex"),
        (MinT(), lambda G, lam: lam * cp.norm1(G), OptionError, "has no lam"),
        (IComb(None), lambda B, lam: lam * cp.norm1(B), OptionError, "has no lam"),
        (MinT(), lambda S: [], StatementError, "no argument B or G"),
        (MinT(), lambda G: None, StatementError, "must return"),
        (MinT(), lambda G: [cp.norm1(G) >= 1], StatementError, "not convex.*constraint 1"),
    ],
)
def test_bad_additions(method, addition, error, cause):
    with pytest.raises(error, match=cause):
        method.extend(addition).fit(*DATA, base=BASE)
