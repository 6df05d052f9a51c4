import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from recon_opt import Hierarchy
from recon_opt.solvers import registry
from recon_opt.solvers.splitting import users_atoms

# "quick" draws the same cases on every run. Explore with --hypothesis-profile=thorough.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=25, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=300, derandomize=False, **_COMMON)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The installs are the slowest tests. Left to the end, they keep one worker busy and the rest idle."""
    items.sort(key=lambda item: item.path.name != "test_packaging.py")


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
