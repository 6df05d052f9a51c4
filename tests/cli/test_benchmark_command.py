"""`recon-opt benchmark`, and the report that it shares with `backtest`."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from recon_opt.cli.benchmark import _SCORES
from recon_opt.cli.benchmark import _STANDARD as NAMED_IN_HELP
from recon_opt.evaluation.benchmark import _STANDARD

IDEAS = """
import numpy as np
from beside_the_idea import mean_squares

def variances(residuals):
    return np.diag(mean_squares(residuals) ** {power})

def broken(X, Y):
    return X @ undefined

def last_year(past, horizon, season):
    skewed = past[-season:].to_numpy() * np.linspace(1, 1.1, past.shape[1])
    return past.shift(season), np.resize(skewed, (horizon, past.shape[1]))
"""
QUICK = ["benchmark", "--sets", "seatbelts,aus_arrivals,cigar", "--origins", "3", "--jobs", "1"]
NAIVE = [*QUICK, "--base", "seasonal-naive"]


@pytest.fixture(autouse=True)
def ideas(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("beside_the_idea.py").write_text("def mean_squares(values):\n    return (values**2).mean(axis=0)")
    Path("idea.py").write_text(IDEAS.format(power=1))


def test_from_a_fresh_process_an_edit_changes_the_result():
    def scores():
        words = [
            *QUICK[:-2],
            "--base",
            "idea.py:last_year",
            "--method",
            "idea.py:variances,idea.py:broken",
            "-o",
            "t.csv",
        ]
        done = subprocess.run([sys.executable, "-P", "-m", "recon_opt", *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "Running cigar" in done.stderr
        assert "Failed: broken on cigar. At origin 1981 and 2 more of 3: NameError" in done.stdout
        assert "variances against mint-shrink, total score" in done.stdout
        return pd.read_csv("t.csv", index_col=list(range(5)))["all"].sort_index()["total", "last_year", "cigar", "All"]

    before = scores()
    assert before["variances"] == pytest.approx(before["mint-wls-var"])
    Path("idea.py").write_text(IDEAS.format(power=0))
    assert scores()["variances"] == pytest.approx(before["mint-ols"])


def test_the_report_and_the_other_outputs(run):
    options = ["--method", "idea.py:variances", "--against", "idea.py:variances", "--score", "crps,total"]
    status, printed, _ = run(*NAIVE, *options, "--report", "a/b", "-o", "t.TEX", "--plot", "ranks.svg", "--no-standard")
    assert status == 0
    assert "Coverage of 95% intervals" in printed
    assert Path("t.TEX").read_text() == Path("a/b/table.tex").read_text()
    assert "Mean rank on 3 data sets" in Path("ranks.svg").read_text()
    differences = pd.read_csv("a/b/differences.csv")
    assert list(differences)[:6] == ["score", "method", "base", "set", "level", "horizon"]
    assert set(differences.query("set == 'cigar'").horizon) == {"1", "2", "all"}
    assert set(pd.read_csv("a/b/scores.csv").score) == set(_SCORES)
    assert run(*NAIVE, "--report", "a/b", "-q") == (0, "", "")
    assert not Path("a/b/coverage.csv").exists()
    assert len(pd.read_csv("a/b/tuned.csv").query("method == 'icomb-ridge'")) == 9


def test_the_report_keeps_each_base_models_coverage_apart(run):
    options = ["--method", "ols", "--no-standard", "--interval", "80", "--report"]
    run(*QUICK, "--base", "seasonal-naive,idea.py:last_year", *options, "both")
    run(*QUICK, "--base", "idea.py:last_year", *options, "one")
    both = pd.read_csv("both/coverage.csv").set_index("base")
    pd.testing.assert_frame_equal(both.loc["last_year"], pd.read_csv("one/coverage.csv").set_index("base"))
    assert both.loc["seasonal-naive", "last"].tolist() != both.loc["last_year", "last"].tolist()


def test_forecasts_that_stay_as_they_are_show_no_change(run):
    run(*NAIVE, "--sets", "visnights", "--method", "mint-shrink,ols", "--no-standard", "--report", "r")
    scores = pd.read_csv("r/scores.csv").query("score in ['total', 'series']")
    assert set(scores["all"]) == {0}
    assert pd.read_csv("r/summary.csv").change.tolist() == [0] * 6


def test_a_built_in_method_keeps_its_name_unless_options_change_it(run):
    _, printed, _ = run(*NAIVE, "--method", "OLS,icomb-ridge", "--lam", "3", "--against", "ols")
    names = re.findall(r"^  (\S+) +-?\d", printed.split("The series")[0], re.MULTILINE)
    assert sorted(names) == sorted(["base", "IComb(lam=3.0)", *_STANDARD])
    assert tuple(_STANDARD) == NAMED_IN_HELP


def test_one_data_set_with_one_origin(run):
    words = ["--sets", "seatbelts", "--origins", "1", "--base", "seasonal-naive", "--jobs", "1", "--report", "r"]
    status, _, said = run("benchmark", *words, "--method", "top-down")
    assert status == 0
    assert "The report has no differences.csv" in said
    assert Path("r/ranks.png").exists()


def test_a_backtest_writes_the_same_report(run):
    job = ["backtest", "--history", "history.csv", "--structure", "state/city", "--horizon", "2", "--jobs", "1"]
    job += ["--base", "seasonal-naive", "--method", "ols,icomb-ridge", "--score", "variogram", "--paths", "20"]
    status, printed, _ = run(*job, "--report", "r", "--against", "ols", "-o", "v.csv")
    assert (status, "Variogram: 14 origins" in printed) == (0, True)
    assert "a difference from ols" in Path("r/table.md").read_text()
    assert pd.read_csv("r/scores.csv").query("score == 'variogram'").h1.tolist() == pd.read_csv("v.csv").h1.tolist()
    assert pd.read_csv("r/confidence_set.csv").method.tolist() == ["base", "ols", "icomb-ridge"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sets visnight", "Did you mean 'visnights'"),
        ("--against mint", "Unknown --against 'mint'"),
        ("--against auto --no-standard --method ols", "Unknown --against"),
        ("--score mape", "Unknown --score"),
        ("--base absent.py:f", "--base names the file absent.py"),
        ("--base idea.py:np", "base model 'np' must be"),
        ("--method idea.py:absent", "defines no 'absent'"),
        ("--method idea.py:variances -o idea.py", "one of the input files"),
        ("-o nowhere/t.tex", "does not exist"),
        ("--report idea.py", "Cannot use idea.py as the report's folder"),
        ("--plot ranks.gif", "--plot cannot write"),
        ("--no-standard", "no method to run"),
    ],
)
def test_bad_input_stops_it_before_any_work(run, options, cause):
    status, _, said = run("benchmark", *options.split())
    assert (status, cause in said, "Running" in said) == (1, True, False), said
