"""`reconcile` from the history alone resumes from its cache and runs on Dask. The command has a process of its own."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import TREE, history

import recon_opt
from recon_opt import forecast_base
from recon_opt.errors import CacheWarning, FallbackWarning
from recon_opt.workflow import cache, runner

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses signals")
BATCHES = 7  # of 500 series


def command(*arguments, before="", **settings):
    script = f"{before}\nfrom recon_opt.cli import main; main()"
    call = [sys.executable, "-P", "-c", script, *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, env=os.environ | settings, timeout=120)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The arguments, and the output of a plain run."""
    folder = tmp_path_factory.mktemp("job")
    months = pd.period_range("2020-01", periods=30, freq="M").astype(str)
    sales = pd.DataFrame(np.random.default_rng(0).poisson(20, (3200, 30)), columns=months)
    sales.rename_axis("shop").to_csv(folder / "history.csv")
    options = ["--structure", "shop", "--horizon", 2, "--base", "seasonal-naive", "--method", "mint-wls-var", "-q"]
    arguments = ["reconcile", "--history", folder / "history.csv", *options]
    assert command(*arguments, "-o", folder / "plain.csv").returncode == 0
    return arguments, (folder / "plain.csv").read_text()


def stamps(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.iterdir()}


def test_a_killed_run_resumes(job, tmp_path):
    arguments = [*job[0], "--cache", tmp_path / "cache", "-o", tmp_path / "out.csv"]
    dying = f"""
import os, signal
from recon_opt.workflow import base_forecasts
fit = base_forecasts._fit_batch
def fit_or_die(*arguments):
    if len(os.listdir({str(tmp_path / "cache")!r})) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return fit(*arguments)
base_forecasts._fit_batch = fit_or_die
"""
    assert command(*arguments, before=dying).returncode == -signal.SIGKILL
    early = stamps(tmp_path / "cache")
    assert (len(early), (tmp_path / "out.csv").exists()) == (3, False)
    assert command(*arguments).stderr == ""
    assert early.items() <= stamps(tmp_path / "cache").items()
    assert len(stamps(tmp_path / "cache")) == BATCHES
    assert (tmp_path / "out.csv").read_text() == job[1]


@pytest.mark.filterwarnings("ignore")
def test_on_a_cluster_that_loses_a_worker(job, tmp_path):
    from distributed import Client, LocalCluster, WorkerPlugin

    class DyingOnce(WorkerPlugin):
        """In the middle of the job, as its second task starts."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2:
                try:
                    (tmp_path / "victim").mkdir()
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        client.register_plugin(DyingOnce())
        arguments = [*job[0], "--scheduler", cluster.scheduler_address, "--cache", tmp_path / "cache"]
        finished = command(*arguments, "-o", tmp_path / "out.csv")
    assert (finished.returncode, finished.stderr) == (0, "")
    assert (tmp_path / "victim").exists()
    assert (tmp_path / "out.csv").read_text() == job[1]
    assert len(stamps(tmp_path / "cache")) == BATCHES
    assert command(*arguments, "-o", tmp_path / "again.csv").returncode == 0  # all is kept, so it needs no cluster


@pytest.mark.filterwarnings("ignore")
def test_a_task_that_keeps_killing_its_workers_gets_an_error():
    import dask
    from distributed import LocalCluster

    from recon_opt.errors import ReconError
    from recon_opt.workflow.cache import Cache

    task = runner.Task("The model", None, lambda: os.kill(os.getpid(), signal.SIGKILL))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(ReconError, match="workers again and again"),
    ):
        runner.Runner(Cache(None), 1, cluster.scheduler_address).run([task], cache.BASE_MODELS, lambda *_: None)


def test_the_key_follows_the_code_that_the_work_depends_on(job, tmp_path):
    package = tmp_path / "site/recon_opt"
    sources_only = shutil.ignore_patterns("*.nb?")
    shutil.copytree(Path(recon_opt.__file__).parent, package, ignore=sources_only)
    shutil.copytree(
        Path(recon_opt.solvers.__file__).parent, package / "solvers", ignore=sources_only, dirs_exist_ok=True
    )

    def run():
        arguments = [*job[0], "--cache", tmp_path / "cache", "-o", tmp_path / "out.csv"]
        assert command(*arguments, PYTHONPATH=str(package.parent)).returncode == 0
        return len(stamps(tmp_path / "cache")), (tmp_path / "out.csv").read_text() == job[1]

    def edit(path, old, new):
        text = (package / path).read_text()
        assert old in text
        (package / path).write_text(text.replace(old, new))

    edit("reconcilers/mint.py", "Minimum-trace", "Least-trace")
    assert run() == (BATCHES, True)
    edit("reconcilers/mint.py", "Least-trace", "Minimum-trace")
    assert run() == (BATCHES, True)
    edit("workflow/base_models.py", "np.resize(y[-cycle:], steps)", "2 * np.resize(y[-cycle:], steps)")
    assert run() == (2 * BATCHES, False)


def test_a_backtests_fits_follow_the_solvers_too(tmp_path, monkeypatch):
    (tmp_path / "kernel.py").write_text("tolerance = 1e-6")
    monkeypatch.setattr(cache, "_SOLVERS", tmp_path)
    monkeypatch.setattr(cache, "_LOADED", np.inf)
    digest = cache.code_digest.__wrapped__
    before = digest(cache.EVERYTHING), digest(cache.BASE_MODELS)
    (tmp_path / "kernel.py").write_text("tolerance = 1e-7")
    assert digest(cache.EVERYTHING) != before[0]
    assert digest(cache.BASE_MODELS) == before[1]
    monkeypatch.setattr(cache, "_LOADED", (tmp_path / "kernel.py").stat().st_mtime - 1)
    assert digest(cache.EVERYTHING) is None  # edited since it was loaded


def test_work_by_other_code_is_not_kept(tmp_path, monkeypatch):
    digests = iter(["here", "on the worker"])
    monkeypatch.setattr(runner, "code_digest", lambda _: next(digests))
    with pytest.warns(CacheWarning, match="the same versions"):
        forecast_base(TREE, history()[0], 2, "seasonal_naive", cache=tmp_path)
    assert not stamps(tmp_path)


def test_kept_models_give_the_same_results_and_warnings(tmp_path, monkeypatch):
    def fail(*_):
        raise ArithmeticError("no fit")

    monkeypatch.setattr("recon_opt.workflow.base_models._with_any_season", fail)
    made = []
    for _ in range(2):
        with pytest.warns(FallbackWarning, match="no fit"):
            made.append(forecast_base(TREE, history()[0], 3, season=4, cache=tmp_path))
        monkeypatch.setattr("recon_opt.workflow.base_forecasts.forecast_series", None)
    assert made[0].season_use == made[1].season_use
    pd.testing.assert_frame_equal(made[0].multi_step[3], made[1].multi_step[3], check_exact=True)
    pd.testing.assert_frame_equal(made[0].forecasts, made[1].forecasts, check_exact=True)


@pytest.mark.parametrize("option", ["--cache", "--scheduler"])
def test_they_are_refused_beside_given_forecasts(option, job, tmp_path):
    arguments = ["reconcile", "--forecasts", job[0][2], "--structure", "shop", "-o", tmp_path / "out.csv"]
    assert f"{option} is for making base forecasts" in command(*arguments, option, tmp_path / "x").stderr
