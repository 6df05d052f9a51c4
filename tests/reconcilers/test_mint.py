import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import PAIR, TREE, TREE_S, assert_close, history, textbook_mint

from recon_opt import Hierarchy, MinT
from recon_opt.errors import DataError, OptionError, TooLargeError, ZeroVarianceWarning
from recon_opt.solvers import Covariance
from recon_opt.solvers.mint import projection, weighted

ACTUAL, FITTED, BASE = history()
E = ACTUAL - FITTED
SAMPLE = E.T @ E / len(E)
forms = pytest.mark.parametrize("form", ["constraint", "structural"])


def shrunk(E):
    """The intensity summed pair by pair, as it is defined."""
    T, W = len(E), E.T @ E / len(E)
    x = E / np.sqrt(np.diag(W))
    r, off = x.T @ x / T, ~np.eye(len(W), dtype=bool)
    spread = ((x[:, :, None] * x[:, None, :] - r) ** 2).sum(axis=0) / (T * (T - 1))
    intensity = np.clip(spread[off].sum() / (r[off] ** 2).sum(), 0, 1)
    return intensity * np.diag(np.diag(W)) + (1 - intensity) * W


@forms
@pytest.mark.parametrize(
    ("covariance", "W"),
    [
        ("ols", np.eye(7)),
        ("wls_struct", np.diag([4, 2, 2, 1, 1, 1, 1])),
        ("wls_var", np.diag(np.diag(SAMPLE))),
        ("sample", SAMPLE),
        ("shrink", shrunk(E)),
        (SAMPLE, SAMPLE),
        (SAMPLE.tolist(), SAMPLE),
        (sparse.csr_array(SAMPLE), SAMPLE),
        (sparse.diags_array(np.arange(1.0, 8)), np.diag(np.arange(1, 8))),
        (np.arange(1, 8), np.diag(np.arange(1, 8))),
        (pd.DataFrame(SAMPLE, TREE.names, TREE.names).iloc[::-1, [3, 0, 5, 2, 6, 1, 4]], SAMPLE),
    ],
)
def test_the_textbook_formula(covariance, W, form):
    model = MinT(covariance, form).fit(TREE, ACTUAL, FITTED)
    assert_close(model.reconcile(BASE), textbook_mint(TREE_S, W, BASE))
    assert_close(model.coef_, textbook_mint(TREE_S, W, np.eye(7)))
    assert model.report_.objective == pytest.approx(np.trace(model.coef_.T @ W @ model.coef_))


def test_ols_needs_no_history_and_has_the_papers_weights():
    assert_close(3 * MinT("ols").fit(PAIR).coef_, [[2, 1, 1], [1, 2, -1], [1, -1, 2]])


def test_shrinkage_with_fewer_periods_than_series():
    assert_close(MinT().fit(TREE, ACTUAL[:5], FITTED[:5]).reconcile(BASE), textbook_mint(TREE_S, shrunk(E[:5]), BASE))


def test_centring_removes_each_series_bias():
    model = MinT(center=True).fit(TREE, ACTUAL, FITTED + np.arange(7))
    assert_close(model.reconcile(BASE), textbook_mint(TREE_S, shrunk(E - E.mean(axis=0)), BASE))


@forms
@pytest.mark.parametrize("covariance", ["wls_var", "sample", "shrink"])
def test_a_series_that_is_always_zero_keeps_its_base_forecast(covariance, form):
    actual = PAIR.aggregate(np.c_[ACTUAL[:, 3], np.zeros(40)])
    with pytest.warns(ZeroVarianceWarning, match="'B'"):
        model = MinT(covariance, form).fit(PAIR, actual, actual + E[:, :3] * [1, 1, 0])
    total, a, b = model.reconcile([10, 4, 0.5])
    assert (b, total) == pytest.approx((0.5, a + b))


@forms
def test_a_duplicate_series_makes_the_sample_covariance_singular_but_the_answer_unique(form):
    series = [0, 1, 2, 3, 4, 5, 6, 6]
    hierarchy = Hierarchy.from_summing_matrix(TREE_S[series])
    expected = textbook_mint(TREE_S, SAMPLE, BASE)[:, series]
    for covariance in ("sample", SAMPLE[series][:, series]):
        model = MinT(covariance, form).fit(hierarchy, ACTUAL[:, series], FITTED[:, series])
        assert_close(model.reconcile(BASE[:, series]), expected)
        # Copies that disagree count as their mean.
        assert_close(model.reconcile(BASE[:, series] + np.array([0, 0, 0, 0, 0, 0, 1, -1])), expected)


def test_fewer_periods_than_constraints():
    with pytest.raises(DataError, match=r"fewer periods \(2\) than constraints \(3\).*shrink"):
        MinT("sample").fit(TREE, ACTUAL[:2], FITTED[:2])


def test_residuals_are_needed():
    with pytest.raises(DataError, match=r"no fitted values.*backtest forecasts.*W itself"):
        MinT().fit(TREE, ACTUAL)


@pytest.mark.parametrize(
    ("W", "cause"),
    [
        (np.eye(2), "3 series"),
        (np.ones((2, 3)), "must be 3 × 3"),
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "not symmetric.*'Total' and 'A'"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "not positive semidefinite"),
        ([1, -1, 1], "'A' a negative variance"),
        ([1, 1, np.inf], "infinite value for series 'B'"),
    ],
)
def test_a_bad_covariance(W, cause):
    with pytest.raises(DataError, match=cause):
        MinT(W).fit(PAIR)


@pytest.mark.parametrize(
    ("option", "value"), [("covariance", "shr"), ("covariance", 3), ("form", "zero"), ("center", "yes")]
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(OptionError, match=option):
        MinT(**{option: value}).fit(TREE, ACTUAL, FITTED)


@pytest.fixture(scope="module")
def large():
    leaf = np.arange(200_000)
    return Hierarchy.from_keys(pd.DataFrame({"a": leaf // 5000, "b": leaf // 50, "c": leaf}), "a/b/c")


@forms
def test_200_000_series_stay_sparse(large, form):
    actual, fitted, base = history(large, periods=6)
    tracemalloc.start()
    model = MinT("shrink", form).fit(large, actual, fitted)
    forecasts = model.reconcile(base)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    assert model.report_.gap < 1e-10
    assert large.incoherence(forecasts) < 1e-10 * forecasts.max()


def test_dense_requests_on_200_000_series_are_refused(large):
    with pytest.raises(TooLargeError, match="backend='closed_form'"):
        MinT("ols", backend="osqp").fit(large)
    with pytest.raises(TooLargeError, match=r"reconcile\(\) works without it"):
        _ = MinT("ols").fit(large).coef_


@forms
@pytest.mark.parametrize("weight", [2e-4, 5e-3])
def test_a_nearly_singular_covariance_keeps_its_digits(form, weight):
    W = Covariance(np.diag(SAMPLE), weight, E * np.sqrt((1 - weight) / len(E)))
    assert_close(MinT(W, form).fit(TREE).reconcile(BASE), textbook_mint(TREE_S, W.dense(), BASE), 3e-14)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ZeroVarianceWarning")
@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_a_family_without_any_errors_is_free_of_units(unit):
    variances = np.array([float(not name.startswith("A")) for name in TREE.names])
    assert_close(MinT(variances * unit**2).fit(TREE).reconcile(BASE), MinT(variances).fit(TREE).reconcile(BASE))


@forms
def test_each_form_factors_its_own_matrix(form):
    expected = weighted.ByStructure if form == "structural" else weighted.ByConstraints
    assert isinstance(projection.factorise(MinT("ols", form).problem(TREE)).weighted, expected)
