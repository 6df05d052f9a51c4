"""--method FILE.py:NAME."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import users_methods
from command_support import ACTUAL, BASE, FITTED, JOB, KEYS, read_output
from support import TREE, assert_close

from recon_opt import Formula, IComb, MinT, backtest

FILE = users_methods.__file__


def forecasts_written():
    output = read_output().set_index(["month", "state", "city"]).reconciled
    return np.array([[output[month, *key] for key in KEYS] for month in ("Jan-2020", "Feb-2020", "Mar-2020")])


@pytest.mark.parametrize(
    ("arguments", "model"),
    [
        *((name, getattr(users_methods, name)) for name in users_methods.NAMES),
        ("Debiased", users_methods.Debiased()),
        ("LeavesOnly", users_methods.LeavesOnly()),
        ("median_squares --decay 0.9", MinT(users_methods.median_squares, decay=0.9)),
        ("least_squares --standardize x", IComb(None, intercept=True)),
        ("ridge --lam 2 --anchor shrink --decay 0.9", IComb(lam=2.0, anchor="shrink", decay=0.9)),
        ("ridge --folds 9", Formula(users_methods.ridge, folds=9)),
        ("prototype --lam 3", IComb(lam=3.0)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_gives_the_librarys_numbers_and_can_be_saved(run, arguments, model):
    name, *options = arguments.split()
    expected = model.clone().fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    assert run(*JOB, "--method", f"{FILE}:{name}", *options, "--save", "model.npz")[0] == 0
    assert_close(forecasts_written(), expected, 1e-6)
    Path("out.csv").unlink()
    assert run("reconcile", "--load", "model.npz", "--forecasts", "forecasts.csv", "-o", "out.csv")[0] == 0
    assert_close(forecasts_written(), expected, 1e-6)


def test_the_summary_names_the_tuned_values(run):
    count = users_methods.formula.clone().fit(TREE, ACTUAL, FITTED).params_["count"]
    assert f"count = {count}, shrinkage = " in run(*JOB, "--method", f"{FILE}:formula")[1]


@pytest.mark.usefixtures("run")
@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_a_backtest_on_two_workers_from_a_fresh_process():
    names = ["subclass", "without_history", "formula", "covariance_function", "combination"]
    job = "backtest --history history.csv --structure state/city --base seasonal-naive --horizon 1 --window 38"
    options = ["--score", "msfe", "--jobs", "2", "-o", "out.csv", *(f"--method={FILE}:{name}" for name in names)]
    subprocess.run([sys.executable, "-m", "recon_opt", *job.split(), *options], check=True, capture_output=True)
    models = {name: getattr(users_methods, name) for name in names}
    expected = backtest(TREE, ACTUAL, models, horizon=1, window=38, base="seasonal_naive", season=12, n_jobs=1)
    assert_close(pd.read_csv("out.csv").h1.iloc[-6:], expected.msfe().iloc[-6:, 0], 1e-7)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("mine = 3", [], "is 3. It must be a reconciler"),
        ("other = 3", [], "defines no 'mine'"),
        ("def mine(X, Y): return Y", [], "returned B of shape (40, 7)"),
        ("def mine(X, Y, rank): return Y", [], "has the argument 'rank'"),
        ("def mine(residuals): return -residuals.var(axis=0)", [], "negative variance"),
        ("def mine(residuals): return residuals.var(axis=0)", ["--lam", "1"], "--lam does not apply"),
        ("from recon_opt import Formula as mine", [], "Name an instance"),
    ],
)
def test_a_faulty_file(run, source, options, cause):
    Path("mine.py").write_text(source)
    status, _, messages = run(*JOB, "--method", "mine.py:mine", *options)
    assert status == 1
    assert cause in " ".join(messages.split())
    assert not Path("out.csv").exists()
