import os
import signal
import subprocess
import sys
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TREE, assert_close, history, monthly

from recon_opt import (
    BottomUp,
    Combination,
    Formula,
    Hierarchy,
    IComb,
    MinT,
    Prototype,
    ReconError,
    backtest,
    benchmark,
    datasets,
    forecast_base,
    plots,
)
from recon_opt.datasets import DataSet
from recon_opt.errors import FailureWarning, IncoherenceWarning

SETS = [
    DataSet(f"set {seed}", TREE, monthly(history(periods=40 + seed, seed=seed)[0]), horizon=2, window=30, origins=5)
    for seed in range(7)
]
MODELS = {"mint-shrink": MinT(), "up": BottomUp(), "ridge": IComb(lam=1.0)}


def medians(past, horizon):
    return past.expanding().median().shift(), np.tile(past.median(), (horizon, 1))


def run(models=MODELS, **options):
    return benchmark(
        models, **{"sets": SETS, "base": medians, "standard": False, "cache": False, "n_jobs": 1} | options
    )


@pytest.fixture(scope="module")
def result():
    return run()


def fails_on_the_second(X, Y):
    if Y[0, 0] in SETS[1].actual.iloc[:2, 0].tolist():
        raise KeyError("no luck")
    return np.linalg.lstsq(X, Y)[0]


def test_it_gives_the_suites_reference_scores(suite_folder):
    pytest.importorskip("statsforecast", minversion="2.1")  # 2.0's AutoETS moves the scores by hundredths
    reference = pd.read_csv(suite_folder / "reference.csv", index_col=[0, 1])
    models = {"bottom_up": BottomUp(), "ols": MinT("ols"), "mint_shrink": MinT()}
    found = benchmark(models, sets="cigar,aus_accommodation", standard=False, n_jobs=1)
    for score in ("total", "series"):
        for (name, method), change in found.by_set(score).stack().items():
            assert change == pytest.approx(reference[score][name, method], abs=0.011)


def test_each_backtest_is_the_plain_one(result):
    alone = backtest(TREE, SETS[2].actual[:36], MODELS, horizon=2, window=30, base=medians, n_jobs=1)
    for name, forecasts in result.backtests["medians", "set 2"].forecasts.items():
        np.testing.assert_array_equal(forecasts, alone.forecasts[name][:5])


def test_the_summary_by_hand(result):
    def total(each, name):
        return np.mean((each.forecasts[name] - each.actual) ** 2)

    totals = pd.DataFrame([{name: total(each, name) for name in each.forecasts} for each in result.backtests.values()])
    ratios = totals.ridge / totals.up
    row = result.summary(against="up").loc["ridge"]
    assert row.change == pytest.approx(100 * (stats.gmean(totals.ridge / totals.base) - 1))
    assert (row.wins, row.worst_on) == ((ratios < 1).sum(), f"set {ratios.argmax()}")
    assert (row.worst, row.p_value) == pytest.approx((100 * (ratios.max() - 1), stats.wilcoxon(np.log(ratios)).pvalue))
    assert row.mean_rank == totals.rank(axis=1).ridge.mean() == result.rank_test().mean_ranks["ridge"]
    assert result.rank_test().p_value == pytest.approx(stats.friedmanchisquare(*totals.to_numpy().T).pvalue)
    assert_close(
        result.scores()["all"].xs(("All", "up"), level=["level", "method"]), 100 * (totals.up / totals.base - 1)
    )


def test_the_verdict_tells_better_from_worse():
    bad = Formula(lambda X, Y: 40 * np.linalg.lstsq(X, Y)[0])
    assert run({"mint-shrink": MinT(), "bad": bad}).verdict("total")[0].endswith("0 of 7 data sets. Worse (p = 0.016).")
    assert (
        run({"mint-shrink": bad, "good": MinT()}).verdict("total")[0].endswith("7 of 7 data sets. Better (p = 0.016).")
    )
    assert "No clear difference (p = 1)" in str(run({"mint-shrink": MinT(), "same": MinT()}))
    assert run(sets=SETS[:5]).verdict()[0].endswith("too few for a test across them.")


def test_a_failure_is_reported_and_the_run_goes_on(result):
    models = MODELS | {"shaky": Formula(fails_on_the_second, intercept=False), "never": MinT("no such kind")}
    with pytest.warns(FailureWarning) as raised:
        failed = run(models)
    assert len(raised) == 2
    message = failed.failures.set_index(["method", "set"]).message["shaky", "set 1"]
    assert message.startswith("At origin 2022-06: KeyError: 'no luck' (in fails_on_the_second, line")
    pd.testing.assert_frame_equal(failed.by_set()[list(MODELS)], result.by_set())
    summary = failed.summary()
    assert summary.failures.tolist() == [0, 0, 0, 0, 1, 7]
    assert summary.change["shaky"] == pytest.approx(100 * (stats.gmean(1 + failed.by_set().shaky.fillna(0) / 100) - 1))
    assert summary.loc["never", ["change", "p_value", "mcs_p_value"]].isna().all()
    assert summary.mean_rank.idxmax() == "never"
    assert failed.table("total").markdown().count("| failed") == 8
    assert "without the 1 where one failed" in str(failed)
    assert len(plots.changes(failed).axes) == 2


