import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TREE, assert_close, history, monthly

from recon_opt import Auto, BottomUp, IComb, MinT, ReconError, SparseG, TopDown, backtest, forecast_base
from recon_opt.evaluation.scores import crps, energy_score

ACTUAL, FITTED, _ = history(periods=50)
MODELS = {"mint": MinT(), "ridge": IComb(lam=1.0)}
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def medians(past, horizon):
    """Incoherent, and from the past alone."""
    return past.expanding().median().shift(), np.tile(past.median(), (horizon, 1))


def run(actual=ACTUAL, models=MODELS, **options):
    return backtest(TREE, actual, models, **{"horizon": 3, "window": 30, "base": medians, "n_jobs": 1} | options)


def test_scores_by_hand():
    result = run(monthly(ACTUAL), {"up": BottomUp()}, step=2, season=2)
    stops = range(30, 50, 2)
    base = np.array([np.median(ACTUAL[t - 30 : t], axis=0) for t in stops])
    future = np.vstack([ACTUAL, np.full((3, 7), np.nan)])
    errors = np.array([future[t : t + 3] for t in stops]) - TREE.aggregate(base[:, 3:])[:, None]
    base_errors = np.array([future[t : t + 3] for t in stops]) - base[:, None]
    msfe, base_msfe = (np.nanmean(each[..., 1:3] ** 2, axis=0).mean(axis=1) for each in (errors, base_errors))
    assert_close(result.msfe().loc["level 1", "up"], [*msfe, msfe.mean()])
    ratios = np.divide(*(np.nanmean(each[..., 1:3] ** 2, axis=0).mean(axis=0) for each in (errors, base_errors)))
    assert result.series_score().h1_3["level 1", "up"] == pytest.approx(100 * (np.sqrt(ratios.prod()) - 1))
    assert_close(
        result.prial().loc["level 1", "up"], 100 * (np.r_[msfe / base_msfe, msfe.mean() / base_msfe.mean()] - 1)
    )
    changes = np.array([ACTUAL[t - 28 : t] - ACTUAL[t - 30 : t - 2] for t in stops])
    assert result.mase().h1["All", "up"] == pytest.approx(np.mean(np.abs(errors[:, 0]) / np.abs(changes).mean(axis=1)))
    assert result.rmsse().h1["All", "up"] == pytest.approx(
        np.sqrt(np.mean(errors[:, 0] ** 2 / np.mean(changes**2, axis=1), axis=0)).mean()
    )
    assert result.origins[0] == pd.Period("2022-06")


def test_without_overlap_the_test_is_the_paired_t_test():
    result = run(horizon=1)
    losses = (np.mean((result.forecasts[name] - result.actual) ** 2, axis=(1, 2)) for name in MODELS)
    expected = stats.ttest_rel(*losses)
    assert_close(result.difference_test("mint", "ridge").loc["All"][1:], [expected.statistic, expected.pvalue])
    assert result.difference_test("mint", "mint").p_value.tolist() == [1] * 4


def test_the_test_keeps_its_size_when_horizons_overlap():
    result, random, rejected = (
        run(ACTUAL[np.arange(130) % 50], {"other": BottomUp()}, horizon=6),
        np.random.default_rng(0),
        [],
    )
    for _ in range(300):
        for name in result.forecasts:  # equally good; an error belongs to the period forecast
            errors = random.normal(size=(106, 7))
            result.forecasts[name] = result.actual + np.array([errors[t : t + 6] for t in range(100)])
        rejected.append(result.difference_test("other").p_value["All"] < 0.05)
    assert 0.02 < np.mean(rejected) < 0.11


@pytest.mark.parametrize(
    "options", [{"base": "seasonal_naive", "season": 4}, {"expanding": True, "level": 80, "paths": 9}]
)
@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
@pytest.mark.filterwarnings("ignore::recon_opt.errors.OutlierWarning")
def test_changing_the_future_cannot_change_a_forecast(options):
    models = [Auto(), IComb(folds=3), SparseG(), TopDown(), IComb(lam=1, anchor="random_walk")]
    changed = ACTUAL.copy()
    changed[42:] *= 100
    before, after = (run(actual, models, step=6, **options) for actual in (ACTUAL, changed))
    for name in before.forecasts:
        np.testing.assert_array_equal(before.forecasts[name][:3], after.forecasts[name][:3])
        assert not np.allclose(before.forecasts[name][3], after.forecasts[name][3])


def test_supplied_forecasts_reproduce_the_published_figures(study):
    result = backtest(
        study["hierarchy"],
        study["actual"],
        {"up": BottomUp(), "mint": MinT()},
        horizon=12,
        base=(study["fitted"], study["forecasts"]),
        n_jobs=1,
    )
    assert result.prial().h1_12["All"].round(2).tolist() == [20.60, 4.81]
    assert len(result.origins) == 144


