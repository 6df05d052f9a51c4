import os
import subprocess
import sys

import numpy as np
import pytest
from command_support import ACTUAL, BASE, FILES, FITTED, JOB, KEYS, job_with, read_output
from support import TREE, assert_close

from recon_opt import Auto, BottomUp, Hierarchy, IComb, LevelConditional, MiddleOut, MinT, ReducedRank, SparseG, TopDown


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("bottom-up", BottomUp()),
        ("top-down --proportions proportion-averages", TopDown("proportion_averages")),
        ("middle-out --level state --proportions forecast-proportions", MiddleOut(1, "forecast_proportions")),
        ("ols", MinT("ols")),
        ("mint-wls-struct", MinT("wls_struct")),
        ("wls_var", MinT("wls_var")),
        ("mint-sample --backend osqp", MinT("sample")),
        ("mint-shrink", MinT()),
        ("mint-shrink-pc --decay 0.95", MinT("shrink_pc", decay=0.95)),
        ("mint-novelist", MinT("novelist")),
        ("mint-oas-diagonal", MinT("oas_diagonal")),
        ("level-conditional", LevelConditional()),
        ("level-conditional --level state --covariance wls-struct", LevelConditional(1, "wls_struct")),
        ("icomb-reduced-rank --lam 2 --folds 9", ReducedRank(lam=2.0, folds=9)),
        ("icomb-reduced-rank --rank 2", ReducedRank(2)),
        ("emintu", IComb(None)),
        ("auto", Auto()),
        ("sparse-g-subset --covariance wls-var --lam 0.1 --ridge 1", SparseG("subset", "wls_var", 0.1, 1.0)),
        (
            "icomb-ridge --lam shrink --anchor random-walk --decay 0.9",
            IComb(lam="shrink", anchor="random_walk", decay=0.9),
        ),
        ("icomb-ridge --grid paper --folds 9 --rule 1se --jobs 1", IComb(grid="paper", folds=9, rule="1se")),
        ("icomb-lasso --standardize xy", IComb("lasso", standardize="xy")),
        (
            "icomb-elastic-net --lam 2 --l1-ratio 0.2 --no-intercept",
            IComb("elastic_net", 2, intercept=False, l1_ratio=0.2),
        ),
    ],
)
def test_each_method_gives_the_librarys_numbers_under_the_labels_typed(run, options, model):
    assert run(*JOB, "--method", *options.split())[0] == 0
    output = read_output()
    assert list(output.columns) == ["state", "city", "month", "base", "reconciled"]
    cells = (
        output.month.map({"Jan-2020": 0, "Feb-2020": 1, "Mar-2020": 2}),
        [KEYS.index(key) for key in zip(output.state, output.city, strict=True)],
    )
    assert len(output) == 21
    np.testing.assert_array_equal(output.base, BASE[cells])
    assert_close(output.reconciled, model.fit(TREE, ACTUAL, FITTED, base=BASE).reconcile(BASE)[cells], 1e-8)


def test_history_is_optional_and_quiet_is_silent(run):
    assert run("reconcile", *JOB[5:], "--method", "mint-ols", "--quiet") == (0, "", "")
    assert len(read_output()) == 21


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--method icomb-laso", "Did you mean 'icomb-lasso'"),
        ("--method mint-ols --lam 1", "--lam does not apply"),
        ("--method icomb-ridge --lam big", "--lam must be a number"),
        ("--method icomb-ridge --lam 1 --rule 1se", "--rule is for choosing λ"),
        ("--method icomb-ridge --folds 39", "history is too short"),
        ("--method icomb-lasso --backend osqp", "cannot solve the group lasso"),
        ("--method ols --structure state/town", "no column 'town'"),
        ("--method ols --structure state", "add it to the structure"),
        ("--method ols --history absent.csv", "Cannot read absent.csv"),
        ("--method mint-shrink --history fitted.csv", "do not add up"),
        ("--method mint-shrink --fitted history.csv", "no past forecast errors for 'Total'"),
        ("--method ols -o absent/out.csv", "does not exist"),
        ("--method ols -o .", "is a folder"),
        ("--method ols -o out.xls", "Cannot write a .xls"),
        ("--method ols --horizon 3", "--forecasts already gives"),
        ("--method ols --fixed Totl", "fixed names 'Totl'"),
        ("--method ols --fixed Total=1 --lower 5", "In period 2020-01-01, no coherent forecasts meet all of: 'Total'"),
        ("--method ols --lower many", "--lower needs numbers"),
        ("--method ols --interval 0.95", "percentage"),
        ("--method ols --plot out.bmp", ".png"),
        ("--method ols --missing mean", "Unknown --missing"),
        ("--load history.csv", "not a model"),
        ("--method ols -o forecasts.csv", "one of the input files"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_no_file(run, options, cause):
    status, output, messages = run(*job_with(options))
    assert (status, output) == (1, "")
    assert messages.startswith("error: ")
    assert cause in messages
    assert sorted(os.listdir()) == ["fitted.csv", "forecasts.csv", "history.csv"]


def test_a_warning_is_one_plain_line(run):
    status, _, messages = run(*JOB, "--method", "icomb-lasso", "--lam", "0.1", "--tol", "1e-30")
    assert status == 0
    assert messages.startswith("warning: Backend 'newton' missed the tolerance")
    assert messages.count("\n") == 1


def test_the_demo_scores_each_method(run):
    status, output, _ = run("demo")
    rows = {" ".join(words[:-6]): words[-2:] for words in map(str.split, output.splitlines()) if "%" in "".join(words)}
    assert (status, list(rows)) == (0, ["Base", "Bottom-up", "MinT shrink", "IComb ridge", "IComb lasso", "Auto"])
    assert float(rows.pop("Base")[1]) > 1
    assert max(float(incoherence) for _, incoherence in rows.values()) < 1e-9
    assert float(rows["IComb ridge"][0][:-1]) < 0


def test_the_main_job_on_tourism(tourism_folder, tmp_path):
    folder = tourism_folder / "2019"
    command = [
        sys.executable,
        "-P",
        "-m",
        "recon_opt",
        "reconcile",
        *FILES,
        "--structure",
        "state/zone/region",
    ]
    command += ["--method", "icomb-lasso", "-o", tmp_path / "out.csv"]
    done = subprocess.run(
        command,
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        check=True,
        env=os.environ | {"PYTHONUTF8": "1"},
    )
    assert "40/40 folds" in done.stderr
    assert "warning" not in done.stderr
    for label in ("method", "λ", "backend", "gap", "series kept", "incoherence", "112 series × 12 periods"):
        assert label in done.stdout

    output = read_output(tmp_path / "out.csv")
    assert len(output) == 112 * 12
    regions = output[output.region != ""]
    for level, below in (([], "state"), (["state"], "zone"), (["state", "zone"], "region")):
        rows = output[(output[below] == "") & (output[level] != "").all(axis=1)].set_index([*level, "month"])
        sums = regions.groupby([*level, "month"]).reconciled.sum()
        np.testing.assert_allclose(rows.reconciled.loc[sums.index], sums, rtol=1e-11)
    assert Hierarchy.from_keys(output, "state/zone/region").n_bottom == 77
    assert np.abs(output.reconciled - output.base).sum() < 0.15 * output.base.sum()