@pytest.mark.parametrize(
    "model",
    [
        Formula(lambda X, Y: np.full((7, 7), np.nan)),
        Formula(lambda X, Y: np.eye(3)),
        Prototype(lambda B, X, Y: undefined),  # noqa: F821
        Formula(lambda X, Y: os.kill(os.getpid(), signal.SIGKILL)),
        Formula(lambda X, Y: sys.exit("I give up")),
    ],
    ids=["nan", "shape", "statement", "crash", "exit"],
)
def test_any_kind_of_failure_on_workers(model):
    with pytest.warns(FailureWarning, match="bad failed on set 0"):
        failed = run({"bad": model, "up": BottomUp()}, sets=SETS[:1], base="seasonal_naive", origins=2, n_jobs=2)
    assert failed.by_set().notna().iloc[0].tolist() == [False, True]


def test_a_base_model_or_a_data_set_may_fail_too():
    def picky(past, horizon, season):
        assert season == 12
        return medians(past, horizon if past.iloc[0, 0] != SETS[0].actual.iloc[0, 0] else 1)

    broken = replace(SETS[2], actual=SETS[2].actual.iloc[:, :3])
    short = replace(SETS[3], window=99)
    with pytest.warns(FailureWarning):
        failed = run(base={"picky": picky, "naive": "seasonal_naive"}, sets=[*SETS[:2], broken, short])
    assert list(failed.backtests) == [("picky", "set 1"), ("naive", "set 0"), ("naive", "set 1")]
    assert set(failed.failures.set) == {"set 0", "set 2", "set 3"}


def test_a_users_warning_is_given_once():
    with pytest.warns(IncoherenceWarning, match="The same on set 1, set 2") as raised:
        warned = run({"as given": Formula(lambda X: np.eye(7), intercept=False)})
    assert (len(raised), len(warned.warnings)) == (1, 7)
    assert warned.verdict()[-1].startswith("But as given gave forecasts that do not add up, on set 0")


def test_with_several_base_models_a_data_set_is_one_case(result):
    both = run(base={"medians": medians, "naive": "seasonal_naive"})
    pd.testing.assert_frame_equal(both.for_base("medians").summary(), result.summary())
    ratios = [1 + both.for_base(name).by_set() / 100 for name in both.bases]
    assert_close(1 + both.by_set() / 100, np.sqrt(ratios[0] * ratios[1]))
    assert both.rank_test().cases == "7 data sets"
    assert "| set 6, naive |" in both.table().markdown()


def test_intervals_and_bounds():
    scored = run(sets=SETS[:3], level=80, paths=50, limits={"nonnegative": True})
    first = np.mean([each.coverage(80).h1["All", "up"] for each in scored.backtests.values()])
    assert scored.coverage(80)["first"]["up"] == pytest.approx(first)
    assert scored.summary("crps").change["up"] == pytest.approx(
        100 * stats.gmean(1 + scored.by_set("crps").up / 100) - 100
    )
    assert len(scored.difference_test("up", loss="variogram", by_horizon=True)) == 3 * 2


def test_fewer_origins_are_spread_over_all():
    assert run(sets=SETS[:1], origins=3).backtests["medians", "set 0"]._stops.tolist() == [30, 32, 34]
    assert run(sets=SETS[:1], origins=1).backtests["medians", "set 0"]._stops.tolist() == [34]


def test_a_second_idea_costs_only_its_own_fits(tmp_path, monkeypatch):
    options = {"sets": SETS[:2], "base": "seasonal_naive", "cache": tmp_path, "standard": True}
    first = run({"first": MinT(decay=0.9)}, **options)
    kept = set(tmp_path.iterdir())
    assert len(kept) == 2 * 5 * (1 + 7)
    learnt = []
    monkeypatch.setattr("recon_opt.workflow.base_forecasts.forecast_series", None)
    monkeypatch.setattr(IComb, "learn", None)
    for scale in (1, 2):
        second = run({"own": MinT(lambda residuals: learnt.append(1) or np.eye(7))}, **options)
        assert len(learnt) == 10 * scale  # a user's code is run afresh each time
    pd.testing.assert_frame_equal(first.by_set().iloc[:, 1:], second.by_set().iloc[:, 1:])
    assert set(tmp_path.iterdir()) == kept


SCRIPT = """
import os, signal, sys
import numpy as np
from recon_opt import Reconciler, benchmark
import helper

POWER = {power}

class Mine(Reconciler):
    def learn(self, history):
        print("fit", flush=True)
        S = history.hierarchy.S.toarray()
        return (S @ np.linalg.pinv(S)).T * helper.SHARE**POWER

def progress(name, done, total):
    if done == 7 and sys.argv[1] == "stop":
        os.kill(os.getpid(), signal.SIGKILL)

benchmark([Mine()], sets="seatbelts", origins=4, base="seasonal_naive", standard=False, cache="kept", n_jobs=1,
          progress=progress)
"""


