"""The base models' own variances and quantiles, reconciled."""

import numpy as np
import pytest
from scipy.stats import norm
from support import TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, IComb, MinT, ReconError, TopDown

ACTUAL, FITTED, BASE = history(periods=90)
DEVIATIONS = np.outer([1, 2, 3], [4, 3, 3, 2, 1, 2, 1])
SKEWED = {0.1: BASE - DEVIATIONS, 0.5: BASE - DEVIATIONS / 4, 0.9: BASE + 3 * DEVIATIONS}


@pytest.mark.parametrize("form", ["variances", "interval", "one side"])
@pytest.mark.parametrize("has_history", [False, True])
def test_normal_errors_have_the_textbook_covariance(has_history, form):
    model = MinT("wls_struct").fit(TREE, *((ACTUAL, FITTED) if has_history else ()))
    stated = {
        "variances": DEVIATIONS**2,
        "interval": {p: BASE + norm.ppf(p) * DEVIATIONS for p in (0.1, 0.9)},
        "one side": {0.1: BASE + norm.ppf(0.1) * DEVIATIONS},
    }[form]
    errors = (ACTUAL - FITTED)[3:]  # rolling errors start after three periods
    scores = errors / np.linalg.norm(errors, axis=0)
    correlations = scores.T @ scores if has_history else np.eye(7)
    covariances = [model.coef_.T @ (correlations * np.outer(each, each)) @ model.coef_ for each in DEVIATIONS]
    expected = norm.ppf(0.975) * np.sqrt([np.diag(each) for each in covariances])
    widths = model.intervals(BASE, 95, uncertainty=stated).upper[95] - model.reconcile(BASE)
    assert_close(widths[0], expected[0])
    assert_close(widths, expected, 0.02)  # what carries over changes later correlations a little
    paths = model.sample(BASE, 5000, uncertainty=stated)
    np.testing.assert_allclose(norm.ppf(0.975) * paths.std(axis=0), widths, rtol=0.04)
    assert TREE.incoherence(paths.reshape(-1, 7)) < 1e-9


def test_bottom_up_keeps_the_bottom_series_skewed_quantiles():
    found = BottomUp().fit(TREE, ACTUAL, FITTED).quantiles(BASE, list(SKEWED), uncertainty=SKEWED)
    for probability, stated in SKEWED.items():
        assert_close(found[probability][:, TREE.bottom], stated[:, TREE.bottom], 2e-3)


@pytest.mark.parametrize("bounds", [{}, {"lower": 17}])
@pytest.mark.parametrize("model", [MinT("ols"), TopDown("forecast_proportions"), Auto()], ids=repr)
def test_quantiles_never_cross_though_the_base_models_do(model, bounds):
    crossed = SKEWED | {0.6: BASE - 2 * DEVIATIONS}
    probabilities = [0.01, 0.1, 0.499, 0.5, 0.502, 0.6, 0.9]
    model.fit(TREE, ACTUAL, FITTED)
    ladder = np.array(list(model.quantiles(BASE, probabilities, uncertainty=crossed, paths=60, **bounds).values()))
    assert (np.diff(ladder, axis=0) >= 0).all()
    assert ladder.min() >= bounds.get("lower", -np.inf)
    assert (ladder[-1] > ladder[0]).all()


def test_a_map_that_ignores_its_inputs_keeps_its_own_errors():
    model = IComb(lam=1e9).fit(TREE, ACTUAL, FITTED)
    widths = model.intervals(BASE, 80, uncertainty=DEVIATIONS**2).upper[80] - model.reconcile(BASE)
    np.testing.assert_allclose(widths, np.tile(1.2816 * ACTUAL[-30:].std(axis=0), (3, 1)), rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": monthly(-DEVIATIONS)}, "variance of 'Total' in period 2020-01 is negative"),
        ({"uncertainty": monthly(DEVIATIONS, start="2020-02")}, "same 3 periods"),
        ({"uncertainty": {90: BASE}}, "between 0 and 1"),
        ({"uncertainty": {0.5: BASE}}, "beside the median"),
        ({"uncertainty": DEVIATIONS, "method": "conformal"}, "past errors alone"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ReconError, match=message):
        BottomUp().fit(TREE).intervals(monthly(BASE), **options)
