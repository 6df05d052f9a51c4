"""The whole command, from CSV files to a CSV file and with its start-up, beside pandas' reading of the same files.

Both run on one thread, each time in a new process. A machine's speed drifts, so they take turns.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from common import ONE_THREAD, in_own_process, print_header, print_row
from shapes import long_frame, m5, sales, tree

from recon_opt import write_table

ROLES = ("history", "fitted", "forecasts")


def write_long(folder: Path, leaves: int = 10_548, periods: int = 120) -> None:
    hierarchy = tree(leaves)
    actual, forecasts = sales(hierarchy, periods + 12, 1.0)
    tables = (0, actual[:periods]), (0, forecasts[:periods]), (periods, forecasts[periods:])
    for role, (start, values) in zip(ROLES, tables, strict=True):
        keys = hierarchy.keys.loc[hierarchy.keys.index.repeat(len(values))].reset_index(drop=True)
        keys.join(long_frame(hierarchy, start, value=values).iloc[:, 1:]).to_csv(folder / f"{role}.csv", index=False)


def write_m5(folder: Path, days: int = 1941) -> None:
    """As the competition has them, with a row for each series. The fitted values have three decimals."""
    hierarchy = m5()
    actual, forecasts = sales(hierarchy, days + 28)
    every = np.arange(hierarchy.n_series)
    tables = [
        (0, hierarchy.bottom, actual[:days].astype(int)),
        (0, every, forecasts[:days].round(3)),
        (days, every, forecasts[days:]),
    ]
    for role, (start, series, values) in zip(ROLES, tables, strict=True):
        keys = hierarchy.keys.iloc[series].reset_index(drop=True)
        columns = [f"d_{start + day + 1}" for day in range(len(values))]
        write_table(keys.join(pd.DataFrame(values.T[series], columns=columns)), folder / f"{role}.csv")


@dataclass(frozen=True)
class Case:
    write: Callable[[Path], None]
    structure: str
    turns: int
    residuals: tuple[int, int] | None = None  # E's shape, if one product EE' is added to the reading


CASES = {
    "long": Case(write_long, "a/b/c", 15),
    "m5": Case(write_m5, "cat/dept/item * state/store", 3, (1941, 42_840)),
}


def write(name: str, folder: Path) -> None:
    CASES[name].write(folder)


def baseline(name: str, folder: Path) -> float:
    """Without the import of pandas."""
    start = time.process_time()
    for role in ROLES:
        pd.read_csv(folder / f"{role}.csv")
    seconds = time.process_time() - start
    if shape := CASES[name].residuals:
        errors = np.random.default_rng(0).normal(size=shape)
        start = time.process_time()
        errors @ errors.T
        seconds += time.process_time() - start
    return seconds


def command(name: str, folder: Path) -> dict:
    """Its CPU seconds and peak MB, as the system counts them."""
    files = [f"--{role}={folder / role}.csv" for role in ROLES]
    options = ["--structure", CASES[name].structure, "--method=mint-shrink", "--quiet", "-o", str(folder / "out.csv")]
    environment = os.environ | ONE_THREAD
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    call = [sys.executable, "-P", "-m", "recon_opt", "reconcile", *files, *options]
    with subprocess.Popen(call, env=environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The command failed.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": usage.ru_utime + usage.ru_stime, "peak": peak / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    print_header("Files", "MB", "Baseline seconds", "Command", "Ratio", "Its range", "Process MB")
    for name in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            in_own_process(write, name, folder)
            size = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
            command(name, folder)
            turns = [(in_own_process(baseline, name, folder), command(name, folder)) for _ in range(CASES[name].turns)]
        ratios = [ours["seconds"] / theirs for theirs, ours in turns]
        seconds = median(theirs for theirs, _ in turns), median(ours["seconds"] for _, ours in turns)
        figures = [f"{each:.2f}" for each in (*seconds, median(ratios))]
        peak = max(ours["peak"] for _, ours in turns)
        print_row([name, f"{size:,.0f}", *figures, f"{min(ratios):.1f} to {max(ratios):.1f}", f"{peak:,.0f}"])


if __name__ == "__main__":
    main()
