"""The package as a user gets it, and what importing it costs."""

import os
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def output_of(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, recon_opt.cli; from recon_opt import *;"
        "h = Hierarchy.from_constraints([[1, -1, -1]]); y = [[2, 1, 1], [3, 1, 2]];"
        "MinT('ols').fit(h); IComb(lam=1).fit(h, y, y);"
        "print(sorted({'cvxpy', 'numba', 'hypothesis'} & set(sys.modules)))"
    )
    assert output_of(sys.executable, "-P", "-c", script).strip() == "[]"


@pytest.mark.skipif(os.name != "posix", reason="uses a POSIX environment's layout")
# One copy also compiles a kernel. ERM's is the quickest to compile.
@pytest.mark.parametrize(("source", "method"), [("wheel", "erm-lasso --lam 1e6"), ("git", "auto")])
def test_an_installed_copy_runs_the_main_job(source, method, tourism_folder, tmp_path):
    if source == "wheel":
        output_of(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        requirement = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    environment = tmp_path / "environment"
    venv.create(environment, symlinks=True)
    output_of(sys.executable, "-m", "pip", "--python", environment / "bin/python", "install", "--no-deps", requirement)
    # Lend the dependencies. A folder added this way does not activate its editable installs.
    packages = next(environment.glob("lib/python*/site-packages"))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    (tmp_path / "solvers.py").write_text("raise ImportError('a module of the user shadowed the package')")

    files = [f"--{name}={tourism_folder / '2019' / name}.csv" for name in ("history", "fitted", "forecasts")]
    job = ["reconcile", *files, "--structure", "state/zone/region", "--method", *method.split(), "-o", "out.csv"]
    output_of(environment / "bin/recon-opt", *job, cwd=tmp_path)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 112 * 12
    where = output_of(environment / "bin/python", "-c", "import recon_opt.proofs_check as p; print(p)", cwd=tmp_path)
    assert str(packages) in where
