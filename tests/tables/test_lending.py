"""A process aborts if one of Arrow's threads still has a file's bytes when Python exits."""

import subprocess
import sys

import pandas as pd
import pytest

from recon_opt import MinT, reconcile_table, write_table
from recon_opt.tables.files import lending

EXIT_DURING_A_LOAN = """
import time
from recon_opt.tables.files.lending import lent_to_arrow

borrowed = [lent_to_arrow(b"1,2")]
time.sleep = lambda _: print("waited", borrowed.clear())
"""


def test_python_exits_as_soon_as_arrow_lets_go():
    ran = subprocess.run([sys.executable, "-c", EXIT_DURING_A_LOAN], capture_output=True, text=True, check=True)
    assert ran.stdout.count("waited") == 1


@pytest.mark.parametrize("name", ["forecasts.csv", "forecasts.parquet"])
def test_a_file_is_lent_and_comes_back(name, tmp_path, monkeypatch):
    write_table(pd.DataFrame({"item": ["Total", "A", "B"], "week": 1, "units": [12.0, 4.0, 5.0]}), tmp_path / name)
    monkeypatch.setattr(lending, "_on_loan", [])
    table = reconcile_table(MinT("ols"), "item", tmp_path / name)
    assert table["units"].tolist() == pytest.approx([11, 5, 6])
    lending.wait_for_arrow()
    assert {each() for each in lending._on_loan} == {None}
