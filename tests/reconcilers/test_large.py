"""The routes for large hierarchies give what the plain ones give, and never form a square matrix."""

import subprocess
import sys
import tracemalloc
from copy import copy

import numpy as np
import pandas as pd
import pytest
from support import assert_close

from recon_opt import Auto, Hierarchy, IComb, MinT
from recon_opt.fitting.preparation import moments_by_fold
from recon_opt.reconcilers.base import design
from recon_opt.solvers.bounds import normal_equations
from recon_opt.solvers.mint import staged
from recon_opt.solvers.numerics import linalg

# The histories repeat the total's fitted values for another series, to make two columns alike.
pytestmark = pytest.mark.filterwarnings(
    *(f"ignore::recon_opt.errors.{kind}Warning" for kind in ("GridEdge", "Outlier", "UnusualForecast"))
)


def wide_history(groups, T):
    hierarchy = Hierarchy.from_keys(
        pd.MultiIndex.from_product([range(groups), range(20)], names=["a", "b"]).to_frame(), "a * b"
    )
    random = np.random.default_rng(0)
    actual = hierarchy.aggregate(
        50 + random.normal(size=(T, 3)) @ random.normal(size=(3, 20 * groups)) + random.normal(size=(T, 20 * groups))
    )
    fitted = actual + random.normal(size=actual.shape)
    fitted[: T - 4, -1], fitted[:, 1] = 50.0, fitted[:, 0]
    return hierarchy, actual, fitted


@pytest.mark.parametrize(
    "model",
    [
        IComb(),
        IComb(intercept=False, decay=0.9, anchor="ols"),
        IComb(standardize="x", penalty_weights={"Total": 3}),
        IComb(standardize="xy"),
        IComb("lasso", folds=2, grid=[300, 30, 3]),
    ],
    ids=repr,
)
def test_gram_routes_equal_the_plain_ones(model, monkeypatch):
    data = wide_history(50, 24)
    scores, forecasts = model.fit(*data).validation_.scores, model.reconcile(data[2])
    monkeypatch.setattr(linalg, "_LARGE", 0)
    assert_close(model.fit(*data).validation_.scores, scores, 1e-6)
    assert_close(model.reconcile(data[2]), forecasts, 1e-7)
    assert_close(data[2] @ model.coef_ + model.intercept_, forecasts, 1e-7)


def test_a_path_can_end_at_a_number_of_series():
    data = wide_history(50, 24)
    path = IComb("lasso").path(*data, max_kept=15)
    kept = [point.coef.any(axis=1).sum() for point in path[-2:]]
    assert kept[0] < 15 <= kept[1]
    assert_close(
        path[-1].apply(data[2]), IComb("lasso", path[-1].lam, backend="newton").fit(*data).reconcile(data[2]), 1e-7
    )


