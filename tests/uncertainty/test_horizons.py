"""Intervals and paths follow the horizon."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from support import PAIR, TREE, assert_close, monthly

from recon_opt import Auto, BottomUp, Combination, IComb, MinT, TopDown, load
from recon_opt.fitting.carryover import estimate_carryover

HORIZON = 8
# The autoregressive and moving-average polynomials of the series.
PROCESSES = {
    "noise": ([1], [1]),
    "walk": ([1, -1], [1]),
    "AR(2)": ([1, -0.9, 0.3], [1]),
    "smoothing": ([1, -1], [1, -0.6]),
    "seasonal walk": ([1, 0, 0, 0, -1], [1]),
    "airline": (np.convolve([1, -1], [1, 0, 0, 0, -1]), np.convolve([1, -0.4], [1, 0, 0, 0, -0.7])),
}


def responses(persistence, horizon):
    impulse = (np.full(persistence.phi.shape[1], float(step == 0)) for step in range(horizon))
    return np.array(list(persistence.carried(impulse)))[1:]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", PROCESSES)
def test_the_one_step_history_gives_a_linear_models_own_weights(name, gaps):
    ar, ma = PROCESSES[name]
    errors = np.random.default_rng(0).normal(size=(80, 5))
    season = 5 * np.cos(np.pi / 2 * np.arange(80))[:, None] * (len(ar) > 4)
    fitted = 1e4 + season + lfilter(ma, ar, errors, axis=0) - errors
    if gaps:
        fitted[[0, 30], 1] = errors[[0, 30], 1] = np.nan
    psi = lfilter(ma, ar, np.eye(1, 13)[0])[1:]
    np.testing.assert_allclose(responses(estimate_carryover(fitted, errors), 13), np.tile(psi, (5, 1)).T, atol=1e-4)


def test_an_explosive_estimate_is_held_level():
    errors = np.random.default_rng(0).normal(size=(40, 1))
    fitted = lfilter([1], [1, -1.1], errors, axis=0) - errors
    assert_close(responses(estimate_carryover(fitted, errors), 200), np.ones((199, 1)))


@cache
def simulated(name, seed, periods=100):
    """Actuals, their best forecasts by horizon (horizon × T × m), and the base forecasts and actuals that follow."""
    ar, ma = PROCESSES[name]
    random = np.random.default_rng(seed)
    shocks = TREE.aggregate(random.normal(size=(periods + HORIZON, 4)) + random.normal(size=(periods + HORIZON, 1)))
    actual = TREE.aggregate([200.0] * 4) + lfilter(ma, ar, shocks, axis=0)
    psi = lfilter(ma, ar, np.eye(1, HORIZON)[0])
    forecasts = np.array([actual - lfilter(psi[:lead], [1], shocks, axis=0) for lead in range(1, HORIZON + 1)])
    base = forecasts[np.arange(HORIZON), periods + np.arange(HORIZON)]
    return actual[:periods], forecasts[:, :periods], base, actual[periods:]


@pytest.mark.parametrize("source", ["one step", "multi_step", "a map for each"])
@pytest.mark.parametrize("name", ["noise", "walk", "AR(2)"])
def test_every_method_has_the_true_width_at_each_step_and_for_their_sum(name, source):
    psi = lfilter(*PROCESSES[name][::-1], np.eye(1, HORIZON)[0])
    sizes = np.sqrt([20, 6, 6, 2, 2, 2, 2])
    true = 1.2816 * np.outer(np.sqrt([*np.cumsum(psi**2), np.sum(np.cumsum(psi) ** 2)]), sizes)
    ratios = {}
    for seed in range(12):
        actual, past, base, _ = simulated(name, seed, 400)
        fitted = past if source == "a map for each" else past[0]
        model = BottomUp().fit(TREE, actual, fitted, multi_step=past if source == "multi_step" else None)
        for method in ("gaussian", "bootstrap", "conformal"):
            found = model.intervals(base, 80, method, paths=300)
            widths = list(found.upper[80] - found.lower[80])
            if method != "conformal":
                widths.append(np.ptp(np.quantile(model.sample(base, 300, method).sum(axis=1), [0.1, 0.9], axis=0), 0))
            ratios.setdefault(method, []).append(widths / (2 * true[: len(widths)]))
    for method, found in ratios.items():
        np.testing.assert_allclose(np.mean(found, axis=(0, 2)), 1, atol=0.12, err_msg=method)


@pytest.mark.parametrize(
    "model", [MinT(), Auto(), IComb(lam=1.0, anchor="random_walk"), TopDown("forecast_proportions")], ids=repr
)
def test_any_reconcilers_width_grows_on_random_walks(model, tmp_path):
    actual, past, base, _ = simulated("walk", 0)
    model.fit(TREE, actual, past[0]).save(tmp_path / "model.npz")
    widths = model.intervals(base, 80).upper[80] - model.reconcile(base)
    assert 2 < np.mean(widths[-1] / widths[0]) < 4.5
    assert_close(load(tmp_path / "model.npz").intervals(base, 80).upper[80], model.reconcile(base) + widths)
    given = model.intervals(base, 80, spread=np.arange(1, 9)).upper[80] - model.reconcile(base)
    assert_close(given, np.outer(np.arange(1, 9), widths[0]))
    assert TREE.incoherence(model.sample(base, 20, "gaussian").reshape(-1, 7)) < 1e-8


def test_a_combination_with_further_regressors_has_intervals_at_each_horizon():
    actual, past, base, _ = simulated("walk", 0)
    wider = {lead: monthly(past[lead - 1]).assign(other=past[lead - 1][:, 0] + 1) for lead in (1, 2, 3)}
    model = Combination([MinT("wls_var"), IComb(lam=1.0)]).fit(TREE, monthly(actual), wider)
    found = model.intervals(monthly(base[:3]).assign(other=base[:3, 0] + 1), 80)
    assert (np.diff((found.upper[80] - found.lower[80]).mean(axis=1)) > 0).all()


def test_residuals_with_the_actuals_are_as_good_as_fitted_values():
    actual, past, base, _ = simulated("walk", 0)
    expected = MinT("ols").fit(TREE, actual, past[0]).intervals(base).upper[95]
    assert_close(MinT("ols").fit(TREE, actual, residuals=actual - past[0]).intervals(base).upper[95], expected, 1e-3)


def test_gaussian_paths_have_the_intervals_as_their_quantiles():
    actual, past, base, _ = simulated("walk", 0)
    model = MinT("ols").fit(TREE, actual, past[0])
    point = model.reconcile(base)
    drawn = np.quantile(np.abs(model.sample(base, 20_000, "gaussian") - point), 0.95, axis=0)
    np.testing.assert_allclose(drawn, model.intervals(base, 95).upper[95] - point, rtol=0.03)


def test_the_latest_errors_count_most():
    errors = np.random.default_rng(0).normal(size=(120, 3)) * np.where(np.arange(120) < 90, 1, 5)[:, None]
    models = (MinT("ols").fit(PAIR, residuals=each) for each in (errors, errors[::-1]))
    rising, falling = (model.intervals([0, 0, 0]).upper[80] for model in models)
    assert (rising > 3 * falling).all()
