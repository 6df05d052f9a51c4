"""Time every benchmark's own side in the working tree and at another commit, on one thread.

Each case has a process for each side, which runs this folder's scripts in this environment. A machine's speed drifts,
so the two take turns, and the ratio is the median over those pairs. Memory is the peak after the first turn.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from itertools import product
from pathlib import Path
from statistics import median

import compare_peers
import crossover
import files
import scale
import sparse_g
import splitting
from commits import check_out, lay_out, start, take_turn
from common import (
    ROOT,
    Tourism,
    cpu_seconds,
    data_parser,
    in_own_process,
    large_tourism,
    large_tourism_file,
    print_header,
    print_row,
)
from statements import STATEMENTS

from recon_opt import IComb
from recon_opt.solvers import solve, solve_path

Measure = Callable[[], dict]


@cache
def peers_case(data: Path, name: str) -> compare_peers.Case:
    return next(each for each in compare_peers.cases(Tourism.load(data)) if each.name == name)


@cache
def sparse_problem(data: Path, method: str) -> object:
    return sparse_g.problem_of(Tourism.load(data), method)


def regression_path(data: Path, name: str) -> dict:
    return {"seconds": cpu_seconds(peers_case(data, name).ours, 1)}


def tuned_fit(data: Path, penalty: str, standardize: str) -> dict:
    history = Tourism.load(data).history()
    model = IComb(penalty, "cv", standardize, grid="paper", n_jobs=1)
    return scale.measured(lambda: model.fit(*history).lam_)


def simulated_paths(backend: str) -> dict:
    seconds = 0.0
    for shape in crossover.SHAPES:
        for shared, depth in crossover.DEPTHS.items():
            problem = crossover.simulated(*shape, shared)
            seconds += cpu_seconds(partial(solve_path, problem, crossover.path_of(problem, depth), backend), 1)
    return {"seconds": seconds}


def sparse_solve(data: Path, method: str) -> dict:
    found = sparse_g.measure(sparse_problem(data, method), "ours")
    return {"seconds": found["seconds"], "peak": found["MB"]}


@cache
def stated_problem(data: Path, statement: Callable, standardize: str, series: int) -> object:
    tourism = Tourism.load(data)
    history = splitting.two_states(tourism)
    lam = splitting.tuned(statement, standardize, history, folds=10).lam_
    if series > 48:
        history = tourism.history() if series == 112 else large_tourism()
    return splitting.problem_at(lam, statement, standardize, history)


def stated_solve(*case: object) -> dict:
    return {"seconds": cpu_seconds(partial(solve, stated_problem(*case)), 1)}


def tuned_statement(data: Path, statement: Callable, standardize: str) -> dict:
    history = Tourism.load(data).history()
    return {"seconds": cpu_seconds(partial(splitting.tuned, statement, standardize, history, folds=10), 1)}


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
    for statement, standardize in product(STATEMENTS, ("x", "none")):
        name = f"{statement.__name__}-{standardize}"
        for series in (48, 112, 525):
            found[f"statement on {series}, {name}"] = partial(stated_solve, data, statement, standardize, series)
        found[f"statement tuned, {name}"] = partial(tuned_statement, data, statement, standardize)
    for name in scale.M5_WORK:
        found[f"M5, {name}"] = partial(scale.on_m5, name)
    for name in ("frames", "diagonal", "non-negative"):
        found[f"MinT, {name}"] = partial(scale.beside_peer, name, "ours", folder)
    found["files, long"] = partial(files.command, "long", folder)
    return found


def compare(name: str, sites: list[Path], data: Path, turns: int, seconds: float) -> list[object]:
    with ExitStack() as stack:
        then, now = (
            stack.enter_context(start(site, __file__, "--data", data, "--measure", name, site.parent)) for site in sites
        )
        first_turns = [take_turn(then), take_turn(now)]  # these may compile, so they are not timed
        pairs = []
        deadline = time.monotonic() + seconds
        while len(pairs) < turns or time.monotonic() < deadline:
            order = (then, now) if len(pairs) % 2 else (now, then)
            times = {process: take_turn(process)["seconds"] for process in order}
            pairs.append((times[then], times[now]))
    medians = [f"{median(side):.3g}" for side in zip(*pairs, strict=True)]
    ratio = median(after / before for before, after in pairs)
    peaks = [f"{each['peak']:,.0f}" if "peak" in each else "" for each in first_turns]
    return [name, *medians, f"{ratio:.2f}", len(pairs), *peaks]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--turns", type=int, default=5, help="the fewest for each side")
    parser.add_argument("--seconds", type=float, default=20, help="take more turns until a case has run this long")
    parser.add_argument("--only", nargs="+", default=[""], help="run the cases whose names hold any of these words")
    parser.add_argument("--measure", nargs=2, metavar=("CASE", "FOLDER"), help="one case, once for each line of input")
    arguments = parser.parse_args()
    if arguments.measure:
        warnings.simplefilter("ignore")
        name, folder = arguments.measure
        for _ in sys.stdin:
            print(json.dumps(measures(arguments.data, Path(folder))[name]()), flush=True)
        return

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        sites = [folder / "then", folder / "now"]
        lay_out(check_out(arguments.commit, folder), sites[0])
        lay_out(ROOT, sites[1])
        names = [name for name in measures(arguments.data, folder) if any(word in name for word in arguments.only)]
        if any("525" in name for name in names):
            large_tourism_file()  # an older commit cannot make it
        if "files, long" in names:
            in_own_process(files.write, "long", folder)
        print_header("Work", f"Seconds at {arguments.commit}", "Now", "Ratio", "Turns", "Process MB then", "Now")
        for name in names:
            print_row(compare(name, sites, arguments.data, arguments.turns, arguments.seconds))


if __name__ == "__main__":
    main()
