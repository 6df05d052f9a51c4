"""A fitted model has its own data and options, and a run leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from support import PAIR, TREE, assert_close, history

from recon_opt import Auto, Combination, IComb, MinT, ReconOpt, TopDown, backtest, forecast_base, load, register_backend
from recon_opt.cli import main
from recon_opt.errors import FileError, silencing
from recon_opt.solvers import Covariance
from recon_opt.tables import Job

ACTUAL, FITTED, BASE = history()
posix = pytest.mark.skipif(os.name != "posix", reason="uses signals")


def answers(model):
    found = model.intervals(BASE, 80, nonnegative=True, upper=60, paths=20)
    return np.array([found.forecast, found.upper[80], model.intervals(BASE, 80).upper[80]])


def scramble(value):
    """Change in place whatever can be changed."""
    if isinstance(value, np.ndarray | pd.DataFrame):
        value *= 3
    elif isinstance(value, Covariance):
        value.variances[0] *= 9
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            scramble(item)
    elif hasattr(value, "get_params"):
        scramble(value.get_params(deep=False))
        changes = {"lam": 1e3, "covariance": "ols", "method": "proportion_averages"}
        value.set_params(**{name: each for name, each in changes.items() if name in value.get_params(deep=False)})


@pytest.mark.parametrize("kind", [np.array, lambda values: pd.DataFrame(values.copy(), columns=TREE.names)])
@pytest.mark.parametrize(
    "build",
    [
        Auto,
        MinT,
        TopDown,
        lambda: MinT(np.arange(1.0, 8)),
        lambda: MinT(Covariance.diagonal(np.arange(1.0, 8))),
        lambda: IComb(lam=1.0, anchor=MinT()),
        lambda: IComb(lam=1.0, anchor="random_walk"),
        lambda: Combination([MinT(), IComb(lam=1.0)], weights=np.array([0.5, 0.5])),
    ],
)
def test_later_changes_do_not_reach_a_fit(build, kind, tmp_path):
    def data():
        return {"actual": kind(ACTUAL), "fitted": kind(FITTED), "multi_step": {1: kind(FITTED), 2: kind(FITTED + 1)}}

    untouched = build().fit(TREE, **data())
    given = data()
    model = build().fit(TREE, **given)
    scramble([given, model])
    model.save(tmp_path / "model.npz")
    assert_close(answers(model), answers(untouched))
    assert_close(answers(load(tmp_path / "model.npz")), answers(untouched), 1e-7)
    assert repr(load(tmp_path / "model.npz")) == repr(untouched)


def test_adapters_that_differ_have_different_names():
    def build():
        return [
            *(ReconOpt(MinT(), upper={"0": bound}) for bound in (1, 2)),
            *(ReconOpt(IComb(anchor=MinT(covariance))) for covariance in ("ols", "shrink")),
            *(ReconOpt(MinT(np.full(3, size))) for size in (1.0, 2.0)),
            *(ReconOpt(Combination([MinT(), IComb()], weights)) for weights in ([0.5, 0.5], [0.9, 0.1])),
            *(ReconOpt(MinT(lambda residuals, power=power: np.var(residuals, axis=0) ** power)) for power in (1, 2)),
        ]

    names = [str(each._init_params) for each in build()]
    assert len(set(names)) == len(names)
    assert names == [str(each._init_params) for each in build()]


def test_a_registered_backend_reaches_the_workers():
    register_backend("mine", lambda problem: np.linalg.lstsq(problem.X, problem.Y)[0], lambda problem: True)
    models = {"mine": IComb(None, backend="mine"), "ours": IComb(None)}
    result = backtest(TREE, ACTUAL, models, horizon=1, window=36, base=lambda past, _: (FITTED[:36], BASE), n_jobs=2)
    assert_close(result.forecasts["mine"], result.forecasts["ours"], 1e-7)


def test_threads_leave_the_warnings_as_they_were():
    forecast_base(PAIR, history(PAIR)[0], 2, n_jobs=1)  # the first import adds filters of its own
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: forecast_base(PAIR, history(PAIR, seed=seed)[0], 2, n_jobs=1), range(12)))
        assert warnings.filters == before
        with silencing(), pytest.raises(UserWarning, match="heard"):
            pool.submit(warnings.warn, "heard", stacklevel=1).result()


def with_changed_entry(path, change):
    """Each copy of a saved model in which one array is changed."""
    with np.load(path) as archive:
        entries = dict(archive)
    for name, values in entries.items():
        if name != "manifest" and values.size > 1 and (changed := change(values)) is not None:
            np.savez(path, **entries | {name: changed})
            yield name


@pytest.mark.parametrize("model", [MinT(), Auto(), IComb("lasso", lam=0.1, anchor="random_walk"), TopDown()], ids=repr)
@pytest.mark.parametrize(
    "change",
    [lambda values: values[..., :-1], lambda values: values * np.nan if values.dtype.kind == "f" else None],
    ids=["shape", "nan"],
)
def test_a_damaged_model_is_refused_when_loaded(model, change, tmp_path):
    path = tmp_path / "model.npz"
    expected = answers(model.fit(TREE, ACTUAL, FITTED))
    model.save(path)
    refused = 0
    for _ in with_changed_entry(path, change):
        try:
            loaded = load(path)
        except FileError:
            refused += 1
        else:  # no forecast depends on that entry
            assert_close(answers(loaded), expected, 1e-7)
    assert refused > 3


def write_history(folder, series=3, periods=30):
    values = np.random.default_rng(0).uniform(10, 20, (periods, series))
    table = pd.DataFrame(values, pd.period_range("2000-01", periods=periods, freq="M").rename("month")).add_prefix("s")
    table.to_csv(folder / "history.csv")
    pd.DataFrame({"parent": "Total", "child": table.columns}).to_csv(folder / "links.csv", index=False)
    return ["--history", str(folder / "history.csv"), "--structure", str(folder / "links.csv")]


@pytest.mark.parametrize("name", ["backtest --horizon 1", "compare", "reconcile --horizon 1"])
@pytest.mark.parametrize("output", ["links.csv", "history.csv", "mine.py"])
def test_no_input_is_overwritten(name, output, tmp_path, capsys):
    files = write_history(tmp_path)
    (tmp_path / "mine.py").write_text("from recon_opt import MinT\nmine = MinT()")
    before = (tmp_path / output).read_text()
    with pytest.raises(SystemExit, match="1"):
        main([*name.split(), *files, "--method", f"{tmp_path}/mine.py:mine", "-o", str(tmp_path / output)])
    assert "is one of the input files" in capsys.readouterr().err
    assert (tmp_path / output).read_text() == before


@pytest.mark.parametrize("name", ["backtest", "reconcile"])
def test_no_output_replaces_another(name, tmp_path, capsys):
    outputs = ["-o", str(tmp_path / "both.png"), "--plot", str(tmp_path / "both.png")]
    with pytest.raises(SystemExit, match="1"):
        main([name, *write_history(tmp_path), "--horizon", "1", *outputs])
    assert "Two outputs have the same name" in capsys.readouterr().err


def test_an_unwritable_folder_is_found_before_the_work(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(Path, "write_bytes", refuse)  # permissions would not stop the superuser
    with pytest.raises(SystemExit, match="1"):
        main(["reconcile", "--forecasts", "absent.csv", "--structure", "shop", "-o", str(tmp_path / "out.csv")])
    assert "Cannot write in the folder" in capsys.readouterr().err


def python(script, *arguments, **options):
    command = [sys.executable, "-P", "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@posix
def test_a_full_disk_only_costs_the_compiled_cache(tmp_path):
    script = (
        "import resource, signal, numpy as np; from recon_opt.solvers.numerics.blas import dot;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0));"
        "print(dot(np.ones(2), np.ones(2)))"
    )
    assert python(script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).communicate()[0] == "2.0\n"


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


COMMAND = "import sys; from recon_opt.cli import main; main(sys.argv[1:])"
SLOW_METHOD = """
import os, pathlib, time
def slow(X, Y):
    pathlib.Path(f"worker {os.getpid()}").touch()
    time.sleep(600)
