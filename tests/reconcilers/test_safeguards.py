"""Outliers, stand-in errors, planned changes, and the warnings of docs/safeguards.md."""

import numpy as np
import pandas as pd
import pytest
from support import TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, Hierarchy, IComb, MinT, ReconError, ScaledRidge, TopDown, Tuned, load
from recon_opt.errors import OutlierWarning, UnusedHistoryWarning, UnusualForecastWarning, collecting
from recon_opt.reconcilers.base import reconciler

STORES = Hierarchy.from_keys(pd.DataFrame({"region": list("AAABBC"), "store": list("uvwxyz")}), "region/store")
V = STORES.names.index("A/v")
IN_V = STORES.aggregate(np.eye(6)[1])  # the series that A/v is a part of


def stores(seed=0, sizes=(50, 30, 20, 80, 10, 40)):
    """Actuals, fitted values, and the next period's base forecasts."""
    random = np.random.default_rng(seed)
    means = np.array(sizes) * (1 + 0.2 * np.sin(np.arange(61)[:, None] / 2 + random.random(6)))
    actual = STORES.aggregate(means + random.normal(size=means.shape) * np.sqrt(means))
    forecasts = STORES.aggregate(means)
    forecasts += random.normal(size=forecasts.shape) * 0.5 * np.sqrt(forecasts)
    return actual[:60], forecasts[:60], forecasts[60]


def warnings_of(call):
    with collecting() as found:
        call()
    return found


@pytest.mark.parametrize("echo", [0, 0.3])
@pytest.mark.parametrize("spike", [9_999, 999_999, -9_999])
@pytest.mark.parametrize("periods", [[10], [5, 12]])
def test_an_old_spike_does_not_decide_the_fit_and_is_named(periods, spike, echo):
    actual, fitted, base = stores()
    calm = Auto().fit(STORES, actual, fitted)
    for period in periods:
        actual[period] += spike * IN_V
        fitted[period + 1 :] += np.outer(echo * spike * 0.7 ** np.arange(59 - period), IN_V)
    with pytest.warns(OutlierWarning, match=r"Auto\(\) set aside.*the actual \S+ of 'A/v' in row"):
        model = Auto().fit(STORES, actual, fitted)
    assert np.abs(model.reconcile(base) - calm.reconcile(base)).max() < 5
    assert model.set_aside_.query("kind == 'actual'").period.sort_values().tolist() == periods
    assert_close(model.intervals(base).upper[95], calm.intervals(base).upper[95], 0.1)


