"""Intervals hold on real data, and say so where their errors cannot be believed."""

import warnings

import numpy as np
import pytest
from support import TREE, assert_close

from recon_opt import Auto, BottomUp, Hierarchy, MinT, ScaledRidge, load
from recon_opt.errors import SmallErrorsWarning


def test_sums_and_the_bootstrap_cover_on_the_suite(suite_folder):
    """Three origins of each data set; benchmarks take seven."""
    covered = []
    for path in sorted(suite_folder.glob("*.npz")):
        data = dict(np.load(path))
        hierarchy = Hierarchy.from_summing_matrix(data["S"])
        for origin in np.linspace(0, len(data["starts"]) - 1, 3).round().astype(int):
            fitted = data["fitted"][origin]
            base = data["forecasts"][origin]
            past, future = np.split(data["actual"][data["starts"][origin] :], [len(fitted)])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", SmallErrorsWarning)
                model = Auto().fit(hierarchy, past, fitted)
                gaussian, bootstrap = (model.sample(base, 400, method) for method in ("gaussian", "bootstrap"))
            sums = future[: len(base)].sum(axis=0)
            cases = (
                (gaussian.sum(axis=1), sums),
                (bootstrap.sum(axis=1), sums),
                (bootstrap[:, -1], future[len(base) - 1]),
            )
            ends = [(*np.quantile(drawn, [0.025, 0.975], axis=0), actual) for drawn, actual in cases]
            covered.append([np.mean((low <= actual) & (actual <= high)) for low, high, actual in ends])
    assert (np.abs(np.mean(covered, axis=0) - 0.95) < 0.03).all(), np.mean(covered, axis=0)


def forecasts_of_noise(share_in_sample, share_ahead):
    """Actuals that no simple model foresees, and forecasts that have those shares of an honest model's errors."""
    random = np.random.default_rng(0)
    actual = TREE.aggregate(random.normal(50, 5, (72, 4)))
    errors = 5 * np.sqrt(TREE.sizes) * random.normal(size=actual.shape)
    return actual[:60], (actual + share_in_sample * errors)[:60], (actual + share_ahead * errors)[60:]


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("method", ["gaussian", "bootstrap", "conformal"])
def test_overfitted_values_are_warned_of_even_after_loading(method, unit, tmp_path):
    actual, fitted, base = (unit * each for each in forecasts_of_noise(0.3, 1))
    Auto().fit(TREE, actual, fitted).save(tmp_path / "model.npz")
    model = load(tmp_path / "model.npz")
    with pytest.warns(SmallErrorsWarning, match=r"only [23]\d% of a simple model's.*cutoffs"):
        model.intervals(base, method=method)
    model.intervals(base, uncertainty=np.ones(base.shape))  # the errors then give only correlations


def test_a_model_that_is_as_good_ahead_is_not():
    actual, fitted, base = forecasts_of_noise(0.05, 0.05)
    assert (MinT().fit(TREE, actual, fitted).intervals(base).upper[95] > 0).all()


def test_forecasts_that_add_up_are_judged_by_their_errors_alone():
    actual, fitted, base = (TREE.aggregate(each[:, 3:]) for each in forecasts_of_noise(0.1, 1))
    with pytest.warns(SmallErrorsWarning):
        BottomUp().fit(TREE, actual, fitted).sample(base)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_one_overfitted_model_among_several_is_enough():
    actual, overfitted, base = forecasts_of_noise(0.1, 1)
    model = Auto().fit(TREE, actual, {"trees": overfitted, "honest": forecasts_of_noise(1, 1)[1]})
    with pytest.warns(SmallErrorsWarning):
        model.intervals({"trees": base, "honest": base})


@pytest.mark.parametrize("model", [MinT(), MinT("wls_var"), ScaledRidge(), Auto()], ids=repr)
def test_the_refits_shortcuts_change_no_interval(model, monkeypatch):
    wide = Hierarchy.from_summing_matrix(np.vstack([np.ones(40), np.kron(np.eye(8), np.ones(5)), np.eye(40)]))
    random = np.random.default_rng(0)
    actual = wide.aggregate(random.gamma(5, 5, (43, 40)))
    past = actual + random.standard_t(3, (3, *actual.shape)) * 10 * np.sqrt(wide.sizes)

    def ends():
        return model.clone().fit(wide, actual[:40], past[0, :40], multi_step=past[:, :40]).intervals(past[0, 40:])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        quick = ends().upper[95]
        for cls in (MinT, ScaledRidge, Auto):
            monkeypatch.setattr(cls, "_takes_shortcuts", False)
        careful = ends().upper[95]
    assert not np.array_equal(quick, careful)
    assert_close(quick, careful, 1e-11)


def test_bootstrap_intervals_are_the_quantiles_of_the_paths():
    actual, fitted, base = forecasts_of_noise(1, 1)
    model = MinT().fit(TREE, actual, fitted)
    paths = model.sample(base, 200, seed=3)
    assert_close(model.intervals(base, 80, "bootstrap", paths=200, seed=3).upper[80], np.quantile(paths, 0.9, axis=0))
    assert TREE.incoherence(paths.reshape(-1, 7)) < 1e-10
    assert len(np.unique(model.sample(base, 200, block=1).sum(axis=1)[:, 0])) == 200