def test_made_forecasts_give_auto_every_horizon_and_other_methods_the_first():
    result = run(models={"auto": Auto(), "mint": MinT()}, base="seasonal_naive", step=20)
    made = forecast_base(TREE, ACTUAL[:30], 3, "seasonal_naive")
    base = made.forecasts.to_numpy()
    assert_close(result.forecasts["auto"][0], Auto().fit(TREE, ACTUAL[:30], made.multi_step).reconcile(base))
    assert_close(result.forecasts["mint"][0], MinT().fit(TREE, ACTUAL[:30], made.fitted).reconcile(base))
    own = run(models={"auto": Auto()}, base=lambda *past: forecast_base(TREE, *past, "seasonal_naive"), step=20)
    assert_close(own.forecasts["auto"], result.forecasts["auto"])


def test_the_cache_serves_only_the_same_data_and_settings(tmp_path):
    def fresh_files(**options):
        known = set(tmp_path.iterdir())
        options = {"base": "seasonal_naive", "step": 10, "models": {"m": IComb(lam=1.0)}} | options
        np.testing.assert_array_equal(run(cache=tmp_path, **options).forecasts["m"], run(**options).forecasts["m"])
        return len(set(tmp_path.iterdir()) - known)

    assert [fresh_files(), fresh_files()] == [4, 0]
    assert fresh_files(models={"m": IComb(lam=2.0)}) == fresh_files(limits={"lower": 21}) == 2
    assert fresh_files(models={"m": IComb(lam=1.0, penalty_weights=np.arange(7.0))}) == 2
    assert fresh_files(season=2) == fresh_files(horizon=2) == fresh_files(actual=ACTUAL * 2) == 4
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:200])
    assert fresh_files() == 0


def test_resuming_after_a_kill(tmp_path):
    script = (
        "import os, signal, sys; sys.path.insert(0, sys.argv[2]); from support import *; from recon_opt import *\n"
        "def die(stage, done, total):\n"
        "    if stage == 'Reconciling' and done == 7: os.kill(os.getpid(), signal.SIGKILL)\n"
        "backtest(TREE, history(periods=50)[0], {'mint': MinT(), 'ridge': IComb(lam=1.0)}, horizon=3, window=30,\n"
        "         base='seasonal_naive', cache=sys.argv[1], n_jobs=1, progress=die)"
    )
    assert (
        subprocess.run([sys.executable, "-P", "-c", script, tmp_path, Path(__file__).parents[1]]).returncode
        == -signal.SIGKILL
    )
    calls = []
    resumed = run(base="seasonal_naive", cache=tmp_path, n_jobs=2, progress=lambda *call: calls.append(call))
    assert calls[:2] == [("Base forecasts", 20, 20), ("Reconciling", 7, 40)]
    pd.testing.assert_frame_equal(resumed.msfe(), run(base="seasonal_naive").msfe(), check_exact=True)


@pytest.mark.filterwarnings("ignore")
def test_on_a_dask_cluster_that_loses_a_worker():
    from distributed import Client, LocalCluster

    def slowly(past, horizon):
        time.sleep(0.1)
        return past.expanding().median().shift(), np.tile(past.median(), (horizon, 1))

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill(stage, done, total):
            if (stage, done) == ("Base forecasts", 4):
                os.kill(victim, signal.SIGKILL)

        result = run(base=slowly, scheduler=cluster.scheduler_address, progress=kill)
        assert victim not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(result.msfe(), run().msfe(), check_exact=True)


def test_probabilistic_scores():
    paths, actual = np.random.default_rng(0).normal(size=(40_000, 1, 1)), np.array([[0.7]])
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert [crps(paths, actual)[0, 0], energy_score(paths, actual)[0]] == pytest.approx([exact, exact], rel=0.02)
    result = run(level=(50, 95), paths=50)
    assert 25 < result.coverage(50).h1_3["All", "mint"] < 70 < 85 < result.coverage(95).h1_3["All", "mint"]
    assert list(result.energy_score().index) == [("All", "base"), ("All", "mint"), ("All", "ridge")]
    assert result.crps().h1["level 0", "base"] > result.crps().h1["level 2", "base"] > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": 50}, "leaves no origin"),
        ({"base": "prophet"}, "Unknown base model"),
        ({"models": {"base": MinT()}}, "taken twice"),
        ({"models": [MinT(), "ols"]}, "not a reconciler"),
        ({"base": {35: (None, FITTED[:3])}}, "mint at origin 34: .* no fitted values"),
        ({"base": {35: (FITTED[:35], FITTED[:2])}}, "cover 2 periods"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ReconError, match=cause):
        run(**options)
