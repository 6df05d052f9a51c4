"""The command beyond plain reconciliation: raw history, limits, intervals, saved models and backtests."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_support import ACTUAL, BASE, FITTED, JOB, KEYS, read_output
from support import TREE, assert_close

from recon_opt import IComb, MinT

RAW = ["--history", "history.csv", "--structure", "state/city"]
NAIVE = [*RAW, "--base", "seasonal-naive"]


def wide(table, column="reconciled", rows="month"):
    values = table.astype({column: float}).pivot(index=rows, columns=["state", "city"], values=column)[KEYS]
    return (
        values.sort_index(key=lambda months: pd.to_datetime(months, format="%b-%Y")) if rows == "month" else values
    ).to_numpy()


def test_limits_and_intervals(run):
    options = "--method mint-shrink --fixed Total --fixed 007=40,41,42 --lower 12 --upper NA/1.1=19.5 --interval 80,95"
    assert run(*JOB, *options.split())[0] == 0
    limits = {"fixed": {"Total": BASE[:, 0], "A": [40, 41, 42]}, "lower": 12, "upper": {"BA": 19.5}}
    expected = MinT().fit(TREE, ACTUAL, FITTED).intervals(BASE, paths=500, **limits)
    assert_close(wide(read_output()), expected.forecast)
    assert_close(wide(read_output(), "lower_95"), expected.lower[95])
    assert_close(wide(read_output(), "upper_80"), expected.upper[80])


def test_the_summary_says_how_far_each_level_moved(run):
    output = run(*JOB, "--method", "bottom-up")[1]
    changes = np.abs(TREE.aggregate(BASE[:, 3:]) - BASE)
    total, states = (changes[:, series].sum() / BASE[:, series].sum() for series in (slice(1), slice(1, 3)))
    assert re.search(rf"moved +\w+ {total:.1%}, state {states:.1%}, \S+ 0.0%", output)


def test_the_base_models_own_intervals(run):
    table = pd.read_csv("forecasts.csv", dtype=str, keep_default_na=False).astype({"forecasts": float})
    table.assign(**{"forecasts-lo-80": 0.9 * table.forecasts, "forecasts-hi-80": 1.1 * table.forecasts}).to_csv(
        "forecasts.csv", index=False
    )
    expected = MinT().fit(TREE, ACTUAL, FITTED).intervals(BASE, uncertainty={0.1: 0.9 * BASE, 0.9: 1.1 * BASE})
    assert "forecasts-lo-80, forecasts-hi-80" in run(*JOB, "--method", "mint-shrink")[1]
    assert_close(wide(read_output(), "lower_80"), expected.lower[80])
    assert run(*JOB, "--method", "mint-shrink", "--interval", "95")[0] == 0
    assert_close(wide(read_output(), "upper_95"), expected.upper[95])


def test_out_of_sample_fitted_values(run):
    assert "periods used 12" in run("reconcile", *NAIVE, "--horizon", "2", "--out-of-sample", "12", "-o", "out.csv")[1]
    assert "--out-of-sample is for making" in run(*JOB, "--out-of-sample", "12")[2]


def test_paths_go_out_and_come_back(run):
    assert run(*JOB, "--method", "ols", "--paths", "4", "--paths-output", "paths.csv")[0] == 0
    paths = pd.read_csv("paths.csv", dtype=str, keep_default_na=False)
    assert TREE.incoherence(wide(paths, rows=["path", "month"])) < 1e-10
    noisy = paths.assign(reconciled=paths.reconciled.astype(float) + np.random.default_rng(0).normal(size=84))
    noisy.rename(columns={"reconciled": "value"}).to_csv("mine.csv", index=False)
    assert run("reconcile", "--forecasts", "mine.csv", *JOB[7:], "--method", "ols")[0] == 0
    expected = MinT("ols").fit(TREE).reconcile(wide(noisy, rows=["path", "month"]))
    assert_close(wide(read_output(), rows=["path", "month"]), expected)


def test_fit_once_and_reconcile_later(run):
    assert run(*JOB, "--method", "icomb-lasso", "--interval", "90", "--save", "model.npz")[0] == 0
    for structure in ([], ["--structure", "state/city"]):
        assert (
            run(
                "reconcile",
                "--load",
                "model.npz",
                "--forecasts",
                "forecasts.csv",
                "--interval",
                "90",
                "-o",
                "later.csv",
                *structure,
            )[0]
            == 0
        )
        pd.testing.assert_frame_equal(pd.read_csv("later.csv"), pd.read_csv("out.csv"), rtol=1e-13)


def test_a_prototype_from_a_file(run):
    Path("mine.py").write_text(
        "import cvxpy as cp\n"
        "def ridge(B, X, Y, lam):\n"
        "    return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []\n"
    )
    assert run(*JOB, "--method", "mine.py:ridge", "--lam", "2")[0] == 0
    assert_close(wide(read_output()), IComb(lam=2).fit(TREE, ACTUAL, FITTED).reconcile(BASE), 1e-6)


def test_from_the_history_alone(run):
    status, output, _ = run(
        "reconcile", *RAW, "--horizon", "2", "--base", "ets,seasonal-naive", "-o", "out.csv", "--plot", "out.png"
    )
    assert status == 0
    assert "a season of 12" in output
    assert "auto: " in output
    assert "2, each fitted separately" in output
    assert list(read_output().month.unique()) == ["Jan-2020", "Feb-2020"]
    assert TREE.incoherence(wide(read_output())) < 1e-10
    assert_close(wide(read_output()), np.tile(ACTUAL.mean(axis=0), (2, 1)), 0.2)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_across_time_scales(run):
    status, _, messages = run(
        "reconcile", *NAIVE, "--horizon", "12", "--temporal", "3,12", "--method", "mint-wls-order", "-o", "out.csv"
    )
    assert status == 0
    assert messages.count("The first 4 periods fill no cycle") == 1
    months, quarters, years = (wide(table) for _, table in read_output().astype({"span": int}).groupby("span"))
    assert_close(months.reshape(4, 3, 7).sum(axis=1), quarters)
    assert_close(quarters.sum(axis=0, keepdims=True), years)
    assert TREE.incoherence(months) < 1e-10


def test_the_labour_file_as_it_is(run, labour_file):
    structure = "Duration of job search * State and territory (STT): ASGS (2011)"
    job = ["reconcile", "--history", str(labour_file), "--structure", structure, "--horizon", "12", "-o", "out.csv"]
    status, _, messages = run(*job)
    assert (status, "and 83 more" in messages, "--missing zero" in messages) == (1, True, True)
    for meaning in ("zero", "unknown"):
        assert run(*job, "--missing", meaning, "--base", "seasonal-naive", "--nonnegative", "--jobs", "1")[0] == 0
        output = read_output()
        assert (len(output), output.Month.iloc[0], output.reconciled.min() >= 0) == (63 * 12, "Aug-2023", True)
        leaves = (output.iloc[:, :2] != "").all(axis=1)
        assert_close(output[leaves].reconciled.sum(), output[(output.iloc[:, :2] == "").all(axis=1)].reconciled.sum())


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("csv", "level,method,h1,h2,h1_2"), ("md", "| level | method |"), ("tex", r"\begin{tabular}{llrrr}")],
)
def test_backtest(run, suffix, start):
    job = ["backtest", *NAIVE, "--horizon", "2", "--method", "ols,icomb-ridge", "--lam", "1", "--jobs", "1"]
    status, output, _ = run(*job, "-o", f"table.{suffix}", "--interval", "80", "--paths", "20", "--cache", "kept")
    assert status == 0
    assert all(
        word in output
        for word in ("PRIAL", "Series score", "14 origins", "p, against base", "Coverage 80%", "CRPS", "Energy")
    )
    assert Path(f"table.{suffix}").read_text().startswith(start)
    assert len(os.listdir("kept")) == 14 * 4


def test_backtest_on_supplied_forecasts(run):
    table = pd.read_csv("fitted.csv", dtype=str, keep_default_na=False)
    months = pd.to_datetime(table.month, format="%b-%Y")
    table.assign(cutoff=(months - pd.DateOffset(months=1)).dt.strftime("%Y-%m")).to_csv("past.csv", index=False)
    job = ["backtest", *RAW, "--forecasts", "past.csv", "--fitted", "past.csv", "--window", "30", "--expanding"]
    assert run(*job, "--method", "mint-shrink", "--score", "msfe", "-o", "out.csv", "--jobs", "1")[0] == 0
    errors = [MinT().fit(TREE, ACTUAL[:t], FITTED[:t]).reconcile(FITTED[t]) - ACTUAL[t] for t in range(30, 40)]
    assert pd.read_csv("out.csv").h1.iloc[-1] == pytest.approx(np.mean(np.square(errors)))