def test_a_users_fits_resume_after_a_kill_unless_their_code_has_changed(tmp_path):
    def fits(mode, power=1, share=0.9):
        (tmp_path / "helper.py").write_text(f"SHARE = {share}")
        (tmp_path / "run.py").write_text(SCRIPT.format(power=power))
        done = subprocess.run([sys.executable, "-B", "run.py", mode], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == (-signal.SIGKILL if mode == "stop" else 0), done.stderr
        return done.stdout.count("fit")

    assert [fits("stop"), fits("go", power=2), fits("go", share=0.8), fits("go")] == [3, 4, 4, 1]
    assert len(list((tmp_path / "kept").iterdir())) == 4


@pytest.mark.filterwarnings("ignore")
def test_on_a_dask_cluster(result):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        found = run(MODELS | {"never": MinT("no such kind")}, sets=SETS[:2], scheduler=cluster.get_client())
    pd.testing.assert_frame_equal(found.by_set()[list(MODELS)], result.by_set()[:2])
    assert found.failures.method.tolist() == ["never"] * 2


def test_the_default_run_needs_no_download():
    calls = []
    found = benchmark(
        {"up": BottomUp()}, base="seasonal_naive", standard=False, n_jobs=1, progress=lambda *c: calls.append(c)
    )
    assert len(found.backtests) == 11
    assert set(found.credits) < set(datasets.names("offline"))
    assert {len(each.origins) for each in found.backtests.values()} == {10}
    counts = [done for _, done, _ in calls]
    assert counts == sorted(counts)
    assert calls[-1] == ("visnights", 220, 220)


def test_the_rank_plot(result):
    test = result.rank_test()
    axes = plots.ranks(result).axes[0]
    assert [label.get_text().split()[0] for label in axes.get_yticklabels()] == list(test.mean_ranks.index)
    for bar, mean in zip(axes.containers, test.mean_ranks, strict=True):
        assert_close(bar.lines[2][0].get_segments()[0][:, 0], mean + np.array([-0.5, 0.5]) * test.critical_distance)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sets": ["visnight"]}, "Did you mean 'visnights'"),
        ({"sets": []}, "at least one data set"),
        ({"sets": [SETS[0], replace(SETS[1], name="set 0")]}, "Two data sets have the name"),
        ({"base": "prophet"}, "Unknown base model"),
        ({"origins": 0}, "origins must be"),
        ({"models": {}}, "no method to run"),
        ({"models": {"f": medians}}, "not a reconciler"),
        ({"level": 80, "paths": 0}, "paths must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ReconError, match=cause):
        run(**options)


def test_only_the_quick_run_changes_how_a_statement_is_tuned(monkeypatch):
    def ridge(B, X, Y, lam):
        return cp.sum_squares(Y - X @ B) + lam * cp.sum_squares(B)

    def fits_in_validation(model, **options):
        folds = []
        run([Combination([model.clone(progress=lambda done, total: folds.append(total))])], origins=1, **options)
        return folds[0]

    monkeypatch.setattr("recon_opt.reconcilers.combination.share_of", lambda *_: None)
    monkeypatch.setattr("recon_opt.tuning.validation._WARM_FOLDS", 1)
    monkeypatch.setattr(datasets, "names", lambda group="all": ["seatbelts"])
    model = Prototype(ridge, grid=[1e9, 1e3, 1e-3], folds=8)
    with warnings.catch_warnings(action="ignore"):
        assert fits_in_validation(model, sets=None) == 5
        assert fits_in_validation(model, sets="seatbelts") == 8
        assert fits_in_validation(model.clone(refits=2), sets=None) == 2


def test_when_every_method_fails_the_tables_say_so():
    with pytest.warns(FailureWarning):
        failed = run({"never": MinT("no such kind")}, sets=SETS[:3])
    assert "no data set has results for both" in str(failed)
    assert failed.table().markdown().count("| failed") == 6
    assert failed.tuned.empty
    assert failed.fits.empty
    assert failed.changes().empty


def test_without_methods_of_ones_own_the_verdict_is_on_auto():
    assert run({}, standard=True, sets=SETS[:1]).verdict()[0].startswith("auto against mint-shrink, total score")


def test_its_base_model_is_the_suites_on_weekly_data_too(suite_folder):
    """Given the season, AutoETS would fit one to these series."""
    with np.load(suite_folder / "walmart.npz") as file:
        actual, expected = file["actual"][:92, [210, 414]], file["forecasts"][0][:, [210, 414]]
    made = forecast_base(Hierarchy.from_summing_matrix(np.eye(2)), actual, 13, "additive_ets", season=52, n_jobs=1)
    np.testing.assert_allclose(made.forecasts, expected, rtol=1e-5)
