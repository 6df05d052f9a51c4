"""What the benchmarks share: the data, one-thread timing and tables."""

import argparse
import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from recon_opt import Hierarchy

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
Result = TypeVar("Result")
VARIANTS = [(standardize, intercept) for standardize in ("xy", "x", "none") for intercept in (True, False)]


@dataclass(frozen=True)
class Tourism:
    hierarchy: Hierarchy
    actual: np.ndarray
    fitted: np.ndarray
    forecasts: np.ndarray

    @classmethod
    def load(cls, path: Path) -> "Tourism":
        if not path.exists():
            raise SystemExit(f"{path} is absent. Make ets_base.npz as docs/studies.md says, and give it with --data.")
        with np.load(path) as data:
            return cls(
                Hierarchy.from_summing_matrix(data["S"], data["names"]),
                data["actual"],
                data["fitted"],
                data["forecasts"],
            )

    def history(self, origin: int = 0, periods: int = 120) -> tuple[Hierarchy, np.ndarray, np.ndarray]:
        return self.hierarchy, self.actual[origin : origin + periods], self.fitted[origin, :periods]


def large_tourism_file() -> Path:
    """The first origin of tourism_large, with its base forecasts. It is made once, so that no timing includes that."""
    path = ROOT / "build/tourism_large.npz"
    if not path.exists():
        from recon_opt import datasets, forecast_base

        data = datasets.load("tourism_large")
        actual = data.actual[: data.window]
        made = forecast_base(data.hierarchy, actual, data.horizon, "additive_ets")
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(".partial.npz")
        np.savez(draft, S=data.hierarchy.S.toarray(), actual=actual, fitted=made.fitted, forecasts=made.forecasts)
        draft.replace(path)
    return path


def large_tourism() -> tuple[Hierarchy, np.ndarray, np.ndarray]:
    with np.load(large_tourism_file()) as data:
        return Hierarchy.from_summing_matrix(data["S"]), data["actual"], data["fitted"]


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data/tourism/ets_base.npz")
    return parser


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median on one thread, after a run that loads the compiled kernels."""
    seconds = []
    with threadpool_limits(1, "blas"):
        work()
        for _ in range(repeats):
            start = time.thread_time()
            work()
            seconds.append(time.thread_time() - start)
    return median(seconds)


def in_own_process(function: Callable[..., Result], *arguments: object) -> Result:
    """A new one, on one thread, so that its memory and its imports are its own."""
    with patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_header(*headings: str) -> None:
    kernel = next((library.get("architecture") for library in threadpool_info()), "unknown")
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}, BLAS kernel {kernel}\n")
    print_row(headings)
    print_row(["---"] * len(headings))


def print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
