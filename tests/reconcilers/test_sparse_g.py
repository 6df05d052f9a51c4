import numpy as np
import pandas as pd
import pytest
from support import TREE, TREE_S, assert_close, history

from recon_opt import Hierarchy, IComb, MinT, ReconError, SparseG

ACTUAL, FITTED, BASE = history(periods=60)
DATA = TREE, ACTUAL, FITTED
UNBIASED = ["subset", "lasso", "parsimonious"]


@pytest.mark.parametrize("method", UNBIASED)
def test_without_a_penalty_it_is_mint(method):
    assert_close(SparseG(method, lam=0, ridge=0).fit(*DATA, base=BASE).coef_, MinT().fit(*DATA).coef_)


def test_without_a_penalty_the_empirical_lasso_is_emintu():
    assert_close(SparseG(lam=0).fit(*DATA).coef_, IComb(None).fit(*DATA).coef_)


@pytest.mark.parametrize("method", UNBIASED)
def test_a_spoiled_series_is_dropped_and_gs_is_the_identity(method):
    spoil = [1, 1.5, 1, 1, 1, 1, 1]
    model = SparseG(method, "ols").fit(TREE, ACTUAL, FITTED * spoil, base=BASE * spoil)
    assert_close(model.G_ @ TREE_S, np.eye(4))
    assert model.kept_ == [name for name, column in zip(TREE.names, model.G_.T, strict=True) if column.any()]
    assert np.abs(model.G_[:, 1]).max() < 0.1 if method == "lasso" else "A" not in model.kept_
    assert np.linalg.matrix_rank(TREE_S[model.G_.any(axis=0)]) == 4


def test_the_empirical_lasso_is_tuned_as_published():
    months = pd.period_range("2015-01", periods=60, freq="M")
    model = SparseG().fit(TREE, *(pd.DataFrame(A, months, TREE.names) for A in (ACTUAL, FITTED)))
    w = 1 / np.linalg.norm(np.linalg.pinv(TREE_S), axis=0)
    largest = np.max(np.linalg.norm(TREE_S.T @ ACTUAL.T @ FITTED, axis=0) / (60 * w))
    lams = np.append(largest * 10 ** (-4 * np.arange(20) / 19), 0)
    early = (SparseG(lam=lam).fit(TREE, ACTUAL[:48], FITTED[:48]) for lam in lams)
    scores = [np.mean((each.reconcile(FITTED[48:]) - ACTUAL[48:]) ** 2) for each in early]
    assert_close(model.validation_.scores, scores, 1e-6)
    assert model.lam_ == pytest.approx(lams[np.argmin(scores)])
    assert_close(model.coef_, SparseG(lam=model.lam_).fit(*DATA).coef_)
    assert len(SparseG().fit(*DATA).validation_.errors) == 6


def test_subset_is_tuned_on_both_grids():
    model = SparseG("subset", "ols", grid="paper", holdout=12).fit(*DATA, base=BASE)

    def score(lam, ridge):
        fixed = SparseG("subset", "ols", lam, ridge).fit(TREE, base=BASE)
        return np.mean((fixed.reconcile(FITTED[-12:]) - ACTUAL[-12:]) ** 2)

    best = min(score(lam, ridge) for lam in model.validation_.lams for ridge in (0, 0.01, 0.1, 1, 10, 100))
    assert score(model.lam_, model.ridge_) == pytest.approx(best)


def test_bad_input():
    with pytest.raises(ReconError, match="base=base"):
        SparseG("subset").fit(*DATA)
    with pytest.raises(ReconError, match="Did you mean 'lasso'"):
        SparseG("laso").fit(*DATA)
    with pytest.raises(ReconError, match="holdout of 60"):
        SparseG(holdout=60).fit(*DATA)
    twins = Hierarchy.from_summing_matrix([[1], [1]], ["parent", "child"])
    with pytest.raises(ReconError, match="'parent', 'child' are linearly dependent"):
        SparseG("lasso", "sample").fit(twins, ACTUAL[:, [0, 0]], FITTED[:, [0, 0]], base=[1, 2])


@pytest.mark.parametrize("method", ["empirical_lasso", *UNBIASED])
def test_on_tourism(study, method):
    hierarchy = study["hierarchy"]
    model = SparseG(method, season=12).fit(
        hierarchy, study["actual"][:120], study["fitted"][0], base=study["forecasts"][0]
    )
    assert 0 < len(model.kept_) < 112
    assert model.report_.status == ("optimal" if "lasso" in method else "local_optimum")
    if method in UNBIASED:
        assert_close(model.G_ @ hierarchy.S, np.eye(77))


def test_the_empirical_lasso_drops_a_series_that_is_pinned_to_zero():
    hierarchy = Hierarchy.from_constraints([[1, -1, -1, 0], [0, 0, 0, 1]])
    random = np.random.default_rng(0)
    actual = hierarchy.aggregate(random.normal(5, 1, (30, 2)))
    fitted = actual + random.normal(size=actual.shape)
    expected = SparseG(lam=0.1).fit(Hierarchy.from_constraints([[1, -1, -1]]), actual[:, :3], fitted[:, :3]).coef_
    assert_close(SparseG(lam=0.1).fit(hierarchy, actual, fitted).coef_, np.pad(expected, (0, 1)), 1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_newton_stops_at_its_tolerance_in_any_units(unit):
    report = SparseG(lam=unit**2).fit(TREE, unit * ACTUAL, unit * FITTED).report_
    assert report.status == "optimal"
    assert report.iterations == pytest.approx(SparseG(lam=1.0).fit(*DATA).report_.iterations, abs=2)
    assert report.iterations < 100