@pytest.mark.parametrize("model", [MinT(), IComb(folds=3), IComb("lasso", 30.0), Auto()], ids=repr)
def test_memory_stays_far_below_one_square_matrix(model):
    model.fit(*wide_history(2, 30))
    hierarchy, actual, fitted = wide_history(500, 30)
    tracemalloc.start()
    try:
        model.fit(hierarchy, actual, fitted).reconcile(fitted[:2], nonnegative=True)
        assert tracemalloc.get_traced_memory()[1] < 0.1 * 8 * hierarchy.n_series**2
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_requests_past_a_memory_cap_are_refused():
    script = """
import resource, numpy as np, pandas as pd, psutil
from recon_opt import *
h = Hierarchy.from_keys(pd.DataFrame({"a": range(20_000)}), "a")
y = np.broadcast_to(h.aggregate(np.ones(20_000)), (2_000, 20_001))
small = MinT("ols").fit(h, y[:9], y[:9] + 1)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, -1))
for work in (MinT().fit, IComb().fit, lambda *_: small.coef_, lambda *_: small.sample(y[:12]),
             lambda *_: SparseG("lasso").fit(h, y[:9], y[:9], base=y[0])):
    try:
        work(h, y, y)
    except ReconError as error:
        print(error)
"""
    lines = subprocess.run(
        [sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert len(lines) == 5
    assert all("GB of memory and" in line and not line.endswith("is free.") for line in lines)


# Strictly convex: with so many standardised regressors the lasso has many optima, which predict differently.
@pytest.mark.parametrize(
    "model", [IComb(folds=3), IComb("elastic_net", standardize="x", folds=2, grid=[1, 0.3], tol=1e-10)], ids=repr
)
def test_validation_on_rotated_actuals_equals_the_plain_one(model, monkeypatch):
    data = wide_history(50, 12)
    rotated = copy(model).fit(*data).validation_.errors
    monkeypatch.setattr(design, "_MANY_SERIES", np.inf)
    assert rotated == pytest.approx(copy(model).fit(*data).validation_.errors, rel=1e-4)


@pytest.mark.parametrize("standardize", ["x", "xy"])
@pytest.mark.parametrize(
    "options",
    [{}, {"intercept": False}, {"decay": 0.7}, {"window": 6}, {"anchor": "ols"}, {"anchor": "random_walk"}],
    ids=str,
)
def test_a_standardised_ridge_on_compressed_folds_equals_the_plain_one(standardize, options, monkeypatch):
    hierarchy, actual, fitted = wide_history(50, 24)
    fitted[:10, 5] += 1e4  # so that a late window lies far from the overall mean
    fitted[:, 6] = 0.1
    model = IComb(standardize=standardize, **options)
    monkeypatch.setattr(design, "_MANY_SERIES", np.inf)
    plain = model.clone().fit(hierarchy, actual, fitted)
    widths = []
    factor = design.scaled_row_factor
    monkeypatch.setattr(design, "scaled_row_factor", lambda *given: widths.append((L := factor(*given)).shape[1]) or L)
    monkeypatch.setattr(linalg, "_LARGE", 0)
    model.fit(hierarchy, actual, fitted)
    assert len(widths) == len(plain.validation_.errors)
    assert max(widths) <= 24
    assert model.validation_.errors == pytest.approx(plain.validation_.errors, rel=1e-6)
    assert model.lam_ == pytest.approx(plain.lam_)


def crossed_history(T):
    keys = pd.MultiIndex.from_product([range(3), range(70), range(2), range(3)], names=list("abcd")).to_frame()
    hierarchy = Hierarchy.from_keys(keys, "a/b * c/d")
    random = np.random.default_rng(0)
    actual = hierarchy.aggregate(random.poisson(random.lognormal(-1, 1, hierarchy.n_bottom), (T, hierarchy.n_bottom)))
    common = random.normal(size=(T, 1))
    return hierarchy, actual, actual + np.sqrt(hierarchy.sizes) * (common + random.normal(size=actual.shape))


def test_mint_in_stages_equals_the_formula(monkeypatch):
    monkeypatch.setattr(staged, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(staged, "_ENTRIES_PER_STAGE", 10)
    hierarchy, actual, fitted = crossed_history(40)
    model = MinT().fit(hierarchy, actual, fitted)
    assert model.maps_[0].linear.weighted._staged is not None
    W, S_perp = model.problem(hierarchy, actual, fitted).W.dense(), hierarchy.S_perp.toarray()
    expected = fitted - fitted @ S_perp @ np.linalg.solve(S_perp.T @ W @ S_perp, S_perp.T @ W)
    assert_close(model.reconcile(fitted), expected, 1e-10)


@pytest.mark.parametrize("covariance", ["wls_var", "shrink"])
def test_bounds_by_an_updated_sparse_factor_equal_those_by_fresh_ones(covariance, monkeypatch):
    hierarchy, actual, fitted = crossed_history(20)
    model = MinT(covariance).fit(hierarchy, actual, fitted)
    bounds = {"nonnegative": True, "fixed": {"Total": 700.0}}
    updated = model.reconcile(fitted[:2], **bounds)
    assert (updated == 0).sum() > 100
    monkeypatch.setattr(normal_equations, "_MOST_PAIRS", 0)
    assert_close(updated, model.reconcile(fitted[:2], **bounds), 1e-9)


def test_each_folds_moments_survive_a_shift_of_level():
    X = np.random.default_rng(0).normal(size=(30, 4))
    X[:10, 0] += 1e7
    X[10:, 1] = 0.1
    early, late = moments_by_fold(X, [(slice(0, 20), None), (slice(12, 30), None)])
    assert early.spreads == pytest.approx(X[:20].std(axis=0), rel=1e-12)
    assert late.spreads == pytest.approx(X[12:].std(axis=0) * [1, 0, 1, 1], rel=1e-12, abs=0)
    assert late.means == pytest.approx(X[12:].mean(axis=0), rel=1e-12)


def test_the_sparse_factor_follows_each_new_set_of_weights():
    S_perp = crossed_history(2)[0].S_perp
    factorise = normal_equations.factoriser(S_perp)
    random = np.random.default_rng(0)
    for _ in range(3):
        weights, damping = (random.uniform(0.1, 1, size) for size in S_perp.shape)
        b = random.normal(size=len(damping))
        x = factorise(weights, damping)(b)
        assert_close(S_perp.T @ (weights * (S_perp @ x)) + damping * x, b, 1e-9)
