import io
import shlex
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

from recon_opt.cli import main


class Outcome(NamedTuple):
    status: int
    said: str  # the summary, the warnings and any error
    table: pd.DataFrame | None

    def values(self, *keys, column="reconciled"):
        """By those columns' texts, joined by /."""
        assert self.status == 0, self.said
        labels = self.table[list(keys)].agg("/".join, axis=1)
        assert labels.is_unique
        return dict(zip(labels, pd.to_numeric(self.table[column]).round(6), strict=True))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `reconcile` on tables given as text or frames. From a history alone, it repeats the last cycle."""
    monkeypatch.chdir(tmp_path)

    def run(options, **tables):
        arguments = ["reconcile", *shlex.split(options), "-o", "out.csv"]
        for role, table in tables.items():
            text = table if isinstance(table, str) else table.to_csv(index=False)
            Path(f"{role}.csv").write_text(text, "utf-8")
            arguments += [f"--{role}", f"{role}.csv"]
        if "--forecasts" not in arguments:
            defaults = {"--horizon": "1", "--base": "seasonal-naive", "--method": "mint-ols"}
            arguments += [word for pair in defaults.items() if pair[0] not in arguments for word in pair]
        Path("out.csv").unlink(missing_ok=True)
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        said = "".join(capsys.readouterr())
        if stopped.value.code:
            return Outcome(stopped.value.code, said, None)
        return Outcome(
            0, said, pd.read_csv(io.StringIO(Path("out.csv").read_text("utf-8")), dtype=str, keep_default_na=False)
        )

    return run
