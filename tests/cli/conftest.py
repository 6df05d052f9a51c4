import pandas as pd
import pytest
from command_support import ACTUAL, BASE, FITTED, KEYS

from recon_opt.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder of shuffled long tables, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    for name, values, start in (
        ("history", ACTUAL, "2016-09"),
        ("fitted", FITTED, "2016-09"),
        ("forecasts", BASE, "2020-01"),
    ):
        months = pd.period_range(start, periods=len(values), freq="M").strftime("%b-%Y")
        rows = [(month, *keys, values[t, i]) for t, month in enumerate(months) for i, keys in enumerate(KEYS)]
        table = pd.DataFrame(rows, columns=["month", "state", "city", name]).sample(frac=1, random_state=0)
        (table[table.city != ""] if name == "history" else table).to_csv(f"{name}.csv", index=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        return stopped.value.code, *capsys.readouterr()

    return run
