import numpy as np
import pytest
from scipy.stats import t as student
from support import PAIR, TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, IComb, MinT, ReconError, SparseG, TopDown

ACTUAL, FITTED, BASE = history(periods=90)
METHODS = ["gaussian", "bootstrap", "conformal"]
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


@pytest.mark.parametrize("model", [MinT(), IComb(n_jobs=1), IComb(None)], ids=repr)
def test_coverage_on_gaussian_data(model):
    """The base forecasts are biased. Each fit is tested on 100 fresh periods."""
    hits = {}
    for seed in range(30):
        actual, fitted, _ = history(periods=280, seed=seed)
        model.fit(TREE, actual[:180], fitted[:180] + 1)
        for method in METHODS:
            found = model.intervals(fitted[180:] + 1, method=method, paths=200, seed=seed)
            for level in (80, 95):
                inside = (found.lower[level] <= actual[180:]) & (actual[180:] <= found.upper[level])
                hits.setdefault((method, level), []).append(100 * inside.mean())
    for (method, level), shares in hits.items():
        assert abs(np.mean(shares) - level) < 3, (method, level, np.mean(shares))


def test_icomb_uses_its_validation_errors():
    model = IComb(folds=12).fit(TREE, ACTUAL, FITTED)
    errors = np.array(
        [
            IComb(lam=model.lam_).fit(TREE, ACTUAL[:t], FITTED[:t]).reconcile(FITTED[t]) - ACTUAL[t]
            for t in range(78, 90)
        ]
    )
    found = model.intervals(BASE[0], 95)
    weights = 0.9 ** np.arange(12)[::-1]
    quantile = student.ppf(0.975, weights.sum() ** 2 / np.sum(weights**2))
    variances = (1 + 4 / 90) * np.average(errors**2, axis=0, weights=weights)
    assert_close(found.upper[95] - model.reconcile(BASE[0]), quantile * np.sqrt(variances))
    found = model.intervals(BASE[0], 80, "conformal")
    assert_close(found.forecast - found.lower[80], np.sort(np.abs(errors), axis=0)[10])
    with pytest.raises(ReconError, match="needs 19 past errors, and there are 12"):
        model.intervals(BASE, 95, "conformal")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [{}, {"lower": 18, "fixed": ["Total"]}])
@pytest.mark.parametrize(
    "model", [MinT("ols"), TopDown("forecast_proportions"), IComb(anchor="random_walk"), SparseG(), Auto()], ids=repr
)
def test_intervals_nest_and_respect_the_limits(model, method, limits):
    found = model.fit(TREE, ACTUAL, FITTED).intervals(monthly(BASE + 2), (50, 80, 90), method, paths=40, **limits)
    ladder = np.array(
        [*(found.lower[level] for level in (90, 80, 50)), *(found.upper[level] for level in (50, 80, 90))]
    )
    assert (np.diff(ladder, axis=0) >= 0).all()
    assert (ladder[-1] > ladder[0])[:, 1:].mean() > 0.5
    if limits:
        assert ladder.min() >= 18
        assert (ladder[..., 0] == BASE[:, 0] + 2).all()


@pytest.mark.parametrize("method", METHODS[:2])
def test_paths_are_coherent_non_negative_and_seeded(method):
    random = np.random.default_rng(0)
    actual = PAIR.aggregate(random.normal(1, 3, (50, 2)))
    model, base = MinT("ols").fit(PAIR, actual, actual + random.normal(0, 3, actual.shape)), [[1, 0.5, 0.5]] * 2
    paths = model.sample(base, 200, method, nonnegative=True)
    assert (paths.shape, paths.min()) == ((200, 2, 3), 0)
    assert PAIR.incoherence(paths.reshape(-1, 3)) < 1e-13
    np.testing.assert_array_equal(paths, model.sample(base, 200, method, nonnegative=True))
    assert not np.array_equal(paths, model.sample(base, 200, method, seed=1, nonnegative=True))


@pytest.mark.usefixtures("plain_bootstrap")
def test_the_bootstrap_takes_consecutive_periods_of_all_series():
    model = BottomUp().fit(TREE, ACTUAL, FITTED)
    errors = ACTUAL - model.reconcile(FITTED)
    for path in (model.sample(BASE, 20, spread=[1, 2, 3]) - model.reconcile(BASE)) / [[1], [2], [3]]:
        start = np.abs(errors - path[0]).sum(axis=1).argmin()
        assert_close(path, errors[np.arange(start, start + 3) % 90])


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_the_users_own_paths():
    paths = BASE + np.random.default_rng(0).normal(0, 10, (5, 3, 7))
    model, limits = IComb(anchor="random_walk").fit(TREE, ACTUAL, FITTED), {"lower": 19, "upper": {"A": [40, 41, 42]}}
    assert_close(model.reconcile_paths(paths, **limits), [model.reconcile(path, **limits) for path in paths])
    np.testing.assert_array_equal(model.reconcile_paths(paths, fixed=["B"])[..., 2], paths[..., 2])


def test_limits_that_would_cross_if_each_were_projected():
    ols = MinT("ols").fit(PAIR)
    lower, upper = ols.reconcile([9.9, 0, 4.9]), ols.reconcile([10.1, 10, 5.1])
    assert lower[2] > upper[2]
    errors = np.random.default_rng(0).normal(size=(60, 3)) * [0.05, 2.5, 0.05]
    found = ols.fit(PAIR, residuals=errors).intervals([10, 5, 5])
    assert (np.diff([found.lower[95], found.lower[80], found.upper[80], found.upper[95]], axis=0) > 0).all()


def test_each_horizon_has_its_own_errors():
    past = np.array([ACTUAL + lead * (FITTED - ACTUAL) for lead in (1, 2, 3)])
    found = MinT("ols").fit(TREE, ACTUAL, past).intervals(BASE, 80, "conformal")
    widths = found.upper[80] - found.lower[80]
    assert_close(widths, np.outer([1, 2, 3], widths[0]), 0.03)


def test_intervals_need_a_history():
    with pytest.raises(ReconError, match="fitted values"):
        MinT("ols").fit(TREE).intervals(BASE)