@pytest.mark.parametrize("model", [Auto(), MinT(robust=True), ScaledRidge()], ids=repr)
@pytest.mark.parametrize("series", [[V], slice(None)], ids=["one series", "all"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_start_up_values_do_not_decide_a_robust_fit(model, series, unit):
    actual, fitted, base = (unit * each for each in stores())
    calm = model.clone().fit(STORES, actual, fitted).reconcile(base)
    fitted[:3, series] *= np.array([[-1e6], [-1e4], [-1e2]])
    with pytest.warns(OutlierWarning, match="set aside.*the fitted value .* in period 2020-01"):
        model = model.clone().fit(STORES, monthly(actual, STORES.names), monthly(fitted, STORES.names))
    assert (np.abs(model.reconcile(base) - calm) < (actual - fitted)[3:].std(axis=0) / 3).all()
    assert set(model.set_aside_.period.astype(str)) == {"2020-01", "2020-02", "2020-03"}


def test_a_published_method_keeps_its_formula_and_warns():
    actual, fitted, base = stores()
    fitted[0, V] = 1e5
    with pytest.warns(OutlierWarning, match=r"likely to decide the fit of MinT.*100000 of 'A/v' in row 0"):
        model = MinT("wls_var").fit(STORES, actual, fitted)
    assert_close(model.reconcile(base), MinT(np.mean((actual - fitted) ** 2, axis=0)).fit(STORES).reconcile(base))
    assert model.set_aside_.empty


def test_real_spikes_steps_and_biases_still_count():
    for change in ("spikes that recur", "a spike that was foreseen", "the latest period", "a step", "a bias"):
        actual, fitted, _ = stores()
        if change == "spikes that recur":
            actual[5::12] += np.outer([3000, 900, 2000, 500, 1500], IN_V)
        elif change == "a spike that was foreseen":
            actual[10] += 9999 * IN_V
            fitted[10] += 9999 * IN_V
        elif change == "the latest period":
            actual[-1] += 9999 * IN_V
        elif change == "a step":
            actual[20:] += 50 * IN_V
            fitted[21:] += 50 * IN_V
        else:
            fitted *= 0.6
        found = Auto().fit(STORES, actual, fitted).set_aside_
        assert "actual" not in set(found.kind), change
        assert change == "a step" or found.empty, change


def test_a_later_horizons_wild_forecasts_still_widen_its_intervals():
    actual, fitted, base = stores()
    later = fitted.copy()
    later[55, V] = 1e5
    found = Auto().fit(STORES, actual, {1: fitted, 2: later}).intervals([base, base], 80)
    widths = (found.upper[80] - found.lower[80])[:, V]
    assert widths[1] > 10 * widths[0]


def test_outliers_are_found_among_gaps():
    actual, fitted, _ = stores()
    fitted[:12] = np.nan
    fitted[12, V] = -1e6
    with pytest.warns(OutlierWarning, match="'A/v' in row 12"):
        assert len(Auto().fit(STORES, actual, fitted).set_aside_) == 1


@pytest.mark.parametrize("model", [Auto(), MinT(), IComb(lam=1.0)], ids=repr)
@pytest.mark.parametrize("convert", [np.log, lambda x: x / 1000, lambda x: x * 12], ids=["log", "thousands", "yearly"])
def test_fitted_values_on_another_scale_are_named(model, convert):
    actual, fitted, _ = stores()
    with pytest.warns(UnusualForecastWarning, match="'Total', 'A'.* another scale.*logarithms"):
        model.clone().fit(STORES, actual, convert(fitted))


@pytest.mark.parametrize("model", [Auto(), MinT(), BottomUp(), TopDown(), IComb(lam=1.0)], ids=repr)
def test_every_method_warns_of_base_forecasts_on_another_scale_and_so_does_its_file(model, tmp_path):
    actual, fitted, base = stores()
    model = model.clone().fit(STORES, actual, fitted)
    model.save(tmp_path / "model.npz")
    for each in (model, load(tmp_path / "model.npz")):
        each.reconcile(base)
        for factor in (1000, 0.001):
            with pytest.warns(UnusualForecastWarning, match="another scale"):
                each.reconcile(factor * base)


@pytest.mark.parametrize("factor", [0, 3])
def test_a_planned_change_gets_a_warning_and_fixing_it_leaves_the_others_alone(factor, tmp_path):
    actual, fitted, base = stores(sizes=(1000, 600, 300, 30, 4, 40))
    usual = STORES.aggregate(base[STORES.bottom])
    planned = usual + (factor - 1) * usual[V] * IN_V
    model = Auto().fit(STORES, actual, fitted)
    with pytest.warns(UnusualForecastWarning, match=r"forecast of 'A/v' moved from.*planned change.*fixed="):
        model.reconcile(planned)
    model.save(tmp_path / "model.npz")
    for each in (model, load(tmp_path / "model.npz")):
        with collecting():
            found = each.intervals(planned, paths=50, fixed=["A/v"])
        assert found.forecast[V] == planned[V]
        assert np.abs(found.forecast / model.reconcile(usual) - 1)[IN_V == 0].max() < 0.06
        assert ((found.lower[95] <= found.forecast) & (found.forecast <= found.upper[95])).all()


def test_a_fixed_total_is_shared_by_the_sizes_of_the_errors():
    actual, fitted, base = stores(sizes=(1000, 600, 300, 30, 4, 40))
    for model in (Auto(), IComb(lam=1.0), BottomUp(), TopDown()):
        for past in (fitted, None) if model.needs_fitted is False or isinstance(model, Auto) else (fitted,):
            plain = model.fit(STORES, actual, past).reconcile(base)
            cut = model.reconcile(base, fixed={"Total": 0.88 * plain[0]})
            assert np.abs(cut / plain - 1).max() < 0.25, model


def test_without_fitted_values_a_stand_in_keeps_a_large_error_from_small_series():
    actual, _, base = stores(sizes=(1000, 600, 300, 30, 4, 40))
    usual = STORES.aggregate(base[STORES.bottom])
    model = Auto().fit(STORES, actual)
    assert "stand-in" in model.choice_
    assert_close(model.reconcile(usual), usual)  # it has learnt no bias
    off = usual + 150 * np.eye(len(usual))[0]
    assert np.abs(model.reconcile(off) / usual - 1).max() < 0.1
    assert np.abs(MinT("ols").fit(STORES).reconcile(off) / usual - 1).max() > 1
    assert_close(Auto().fit(STORES, 1e-9 * actual).reconcile(1e-9 * off), 1e-9 * model.reconcile(off), 1e-7)


def test_the_stand_in_takes_gaps_dormant_series_and_faulty_actuals():
    actual, _, base = stores()
    bottom = monthly(actual[:, STORES.bottom], STORES.names[-6:])
    bottom.iloc[:30, 0] = np.nan
    bottom.iloc[:, 4] = 0.0
    model = Auto().fit(STORES, bottom)
    assert "stand-in" in model.choice_
    assert model.reconcile(base)[-2] == pytest.approx(base[-2])
    with pytest.warns(UnusedHistoryWarning, match="cannot learn the sizes"):
        assert Auto().fit(STORES, actual + 9 * np.eye(10)[0]).weights_ == {"OLS": 1.0}


def test_a_product_that_ended_long_ago_does_no_harm():
    """The stand-in's forecasts of it decay to numbers whose squares cannot be inverted."""
    bottom = np.random.default_rng(0).poisson(20, (208, 6)).astype(float)
    bottom[:, 1] = np.eye(1, 208)
    model = Auto().fit(STORES, STORES.aggregate(bottom))
    assert np.abs(model.reconcile(STORES.aggregate([20, 0, 20, 20, 20, 20]) + np.eye(10)[0])[V]) < 0.01


def test_past_forecasts_for_too_many_horizons_are_refused_first(monkeypatch):
    from recon_opt.solvers.numerics import memory

    monkeypatch.setattr(memory, "free_bytes", lambda: 1.5e9)
    monkeypatch.setattr(reconciler, "kept_data", None)
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"shop": range(10_000)}), "shop")
    actual = hierarchy.aggregate(np.ones((120, 10_000)))
    for model in (Auto(), MinT()):
        with pytest.raises(ReconError, match="so many horizons needs about"):
            model.fit(hierarchy, actual, actual, multi_step=dict.fromkeys(range(1, 201), actual))


def test_ordinary_forecasts_get_no_warning():
    for seed in range(20):
        actual, fitted, base = history(seed=seed)
        for model in (Auto(), MinT(), BottomUp(), TopDown()):
            assert warnings_of(lambda: model.fit(TREE, actual, fitted).reconcile(base)) == []  # noqa: B023


def test_a_tuned_method_that_keeps_an_outlier_does_not_say_that_it_set_it_aside():
    actual, fitted, _ = history(periods=60)
    fitted[30, 3] += 1e4
    with collecting():
        model = Tuned(MinT("ols"), {"covariance": ["wls_var", "shrink"]}).fit(TREE, actual, fitted)
        robust = Tuned(MinT("ols", robust=True), {"covariance": ["wls_var", "shrink"]}).fit(TREE, actual, fitted)
    assert (len(model.set_aside_), len(robust.set_aside_)) == (0, 1)
