"""Tables with cutoffs, from mlforecast's own cross_validation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from support import TREE, assert_close, nixtla

from recon_opt import Auto, IComb, MinT, backtest, reconcile_table
from recon_opt.cli import main

DATES = pd.date_range("2015-01-01", periods=70, freq="MS")
ACTUAL = TREE.aggregate(50 + np.random.default_rng(0).normal(size=(70, 4)).cumsum(axis=0))
HISTORY = nixtla(DATES, y=ACTUAL)
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.ReconWarning")


@cache
def from_mlforecast(windows, step, horizon=3):
    from mlforecast import MLForecast

    # The logarithm keeps a linear model's forecasts from adding up.
    model = MLForecast({"ridge": Ridge(alpha=0.1)}, freq="MS", lags=[1, 2])
    logs = HISTORY.assign(y=np.log(HISTORY.y))
    past = model.cross_validation(logs, n_windows=windows, h=horizon, step_size=step, refit=False)
    ahead = model.fit(logs).predict(3)
    return past.assign(y=np.exp(past.y), ridge=np.exp(past.ridge)), ahead.assign(ridge=np.exp(ahead.ridge))


def wide(table):
    return table.pivot(index="ds", columns="unique_id", values="ridge")[TREE.names]


def by_horizon(past, index=DATES):
    leads = (past.ds.dt.to_period("M") - past.cutoff.dt.to_period("M")).map(lambda offset: offset.n)
    return {lead: wide(rows).reindex(index) for lead, rows in past.groupby(leads)}


@pytest.mark.filterwarnings("error::recon_opt.errors.MissingValuesWarning")
@pytest.mark.parametrize("with_history", [True, False])
@pytest.mark.parametrize("model", [MinT(), Auto()], ids=repr)
def test_each_horizon_gets_its_own_history(model, with_history):
    past, ahead = from_mlforecast(24, 1)
    result = reconcile_table(model, TREE, ahead, HISTORY if with_history else None, past.sample(frac=1, random_state=0))
    actual = pd.DataFrame(ACTUAL, DATES, TREE.names)
    assert_close(wide(result), model.fit(TREE, actual, by_horizon(past)).reconcile(wide(ahead)))
    assert not np.allclose(model.coef_[0], model.coef_[2], atol=1e-3)


@pytest.mark.parametrize(
    ("windows", "step", "horizon", "model"),
    [(5, 3, 3, MinT()), (12, 3, 3, MinT()), (24, 1, 2, MinT()), (10, 1, 3, IComb(folds=8))],
    ids=["few cutoffs", "windows that do not overlap", "a shorter horizon", "too few for the method"],
)
def test_otherwise_one_map_learns_from_each_periods_latest_forecast(windows, step, horizon, model):
    past, ahead = from_mlforecast(windows, step, horizon)
    latest = wide(past.sort_values("cutoff").drop_duplicates(["unique_id", "ds"], keep="last"))
    expected = model.fit(TREE, pd.DataFrame(ACTUAL, DATES, TREE.names), latest).reconcile(wide(ahead))
    assert_close(wide(reconcile_table(model, TREE, ahead, HISTORY, past)), expected)


def command(tmp_path, *arguments, **tables):
    files = []
    links = pd.DataFrame({"child": TREE.names, "parent": [None, "Total", "Total", "A", "A", "B", "B"]})
    for name, table in {"history": HISTORY, "structure": links, **tables}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        files += [f"--{name}", str(tmp_path / f"{name}.csv")]
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, *files, "-o", str(tmp_path / "out.csv")])
    return pd.read_csv(tmp_path / "out.csv")


@pytest.mark.parametrize(("windows", "step"), [(40, 1), (20, 3)])
def test_the_intervals_widen(windows, step, tmp_path):
    past, ahead = from_mlforecast(windows, step)
    table = command(tmp_path, "reconcile", "--method", "ols", "--interval", "80", fitted=past, forecasts=ahead)
    widths = (table.upper_80 - table.lower_80).groupby(table.ds).mean()
    assert 1.3 < widths.iloc[2] / widths.iloc[0] < 2.5


def test_a_backtest_passes_on_what_each_cutoff_knew(tmp_path):
    past, _ = from_mlforecast(24, 1)
    options = ["--method", "mint-shrink", "--window", "64", "--expanding", "--score", "msfe", "--jobs", "1"]
    table = command(tmp_path, "backtest", *options, fitted=past, forecasts=past)
    supplied = {}
    errors = []
    for stop in range(64, 68):
        fitted = by_horizon(past, DATES[:stop])
        base = wide(past[past.cutoff == DATES[stop - 1]])
        supplied[stop] = fitted, base
        model = MinT().fit(TREE, pd.DataFrame(ACTUAL[:stop], DATES[:stop], TREE.names), fitted)
        errors.append(model.reconcile(base) - ACTUAL[stop : stop + 3])
    assert table.h3.iloc[-1] == pytest.approx(np.mean(np.square(errors)[:, 2]))
    actual = pd.DataFrame(ACTUAL, DATES, TREE.names)
    result = backtest(TREE, actual, {"m": MinT()}, horizon=3, base=supplied, expanding=True, n_jobs=1)
    assert_close(result.forecasts["m"] - result.actual, errors)
