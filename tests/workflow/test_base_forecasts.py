import numpy as np
import pandas as pd
import pytest
from statsforecast.models import AutoARIMA, AutoCES, AutoETS, Theta
from support import PAIR, assert_close, history, monthly

from recon_opt import ReconError, forecast_base
from recon_opt.errors import FallbackWarning

ACTUAL = history(PAIR, 36)[0] + np.outer(5 * np.sin(np.arange(36) * np.pi / 2), [2, 1, 1])


def test_several_models_are_statsforecasts_own():
    quarters = pd.DataFrame(ACTUAL, pd.date_range("2010-03-31", periods=36, freq="QE"), PAIR.names)
    made = forecast_base(PAIR, quarters, 3, ["ets", "AutoARIMA"], n_jobs=1)
    published = forecast_base(PAIR, quarters, 3, "arima_as_published", n_jobs=1)
    ets, arima = (
        model(season_length=4).forecast(ACTUAL[:, 1].copy(), 3, fitted=True) for model in (AutoETS, AutoARIMA)
    )
    assert_close(made.pooled_forecasts["A [ets]"], ets["mean"], 1e-6)
    assert_close(published.fitted.A, arima["fitted"], 1e-6)
    assert_close(arima["fitted"][:4], ACTUAL[:4, 1], 2e-3)  # which is why they are left out
    assert made.pooled_fitted["A [arima]"][:4].isna().all()
    assert_close(made.pooled_fitted["A [arima]"][4:], arima["fitted"][4:], 1e-6)
    assert_close(made.forecasts.A, (ets["mean"] + arima["mean"]) / 2, 1e-6)
    assert made.forecasts.index[1] == pd.Timestamp("2019-06-30")


def test_a_failed_model_falls_back_and_names_the_series():
    with pytest.warns(FallbackWarning, match="'Total'.*'A'"):
        made = forecast_base(PAIR, [[2, 1, 1], [3, 2, 1], [6, 5, 1]], 2)
    assert made.forecasts.to_numpy().tolist() == [[6, 5, 1]] * 2


def test_unknown_values_get_no_fitted_value():
    gaps = monthly(ACTUAL, PAIR.names)[["A", "B"]]
    gaps.iloc[[0, 1, 20, 35], 1] = np.nan
    made = forecast_base(PAIR, gaps, 2, "seasonal_naive", season=4, missing="unknown")
    assert np.flatnonzero(made.fitted.B.isna()).tolist() == [0, 1, 2, 3, 4, 5, 20, 35]
    assert_close(made.forecasts.B, ACTUAL[32:34, 2])
    with pytest.raises(ReconError, match="skips the periods 2021-09"):
        forecast_base(PAIR, gaps.dropna(), 2)


TRENDING = ACTUAL * np.linspace(1, 3, 36)[:, None] ** 2


@pytest.mark.parametrize(("name", "model"), [("ets", AutoETS), ("arima", AutoARIMA)])
def test_multi_step_fitted_values_are_what_the_one_fit_would_have_forecast(name, model):
    made = forecast_base(PAIR, TRENDING, 6, name, season=4, n_jobs=1)
    fit = model(season_length=4).fit(TRENDING[:, 0].copy())
    for stop in (24, 30):
        found = [made.multi_step[lead].Total[stop + lead - 1] for lead in range(1, 7)]
        assert_close(found, fit.forward(TRENDING[:stop, 0].copy(), 6)["mean"], 5e-3 if name == "arima" else 1e-9)
    assert made.multi_step[1].equals(made.fitted)
    assert made.multi_step[6].Total.isna().sum() == 5 + made.fitted.Total.isna().sum()


def test_the_seasonal_naive_model_goes_back_whole_cycles():
    made = forecast_base(PAIR, ACTUAL, 5, "seasonal_naive", season=4)
    assert_close(made.multi_step[4][4:], ACTUAL[:-4])
    assert_close(made.multi_step[5][8:], ACTUAL[:-8])


def test_out_of_sample_fitted_values_come_from_fits_that_did_not_see_them():
    made = forecast_base(PAIR, TRENDING, 2, out_of_sample=3, n_jobs=1)
    for lead, period in [(1, 35), (1, 33), (2, 35), (2, 33)]:
        expected = AutoETS().forecast(TRENDING[: period - lead + 1, 1].copy(), lead)["mean"][-1]
        assert made.multi_step[lead].A[period] == pytest.approx(expected)
    assert made.fitted.A.notna().sum() == made.multi_step[2].A.notna().sum() == 3
    with pytest.raises(ReconError, match="Ask for fewer"):
        forecast_base(PAIR, TRENDING, 2, out_of_sample=34)


def test_too_many_values_leave_only_the_first_horizon(monkeypatch):
    monkeypatch.setattr("recon_opt.workflow.base_forecasts._MOST_MULTI_STEP", 200)
    assert forecast_base(PAIR, ACTUAL, 2, "seasonal_naive").multi_step is None


@pytest.mark.parametrize("weeks", [80, 104, 160])
@pytest.mark.parametrize("shape", ["smooth", "spiked", "none"])
def test_a_yearly_season_in_few_weeks(weeks, shape):
    random = np.random.default_rng(0)
    week = np.arange(weeks + 26)
    seasons = {"smooth": 100 * np.sin(2 * np.pi * week / 52), "spiked": 200.0 * np.isin(week % 52, (2, 8, 15, 40, 50))}
    bottom = 500 + np.c_[seasons.get(shape, 0 * week)] + random.normal(0, 3, (len(week), 2))
    values = PAIR.aggregate(bottom)
    made = forecast_base(PAIR, values[:weeks], 26, season=52, n_jobs=1)
    assert shape == "none" or "not used" not in made.season_use["ets"]
    errors = np.sqrt(np.mean((made.forecasts.to_numpy() - values[weeks:]) ** 2))
    naive = np.sqrt(np.mean((values[weeks - 52 : weeks - 26] - values[weeks:]) ** 2))
    assert errors < 1.05 * naive
    # The fitted values' errors are of the size of those ahead, though the season was estimated from the same weeks.
    if set(made.season_use["ets"]) == {"taken out first"}:
        assert 0.7 < np.sqrt(np.mean((made.fitted.to_numpy() - values[:weeks]) ** 2)) / errors < 1.4


@pytest.mark.parametrize(("name", "kind"), [("theta", Theta), ("ces", AutoCES)])
def test_theta_and_ces_are_statsforecasts_own_and_their_errors_grow_with_the_horizon(name, kind):
    steps = np.random.default_rng(0).normal(0, 30, (80, 2))
    actual = PAIR.aggregate(6000 + np.cumsum(steps, axis=0))
    made = forecast_base(PAIR, actual, 4, name, season=4, n_jobs=1)
    theirs = kind(season_length=4).fit(actual[:, 0])
    assert_close(made.forecasts["Total"], theirs.predict(4)["mean"])
    assert_close(made.fitted["Total"][20:], theirs.predict_in_sample()["fitted"][20:])
    sizes = [np.sqrt(np.nanmean((made.multi_step[lead] - actual) ** 2)) for lead in (1, 4)]
    assert sizes[0] < 50  # so no start-up value is left
    assert 1.5 < sizes[1] / sizes[0] < 2.5  # a random walk's is 2
    assert made.fitted.iloc[0].isna().all() == (name == "theta")
