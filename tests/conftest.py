import io
import os
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from recon_opt import Hierarchy
from recon_opt.cli import main
from recon_opt.datasets.catalogue import catalogue
from recon_opt.files import user_cache
from recon_opt.solvers import registry
from recon_opt.solvers.splitting.atoms import users as users_atoms

# "quick" draws the same cases on every run. Explore with --hypothesis-profile=thorough.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=25, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=300, derandomize=False, **_COMMON)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The installs are the slowest tests. Left to the end, they keep one worker busy and the rest idle."""
    items.sort(key=lambda item: item.path.name != "test_packaging.py")


@pytest.fixture(scope="session", autouse=True)
def downloads_folder(tmp_path_factory):
    """Tests get a cache of their own, and no way to a real download. This is the user's, which they may only read."""
    real = user_cache()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RECON_OPT_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("RECON_OPT_MIRROR", "no-mirror:")
        yield real


@pytest.fixture
def tourism_download(tourism_folder):
    """The paper's file, in the cache as if it had been downloaded."""
    (source,) = catalogue()["tourism"].sources
    source.kept_at.parent.mkdir(exist_ok=True)
    shutil.copyfile(tourism_folder / "source.csv", source.kept_at)


@pytest.fixture(scope="session")
def tourism_folder():
    data = Path(os.environ.get("RECON_OPT_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not (data / "tourism").is_dir():
        pytest.skip(f"the tourism data is not in {data}; set RECON_OPT_DATA")
    return data / "tourism"


@pytest.fixture(scope="session")
def labour_file(tourism_folder):
    return tourism_folder.parent / "labour" / "unemployed.csv"


@pytest.fixture(scope="session")
def suite_folder(tourism_folder):
    if not (folder := tourism_folder.parent / "suite").is_dir():
        pytest.skip(f"the suite is not in {folder}; set RECON_OPT_DATA")
    return folder


@pytest.fixture(scope="session")
def study(tourism_folder):
    with np.load(tourism_folder / "ets_base.npz") as arrays:
        study = dict(arrays)
    return study | {"hierarchy": Hierarchy.from_summing_matrix(study["S"], study["names"])}


@pytest.fixture(autouse=True)
def nothing_registered(monkeypatch):
    monkeypatch.setattr(users_atoms, "_registered", {})
    monkeypatch.setattr(registry, "_registered", {})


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


@pytest.fixture
def plain_bootstrap(monkeypatch):
    """Bootstrap paths without their shift, so that the past errors in them can be recognised."""
    monkeypatch.setattr("recon_opt.uncertainty.student._FEW_ERRORS", 0)
    monkeypatch.setattr("recon_opt.uncertainty.student._PARAMETERS", 0)