"""


@posix
@pytest.mark.parametrize("stop", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_workers_end_with_their_parent(stop, tmp_path):
    (tmp_path / "mine.py").write_text(SLOW_METHOD)
    job = ["backtest", *write_history(tmp_path), "--horizon", "1", "--base", "seasonal-naive", "--jobs", "2"]
    with python(COMMAND, *job, "--method", "mine.py:slow", cwd=tmp_path) as process:
        wait_until(lambda: len(list(tmp_path.glob("worker *"))) == 2)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        wait_until(lambda: process.poll() is not None and not any(map(is_alive, workers)))
    assert process.returncode == (128 + stop if stop == signal.SIGTERM else -stop)


@posix
def test_sigterm_leaves_no_half_written_file(tmp_path):
    script = f"import os, signal; os.fsync = lambda _: os.kill(os.getpid(), signal.SIGTERM); {COMMAND}"
    job = ["reconcile", *write_history(tmp_path), "--horizon", "1", "--base", "seasonal-naive", "-o", "out.csv"]
    process = python(script, *job, cwd=tmp_path)
    process.communicate()
    assert (process.returncode, sorted(os.listdir(tmp_path))) == (143, ["history.csv", "links.csv"])


INTERRUPTED = """
import os, signal, subprocess, sys, numpy as np
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from recon_opt import Hierarchy, IComb
name, penalty, size, pause = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
solve = SolvingChain.solve_via_data
def interrupted(*arguments, **options):
    SolvingChain.solve_via_data = solve
    again = f"while sleep {pause} && kill -INT {os.getpid()}; do :; done"
    subprocess.Popen(["sh", "-c", again], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return solve(*arguments, **options)
SolvingChain.solve_via_data = interrupted
signal.signal(signal.SIGINT, lambda *_: None)  # so only the solver can raise it
hierarchy = Hierarchy.from_constraints([[1] + [-1] * size])
random = np.random.default_rng(0)
actual = hierarchy.aggregate(random.normal(size=(2 * size, size)))
try:
    IComb(penalty, lam=0.01, backend=name).fit(hierarchy, actual, actual + random.normal(size=actual.shape))
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""


@posix
@pytest.mark.parametrize("case", ["ecos lasso 36 0.25", "ecos lasso 36 0.01", "scip subset 14 0.25"])
def test_ctrl_c_in_a_solver_that_catches_it(case):
    """With the short pause, the signal reaches ECOS before its first step."""
    output, messages = python(INTERRUPTED, *case.split()).communicate()
    assert "interrupted" in output.split(), messages


def test_ctrl_c_in_osqp(monkeypatch):
    """It catches the signal only while it iterates, which is too brief to aim at."""
    import osqp

    solve = osqp.OSQP.solve

    def interrupted(*arguments, **options):
        result = solve(*arguments, **options)
        result.info.status = "interrupted"
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        MinT("ols", backend="osqp").fit(PAIR)
    with pytest.raises(KeyboardInterrupt):
        MinT("ols").fit(PAIR).reconcile([10, -4, 5], nonnegative=True, backend="osqp")


def test_a_cluster_by_its_address_from_another_process(tmp_path):
    from distributed import LocalCluster

    job = ["backtest", *write_history(tmp_path), "--horizon", "1", "--base", "seasonal-naive", "--method", "ols", "-q"]
    with pytest.raises(SystemExit, match="0"):
        main([*job, "--jobs", "1", "-o", str(tmp_path / "here.csv")])
    with LocalCluster(1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        process = python(COMMAND, *job, "--scheduler", cluster.scheduler_address, "-o", tmp_path / "there.csv")
        assert (process.communicate()[1], process.returncode) == ("", 0)
        assert cluster.scheduler.n_tasks > 0
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()


@pytest.mark.parametrize("copy", [True, False])
def test_a_job_shares_its_frames_only_if_asked(copy):
    frames = [pd.DataFrame(values, columns=TREE.names) for values in (ACTUAL.copy(), FITTED.copy(), BASE)]
    job = Job("value", None, TREE, *frames)
    model = job.fit(MinT(), copy=copy)
    assert (model._fitted.histories[0].fitted is job.fitted) != copy
    assert MinT().fit(TREE, *frames[:2])._fitted.histories[0].fitted is not job.fitted


@pytest.mark.parametrize("quiet", [[], ["-q"]])
def test_the_command_says_when_it_compiles_unless_it_is_quiet(quiet, tmp_path):
    job = [
        "reconcile",
        *write_history(tmp_path),
        "--horizon",
        "1",
        "--base",
        "seasonal-naive",
        "-o",
        tmp_path / "o.csv",
    ]
    a_miss = "import atexit, recon_opt.solvers.numerics.compilation as c; atexit.register(c._announce, True)"
    _, messages = python(f"{a_miss}\n{COMMAND}", *job, *quiet).communicate()
    assert ("Compiling the solver" in messages) != bool(quiet)
