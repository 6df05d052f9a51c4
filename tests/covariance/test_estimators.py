"""Each estimator against its formula, written out entry by entry."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS, LedoitWolf
from support import PAIR, TREE, TREE_S, assert_close, history, textbook_mint

from recon_opt import Hierarchy, MinT
from recon_opt.covariance import COVARIANCES, Autoregressive, Novelist, OracleShrinkage, PrincipalComponents
from recon_opt.errors import DataError, OptionError
from recon_opt.solvers import Covariance

ACTUAL, FITTED, BASE = history()
E = ACTUAL - FITTED
TALL_AND_WIDE = pytest.mark.parametrize("residuals", [E, E[:5]], ids=["tall", "wide"])


def covariance_of(option, residuals=E, hierarchy=TREE):
    zeros = np.zeros_like(residuals)
    return MinT(option).problem(hierarchy, zeros, -residuals).W.dense()


def correlations_and_their_variances(residuals):
    T = len(residuals)
    scaled = residuals / np.sqrt(np.mean(residuals**2, axis=0))
    products = scaled[:, :, None] * scaled[:, None, :]
    return products.mean(axis=0), products.var(axis=0, ddof=1) / T


@TALL_AND_WIDE
def test_oracle_shrinkage_is_scikit_learns(residuals):
    assert_close(covariance_of("oas", residuals), OAS(assume_centered=True).fit(residuals).covariance_)


@TALL_AND_WIDE
def test_oracle_shrinkage_to_the_diagonal(residuals):
    T = len(residuals)
    sample = residuals.T @ residuals / T
    diagonal = np.diag(np.diag(sample))
    phi = np.trace(sample @ sample - diagonal @ diagonal) / (
        np.trace(sample @ sample) + np.trace(sample) ** 2 - 2 * np.trace(diagonal @ diagonal)
    )
    intensity = 1 / ((T + 1) * phi)
    assert 0 < intensity < 1
    assert_close(covariance_of("oas_diagonal", residuals), intensity * diagonal + (1 - intensity) * sample)


@TALL_AND_WIDE
@pytest.mark.parametrize("count", [0, 1, 3])
def test_principal_components_are_kept_and_the_rest_is_shrunk(residuals, count):
    values, vectors = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    leading = vectors[:, 7 - count :]
    rest = residuals - residuals @ leading @ leading.T
    expected = leading * values[7 - count :] @ leading.T + covariance_of("shrink", rest)
    assert_close(covariance_of(PrincipalComponents(count), residuals), expected)


@pytest.mark.parametrize("name", ["shrink_pc", "oas", "oas_diagonal"])
def test_many_series_need_no_square_matrix(name):
    leaves = np.arange(6000)
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"group": leaves // 50, "leaf": leaves}).astype(str), "group/leaf")
    actual, fitted, base = history(hierarchy, periods=20)
    tracemalloc.start()
    forecasts = MinT(name).fit(hierarchy, actual, fitted).reconcile(base)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * hierarchy.n_series**2 / 10
    assert hierarchy.incoherence(forecasts) < 1e-7


@pytest.mark.parametrize(("threshold", "name"), [(0, "sample"), (1, "shrink")])
def test_novelist_runs_from_the_sample_to_shrinkage(threshold, name):
    assert_close(covariance_of(Novelist(threshold)), covariance_of(name))


def test_novelist_between_them():
    correlations, variances = correlations_and_their_variances(E)
    threshold = 0.45
    apart = ~np.eye(7, dtype=bool)
    weak = apart & (np.abs(correlations) <= threshold)
    assert 0 < weak.sum() < apart.sum()
    target = np.where(apart, np.sign(correlations) * (np.abs(correlations) - threshold).clip(min=0), 1)
    intensity = variances[weak].sum() / np.sum((correlations - target) ** 2)
    spread = np.sqrt(np.mean(E**2, axis=0))
    expected = (intensity * target + (1 - intensity) * correlations) * np.outer(spread, spread)
    assert_close(covariance_of(Novelist(threshold)), expected)


def test_novelist_is_repaired_where_it_is_singular():
    assert np.linalg.eigvalsh(Novelist(0.0)(E[:3])).min() > 0


@pytest.mark.parametrize(
    ("name", "diagonal"), [("ar1_struct", "wls_struct"), ("ar1_order", "wls_order"), ("ar1_var", "wls_var")]
)
def test_autoregressive_covariances(name, diagonal):
    joint = PAIR.across_time(4)
    noise = np.random.default_rng(0).normal(size=(12, joint.n_series))
    residuals = noise + np.roll(noise, 1, axis=1)
    labels = [label.rsplit(".", 1) for label in joint.names]  # "A@2.1" is A's first sum of 2 periods
    expected = np.zeros((joint.n_series, joint.n_series))
    for i, (sequence, place) in enumerate(labels):
        own = [j for j, label in enumerate(labels) if label[0] == sequence]
        values = residuals[:, own].ravel() - residuals[:, own].mean()
        rho = np.sum(values[1:] * values[:-1]) / np.sum(values**2)
        for j in own:
            expected[i, j] = rho ** abs(int(place) - int(labels[j][1]))
    spread = np.sqrt(np.diag(covariance_of(diagonal, residuals, joint)))
    assert_close(covariance_of(name, residuals, joint), expected * np.outer(spread, spread))


W = np.cov(E.T)


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        (lambda residuals: np.cov(residuals.T), W),
        (lambda residuals: residuals.var(axis=0, ddof=1), np.diag(np.diag(W))),
        (lambda residuals: pd.DataFrame(residuals, columns=TREE.names).iloc[:, ::-1].cov(), W),
        (lambda residuals: Covariance.from_parts(np.ones(7), residuals[:2]), np.eye(7) + E[:2].T @ E[:2]),
        (lambda residuals, hierarchy: np.cov(residuals.T) + hierarchy.n_bottom * np.eye(7), W + 4 * np.eye(7)),
        (LedoitWolf(), LedoitWolf().fit(E).covariance_),
    ],
    ids=["matrix", "variances", "labelled", "parts", "with the hierarchy", "scikit-learn"],
)
def test_a_users_covariance(option, expected):
    assert_close(MinT(option).fit(TREE, ACTUAL, FITTED).reconcile(BASE), textbook_mint(TREE_S, expected, BASE))
    assert not hasattr(option, "covariance_")


def test_a_function_of_the_hierarchy_alone_needs_no_history():
    model = MinT(lambda hierarchy: np.arange(1.0, hierarchy.n_series + 1)).fit(TREE)
    assert_close(model.reconcile(BASE), textbook_mint(TREE_S, np.diag(np.arange(1.0, 8)), BASE))


def test_a_name_added_to_the_table(monkeypatch):
    monkeypatch.setitem(COVARIANCES, "centred", lambda residuals: np.cov(residuals.T))
    assert_close(covariance_of("centred"), W)


def test_decay_weights_the_residuals():
    weights = 0.9 ** np.arange(39, -1, -1)
    expected = textbook_mint(TREE_S, E.T * weights @ E, BASE)
    assert_close(MinT("sample", decay=0.9).fit(TREE, ACTUAL, FITTED).reconcile(BASE), expected)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (W[:6, :6], r"from 'faulty' must be 7 × 7, or 7 variances, .* \(6, 6\)"),
        (None, "is None"),
        (np.where(np.eye(7, k=1) + np.eye(7, k=-1), np.nan, W), "'faulty' has a missing value .* series 'Total'"),
        (W - np.eye(7) * np.diag(W).min() * 0.99, "not positive semidefinite: .* eigenvalue -"),
        (-np.diag(W), "gives 'Total' a negative variance"),
        (np.triu(W), "not symmetric"),
        (Covariance(np.ones(7), 1.0, np.full((1, 7), np.nan)), "NaN or infinite"),
        (Covariance.diagonal(np.ones(6)), "needs 7 variances"),
    ],
)
def test_a_faulty_function(result, cause):
    def faulty(residuals):
        return result

    with pytest.raises(DataError, match=cause):
        MinT(faulty).fit(TREE, ACTUAL, FITTED)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("shrink_p", "Did you mean 'shrink_pc'"),
        (LedoitWolf, r"Give an instance: LedoitWolf\(\)"),
        (lambda residuals, floor: None, "needs: residuals, floor"),
        ("ar1_order", "for hierarchies from across_time"),
        (Autoregressive("shrink"), "for hierarchies from across_time"),
        (Novelist(1.5), "threshold"),
        (OracleShrinkage("ones"), "target"),
        (PrincipalComponents(-1), "components"),
    ],
)
def test_a_bad_option(option, cause):
    with pytest.raises(OptionError, match=cause):
        MinT(option).fit(TREE, ACTUAL, FITTED)
