"""The tuned lasso with standardize="xy", in units of one product of two 1,000 × 1,000 matrices in NumPy.

A machine's speed drifts, so that product is timed before and after each fit.
"""

import time
import warnings
from collections.abc import Callable
from statistics import mean, median

import numpy as np
from common import Tourism, cpu_seconds, data_parser, large_tourism, print_header, print_row
from threadpoolctl import threadpool_limits

from recon_opt import IComb

SQUARE, OTHER = np.random.default_rng(0).normal(size=(2, 1000, 1000))


def tuned(grid: str, n_jobs: int = 1) -> IComb:
    return IComb("lasso", "cv", "xy", grid=grid, n_jobs=n_jobs)


def unit_seconds() -> float:
    return cpu_seconds(lambda: SQUARE @ OTHER)


def seconds_of(clock: Callable[[], float], model: IComb, history: tuple) -> float:
    begun = clock()
    with threadpool_limits(1, "blas"):
        model.fit(*history)
    return clock() - begun


def row(name: str, grid: str, history: tuple, turns: int) -> list[object]:
    model = tuned(grid)
    units = [unit_seconds()]
    times = []
    gains = []
    for _ in range(turns):
        times.append(seconds_of(time.process_time, model, history))
        units.append(unit_seconds())
    for _ in range(3):
        one, two = (seconds_of(time.perf_counter, tuned(grid, n_jobs), history) for n_jobs in (1, 2))
        gains.append(one / two)
    ratio = median(seconds / mean(units[i : i + 2]) for i, seconds in enumerate(times))
    worst_gap = max(model.validation_.gaps.max(), model.report_.gap)
    return [name, grid, f"{median(times):.2f}", f"{ratio:.0f}", f"{worst_gap:.1e}", f"{median(gains):.2f}"]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--turns", type=int, default=7)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    histories = {
        "tourism": Tourism.load(arguments.data).history(),
        "tourism_large": large_tourism(),
    }
    tuned("paper").fit(*histories["tourism"])  # loads the kernels
    print_header("Data", "Grid", "Seconds", "Products", "Worst gap", "Gain from a second core")
    for name, history in histories.items():
        for grid in ("relative", "paper"):
            print_row(row(name, grid, history, arguments.turns))


if __name__ == "__main__":
    main()
