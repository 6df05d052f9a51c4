"""Work means the same in a spawned process, as macOS and Windows start them, and with any compile cache."""

import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops import lin_utils
from support import TREE, assert_close, history

from recon_opt import IComb, Prototype, backtest, compare_backends, register_backend, solvers
from recon_opt.solvers.general import cvxpy_solvers
from recon_opt.solvers.numerics import apart

ACTUAL, FITTED, BASE = history()
IDEA = """
import cvxpy as cp
WEIGHT = 1.0
def ridge(G, X, Y, S, lam):
    return cp.sum_squares(Y - X @ G.T @ S.T) + WEIGHT * lam * cp.sum_squares(G)
def addition(B):
    return WEIGHT * cp.sum_squares(B)
"""


@pytest.fixture
def spawning(monkeypatch):
    monkeypatch.setattr(apart, "sys", SimpleNamespace(platform="darwin"))


@pytest.mark.usefixtures("spawning")
def test_a_large_model_has_its_answer_in_a_spawned_process(monkeypatch):
    model = Prototype(lambda B, X, Y: cp.sum(cp.norm(Y - X @ B, 2, axis=1)) + cp.norm(B, "fro"), backend="clarabel")
    expected = model.fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    monkeypatch.setattr(cvxpy_solvers, "_LARGE", 0)
    monkeypatch.setattr(lin_utils.ID_COUNTER, "count", 5)
    assert_close(model.fit(TREE, ACTUAL, FITTED).reconcile(BASE), expected)


def test_a_variable_from_another_process_keeps_its_identity(monkeypatch):
    """There, cvxpy's counter stands where it does here."""
    slack = cp.Variable((7, 7))

    def statement(B, X, Y):
        return cp.sum_squares(Y - X @ B) + 30 * cp.sum_squares(slack), [slack == 2 * B]

    monkeypatch.setattr(lin_utils.ID_COUNTER, "count", slack.id)
    found = Prototype(statement).fit(TREE, ACTUAL, FITTED).reconcile(BASE)
    assert_close(found, IComb(lam=120 / 40).fit(TREE, ACTUAL, FITTED).reconcile(BASE), 1e-5)


@pytest.mark.usefixtures("spawning")
def test_a_spawned_process_has_the_registered_backends():
    register_backend("lstsq", lambda problem: np.linalg.lstsq(problem.X, problem.Y)[0], accepts=lambda _: True)
    assert compare_backends(IComb(None), TREE, ACTUAL, FITTED, backends=["lstsq"]).status.tolist() == ["optimal"]


@pytest.mark.usefixtures("spawning")
def test_a_daemon_may_spawn(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert apart.run_apart(os.getppid) == os.getpid()
    assert multiprocessing.current_process().daemon


@pytest.fixture
def changed_idea(tmp_path, monkeypatch):
    """A worker imports it afresh, and so misses the change."""
    (tmp_path / "changed_idea.py").write_text(IDEA)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "changed_idea", raising=False)
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor().shutdown()  # new workers get the new path
    idea = importlib.import_module("changed_idea")
    idea.WEIGHT = 500.0
    return idea


def test_folds_solve_the_statement_as_it_is_here(changed_idea):
    model = Prototype(changed_idea.ridge, grid=[1.0, 0.1], folds=12)
    with pytest.warns(match="of its grid"):
        scores = [model.clone(n_jobs=jobs).fit(TREE, ACTUAL, FITTED).validation_.scores for jobs in (1, 2)]
    assert_close(*scores)


def test_a_backtest_solves_the_statements_as_they_are_here(changed_idea):
    for model in (Prototype(changed_idea.ridge, lam=1.0), IComb(lam=1.0).extend(changed_idea.addition)):
        options = {"horizon": 1, "base": "seasonal_naive", "window": 38}
        results = [backtest(TREE, ACTUAL, {"idea": model}, n_jobs=jobs, **options) for jobs in (1, 2)]
        assert_close(*(each.forecasts["idea"] for each in results))


CALLEE = "from .compilation import inner\n@inner\ndef callee(x):\n    return x + {}\n"
CALLER = (
    "from .callee import callee\nfrom .compilation import compiled\n@compiled\ndef caller(x):\n    return callee(x)\n"
)


class Kernels:
    """A package with our compilation.py, and one kernel that calls another in a file of its own."""

    def __init__(self, root):
        self.root = root
        self.folder = root / "package" / "numerics"
        self.folder.mkdir(parents=True)
        shutil.copy(Path(solvers.__file__).parent / "numerics" / "compilation.py", self.folder)
        (self.folder / "callee.py").write_text(CALLEE.format(1))
        (self.folder / "caller.py").write_text(CALLER)

    def run(self):
        """Its result, and whether it had to compile."""
        command = [sys.executable, "-B", "-c", "from package.numerics.caller import caller; print(caller(1))"]
        settings = os.environ | {"NUMBA_CACHE_DIR": str(self.root / "cache")}
        done = subprocess.run(command, cwd=self.root, env=settings, capture_output=True, text=True, check=True)
        return int(done.stdout), "Compiling" in done.stderr


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    kernels = Kernels(tmp_path)
    assert kernels.run() == (2, True)
    (kernels.folder / "callee.py").write_text(CALLEE.format(5))
    assert [kernels.run(), kernels.run()] == [(6, True), (6, False)]


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:30] + bytes([data[30] ^ 4]) + data[31:]),
        ("*.nbc", lambda data: data[:200] + bytes(512) + data[712:]),
    ],
)
def test_a_damaged_compile_cache_is_repaired_once(tmp_path, files, damage):
    kernels = Kernels(tmp_path)
    kernels.run()
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    assert [kernels.run(), kernels.run()] == [(2, True), (2, False)]


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_the_kernels_run_without_being_compiled(tmp_path):
    models = (
        "[IComb('lasso', 1.0), IComb('lasso', folds=2), IComb('elastic_net', 1.0, backend='coordinate_descent'),"
        "ERM('lasso', 1.0), SparseG('lasso', lam=0.1), SparseG('empirical_lasso', lam=1.0), SparseG('subset', lam=0.1)]"
    )
    script = (
        "from recon_opt import *; from support import *; Y, X, base = history();"
        f"found = [each.fit(TREE, Y, X, base=base).reconcile(base)[0] for each in {models}]"
    )
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", f"{script}; np.save('found', found)"]
    subprocess.run(command, env=settings, cwd=tmp_path, check=True)
    compiled = {}
    exec(script, compiled)
    assert_close(np.load(tmp_path / "found.npy"), compiled["found"], 1e-5)
