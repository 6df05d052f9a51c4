"""The tuned lasso with standardize="xy", in units of one 200-value path on tourism at the release.

A machine's speed drifts, so the release's process times that path before and after each of our fits.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import mean, median

import numpy as np
from commits import check_out, lay_out, start, take_turn
from common import Tourism, cpu_seconds, data_parser, print_header, print_row
from threadpoolctl import threadpool_limits

from recon_opt import Hierarchy, IComb

RELEASE = "a267c53"


def tuned(grid: str, n_jobs: int = 1) -> IComb:
    return IComb("lasso", "cv", "xy", grid=grid, n_jobs=n_jobs)


def histories(data: Path) -> dict[str, tuple]:
    """The release cannot import suite_data.py, so the suite's first origin is read here."""
    with np.load(data.parents[1] / "suite/tourism_large.npz") as file:
        hierarchy = Hierarchy.from_summing_matrix(file["S"], file["names"])
        fitted = file["fitted"][0].astype(float)
        bottom = file["actual"][file["starts"][0] :][: len(fitted), hierarchy.bottom].astype(float)
    return {"tourism": Tourism.load(data).history(), "tourism_large": (hierarchy, hierarchy.aggregate(bottom), fitted)}


def serve(data: Path) -> None:
    """In the release's process: time the path for an empty line, and fit for a line that names the data and grid."""
    given = histories(data)
    for line in sys.stdin:
        if line.strip():
            name, grid = line.split()
            model = tuned(grid)
            answer = {"seconds": seconds_of(time.process_time, model, given[name]), "lam": model.lam_}
        else:
            answer = {"seconds": cpu_seconds(lambda: tuned("paper").path(*given["tourism"]), 9)}
        print(json.dumps(answer), flush=True)


def seconds_of(clock: Callable[[], float], model: IComb, history: tuple) -> float:
    begun = clock()
    with threadpool_limits(1, "blas"):
        model.fit(*history)
    return clock() - begun


def row(name: str, grid: str, history: tuple, release: subprocess.Popen, turns: int) -> list[object]:
    model = tuned(grid)
    units = [take_turn(release)["seconds"]]
    times = []
    gains = []
    for _ in range(turns):
        times.append(seconds_of(time.process_time, model, history))
        units.append(take_turn(release)["seconds"])
    for _ in range(3):
        one, two = (seconds_of(time.perf_counter, tuned(grid, n_jobs), history) for n_jobs in (1, 2))
        gains.append(one / two)
    ratio = median(seconds / mean(units[i : i + 2]) for i, seconds in enumerate(times))
    then = take_turn(release, f"{name} {grid}")
    worst_gap = max(model.validation_.gaps.max(), model.report_.gap)
    same_lam = bool(np.isclose(model.lam_, then["lam"], rtol=1e-12))
    figures = f"{median(times):.2f}", f"{ratio:.1f}", f"{then['seconds'] / median(units):.0f}"
    return [name, grid, *figures, same_lam, f"{worst_gap:.1e}", f"{median(gains):.2f}"]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--serve", action="store_true", help="be the release's process")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.serve:
        serve(arguments.data)
        return
    given = histories(arguments.data)
    tuned("paper").fit(*given["tourism"])  # loads the kernels
    with tempfile.TemporaryDirectory() as temporary:
        site = Path(temporary) / "release"
        lay_out(check_out(RELEASE, site.parent), site)
        with start(site, __file__, "--data", arguments.data, "--serve") as release:
            print_header(
                "Data", "Grid", "Seconds", "Paths", "The release's", "Same λ", "Worst gap", "Gain from a second core"
            )
            for name, history in given.items():
                for grid in ("relative", "paper"):
                    print_row(row(name, grid, history, release, arguments.turns))


if __name__ == "__main__":
    main()
