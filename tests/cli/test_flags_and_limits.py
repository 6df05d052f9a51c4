"""Options that could be misread, outputs that cannot be written, and sizes beyond the limits."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command_support import JOB, read_output

from recon_opt import Hierarchy, write_table
from recon_opt.errors import FileError, HierarchyError, TooLargeError
from recon_opt.workflow.cache import Cache, TaskResult

MADE = ["reconcile", "--history", "history.csv", "--structure", "state/city", "--base", "seasonal-naive", "-o", "o.csv"]
posix = pytest.mark.skipif(os.name != "posix", reason="links and SIGHUP are for POSIX systems")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--forecasts other.csv", "--forecasts takes one value, and was given 'forecasts.csv' and 'other.csv'"),
        ("--history=other.csv", "--history takes one value"),
        ("-oother.csv", "--output takes one value"),
        ("--method ols --method bottom-up", "--method takes one value"),
        ("--method icomb-ridge --intercept --no-intercept", "given --intercept and --no-intercept"),
        ("--fixed Total=1 --fixed Total=2", "--fixed gives 'Total' two values"),
        ("--fixed Total --fixed Total=2", "both at its base forecast and at a value"),
        ("--lower 0 --lower 1", "--lower gives all series two values"),
        ("--fixed Total=1,200,000", "Write 1200000, or 1.0,200.0,0.0"),
        ("--upper Total=12,00,000", "Write 1200000"),
        ("--upper 2,500,000", "Write 2500000"),
    ],
)
def test_an_option_that_would_be_misread_is_refused(run, more, message):
    status, _, said = run(*JOB, *more.split())
    assert status == 1
    assert message in said
    assert not Path("out.csv").exists()


def test_an_option_may_be_repeated_as_it_was(run):
    assert run(*JOB, "--structure=state/city", "-q", "--quiet", "--output", "out.csv")[0] == 0


@pytest.mark.parametrize(("unit", "totals"), [(10, [100, 200, 300]), (1e7, None)])
def test_numbers_in_threes_are_a_list_if_the_forecasts_are_of_their_size(run, unit, totals):
    rows = [(city, month, unit * sales) for month in (1, 2, 3) for city, sales in (("", 12), ("a", 4), ("b", 5))]
    pd.DataFrame(rows, columns=["city", "t", "sales"]).to_csv("plan.csv", index=False)
    job = "reconcile --forecasts plan.csv --structure city --method ols -o out.csv --fixed Total=100,200,300"
    status, _, said = run(*job.split())
    if totals:
        assert read_output().reconciled[::3].tolist() == pytest.approx(totals)
    else:
        assert status == 1
        assert "Write 100200300" in said


@posix
@pytest.mark.parametrize("name", ["x" * 300 + ".csv", "loop.csv", "loop.csv/out.csv"], ids=["long", "loop", "folder"])
def test_an_output_that_cannot_have_its_name_is_refused(run, name):
    os.symlink("loop.csv", "loop.csv")
    status, _, said = run(*JOB[:-1], name)
    assert status == 1
    assert said.startswith(("error: Cannot write", "error: The output's folder"))
    with pytest.raises(FileError, match=r"^Cannot write|^The output's folder"):
        write_table(pd.DataFrame({"a": [1]}), name)


@posix
@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("is_ignored", [False, True])
def test_a_hang_up_leaves_no_partial_file(is_ignored):
    script = f"""
import os, signal, sys
from recon_opt.cli import main
signal.signal(signal.SIGHUP, signal.SIG_IGN if {is_ignored} else signal.SIG_DFL)
os.fsync = lambda _: signal.raise_signal(signal.SIGHUP)
main({JOB})
"""
    status = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False).returncode
    assert status == (0 if is_ignored else 128 + signal.SIGHUP)
    assert Path("out.csv").exists() == is_ignored
    assert not list(Path().glob("*.partial"))


def test_no_flipped_bit_changes_what_the_cache_gives(tmp_path):
    cache = Cache(tmp_path)
    cache.put("key", TaskResult({"forecasts": np.arange(6.0).reshape(3, 2)}, {"gap": 0.5}))
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    found = []
    for place in range(len(whole)):
        for bit in (1, 16):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            if result := cache.get("key"):
                found.append((result.arrays["forecasts"].tolist(), result.notes))
    assert 0 < len(found) < len(whole)  # bits of the archive's dates change nothing
    assert all(each == ([[0, 1], [2, 3], [4, 5]], {"gap": 0.5}) for each in found)


@pytest.mark.parametrize("season", [7_207_200, 10**18])
def test_a_huge_cycle_is_refused(season):
    with pytest.raises(TooLargeError, match=f"A cycle of {season:,} periods"):
        Hierarchy.temporal(season)


def test_a_tree_that_is_far_too_deep_is_refused():
    with pytest.raises(HierarchyError, match="more than 1,000 levels deep"):
        Hierarchy.from_parents({str(i + 1): str(i) for i in range(50_000)})


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ([*MADE, "--horizon", "1000000000"], "the limit is 1,000,000"),
        ([*MADE, "--horizon", "1000000000", "--temporal", "all"], "the limit is 1,000,000"),
        ([*MADE, "--horizon", "1000000000", "--temporal", "quarter"], "the limit is 1,000,000"),
        (["backtest", *MADE[1:], "--horizon", "1000000000"], "the limit is 1,000,000"),
        ([*MADE, "--horizon", "500000"], "beyond the dates"),
    ],
)
def test_a_huge_horizon_is_refused(run, job, message):
    status, _, said = run(*job)
    assert status == 1
    assert message in said
