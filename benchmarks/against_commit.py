"""Time every benchmark's own side in the working tree and at another commit, in turns, each in a fresh process.

Both run this folder's scripts in this environment, on one thread. A time is the least over the rounds.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import compare_peers
import crossover
import scale
import sparse_g
from common import ONE_THREAD, ROOT, Tourism, cpu_seconds, data_parser, print_header, print_row

from recon_opt import IComb
from recon_opt.solvers import solve_path

FOLDERS = ("recon_opt", "solvers", "proofs_check")
Measure = Callable[[], dict]


def regression_path(data: Path, name: str) -> dict:
    case = next(each for each in compare_peers.cases(Tourism.load(data)) if each.name == name)
    return {"seconds": cpu_seconds(case.ours)}


def tuned_fit(data: Path, penalty: str, standardize: str) -> dict:
    history = Tourism.load(data).history()
    model = IComb(penalty, "cv", standardize, grid="paper", n_jobs=1)
    return scale.measured(lambda: model.fit(*history).lam_, 2)


def simulated_paths(backend: str) -> dict:
    seconds = 0.0
    for shape in crossover.SHAPES:
        for shared, depth in crossover.DEPTHS.items():
            problem = crossover.simulated(*shape, shared)
            seconds += cpu_seconds(partial(solve_path, problem, crossover.path_of(problem, depth), backend), 1)
    return {"seconds": seconds}


def sparse_solve(data: Path, method: str) -> dict:
    found = sparse_g.measure(sparse_g.problem_of(Tourism.load(data), method), "ours")
    return {"seconds": found["seconds"], "peak": found["MB"]}


def from_files(leaves: int, folder: Path) -> dict:
    return scale.file_to_file(folder / str(leaves))


def measures(data: Path, folder: Path) -> dict[str, Measure]:
    found: dict[str, Measure] = {}
    for name in ("lasso-xy", "lasso-x", "lasso-none", "tuned-ridge-x"):
        found[f"tourism, {name}"] = partial(regression_path, data, name)
    for standardize in ("none", "xy"):
        found[f"tourism, tuned lasso-{standardize}"] = partial(tuned_fit, data, "lasso", standardize)
    for backend in crossover.BACKENDS:
        found[f"simulated paths, {backend}"] = partial(simulated_paths, backend)
    for method in sparse_g.CASES:
        found[f"sparse-G, {method}"] = partial(sparse_solve, data, method)
    for name in scale.M5_WORK:
        found[f"M5, {name}"] = partial(scale.on_m5, name)
    for name in ("frames", "diagonal", "non-negative"):
        found[f"MinT, {name}"] = partial(scale.beside_peer, name, "ours", folder)
    for leaves in scale.FILE_LEAVES:
        found[f"files, {leaves} leaves"] = partial(from_files, leaves, folder)
    return found


def lay_out(source: Path, site: Path) -> None:
    """Copy the package as it installs."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / FOLDERS[0], site / "recon_opt", ignore=ignore)
    for folder in FOLDERS[1:]:
        shutil.copytree(source / folder, site / "recon_opt" / folder, ignore=ignore)


def check_out(commit: str, folder: Path) -> Path:
    archive = folder / "commit.tar"
    subprocess.run(["git", "archive", "--output", archive, commit, *FOLDERS], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / "commit", filter="data")
    return folder / "commit"


def run(name: str, site: Path, data: Path) -> dict:
    command = [sys.executable, __file__, "--data", data, "--measure", name, site.parent]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(site)}
    return json.loads(subprocess.check_output(command, text=True, env=environment).splitlines()[-1])


def compare(name: str, sites: list[Path], data: Path, rounds: int) -> list[str]:
    runs = [[run(name, site, data) for site in sites] for _ in range(rounds)]
    then, now = ([each[side] for each in runs] for side in (0, 1))
    seconds = [min(each["seconds"] for each in side) for side in (then, now)]
    peaks = [f"{min(each['peak'] for each in side):,.0f}" if "peak" in side[0] else "" for side in (then, now)]
    return [name, f"{seconds[0]:.4g}", f"{seconds[1]:.4g}", f"{seconds[1] / seconds[0]:.2f}", *peaks]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[""], help="run the cases whose names hold any of these words")
    parser.add_argument("--measure", nargs=2, metavar=("CASE", "FOLDER"), help="one case, in this process")
    arguments = parser.parse_args()
    if arguments.measure:
        warnings.simplefilter("ignore")
        name, folder = arguments.measure
        print(json.dumps(measures(arguments.data, Path(folder))[name]()))
        return

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        sites = [folder / "then", folder / "now"]
        lay_out(check_out(arguments.commit, folder), sites[0])
        lay_out(ROOT, sites[1])
        names = [name for name in measures(arguments.data, folder) if any(word in name for word in arguments.only)]
        for leaves in scale.FILE_LEAVES:
            if f"files, {leaves} leaves" in names:
                (folder / str(leaves)).mkdir()
                scale.run(scale.write_files, leaves, str(folder / str(leaves)))
        print_header("Work", f"Seconds at {arguments.commit}", "Now", "Ratio", "Process MB then", "Now")
        for name in names:
            print_row(compare(name, sites, arguments.data, arguments.rounds))


if __name__ == "__main__":
    main()
