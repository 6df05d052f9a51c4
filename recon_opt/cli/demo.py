"""`recon-opt demo`."""

import filecmp
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from rich import box
from rich.table import Table

from .. import Auto, BottomUp, IComb, MinT
from ..errors import FileError
from ..simulation import simulate, simulate_tables
from ..tables import write_table
from .terminal import progress_bar, show

_CONTENTS = {
    "history": "each store's monthly sales, 2010 to 2019",
    "fitted": "every series' fitted values for those months",
    "forecasts": "every series' base forecasts for 2020",
    "future": "each store's actual sales in 2020",
    "daily": "each store's sales by day, up to 12 January 2020",
}


def demo(
    seed: Annotated[int, typer.Option(min=0, help="Another seed simulates other data.")] = 0,
    write: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Only write the data to this folder, as the CSV files that the manual uses."
        ),
    ] = None,
) -> None:
    """Compare the accuracy of the main methods on simulated sales, or write those data as files."""
    if write is None:
        _compare_methods(seed)
    else:
        _write_files(seed, write)


def _write_files(seed: int, folder: Path) -> None:
    tables = {folder / f"{name}.csv": table for name, table in simulate_tables(seed).items()}
    for path, table in tables.items():
        if path.exists() and not _holds(path, table):
            raise FileError(f"{path} exists, and holds other data. Move it, or give --write another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {folder}: {error.strerror}. Give --write another.") from None
    for path, table in tables.items():
        write_table(table, path)
        print(f"Wrote {path}: {_CONTENTS[path.stem]}")


def _holds(path: Path, table: pd.DataFrame) -> bool:
    """A name such as history.csv may well be the user's own file, which must not be replaced."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        write_table(table, copy)
        try:
            return filecmp.cmp(path, copy, shallow=False)
        except OSError:
            return False


def _compare_methods(seed: int) -> None:
    data = simulate(seed)
    hierarchy = data.hierarchy
    history = data.actual.iloc[data.training], data.forecasts.iloc[data.training]
    actual = data.actual.iloc[data.held_out]
    base = data.forecasts.iloc[data.held_out]
    print(f"Simulated monthly sales: {hierarchy.n_series} series, each forecast from its own past alone.")
    print(f"Fitted on {len(history[0])} months, scored one step ahead on the next {len(actual)}.", flush=True)

    forecasts = {"Base": base}
    models = {
        "Bottom-up": BottomUp(),
        "MinT shrink": MinT(),
        "IComb ridge": IComb(),
        "IComb lasso": IComb("lasso"),
        "Auto": Auto(),
    }
    for name, model in models.items():
        with progress_bar(f"Tuning {name}") as progress:
            forecasts[name] = model.clone(progress=progress).fit(hierarchy, *history).reconcile(base)

    table = Table("", title="Root mean squared error on the held-out months", box=box.SIMPLE_HEAD)
    for heading in (*hierarchy.levels, "MSE vs base", "Incoherence"):
        table.add_column(heading, justify="right")
    errors = {name: np.mean((values - actual).to_numpy() ** 2, axis=0) for name, values in forecasts.items()}
    for name, squares in errors.items():
        by_level = (f"{np.sqrt(squares[series].mean()):.1f}" for series in hierarchy.levels.values())
        change = squares.mean() / errors["Base"].mean() - 1
        table.add_row(name, *by_level, f"{change:+.1%}", f"{hierarchy.incoherence(forecasts[name]):.3g}")
    show(table)
    print("MSE is over all series. Incoherence is the largest difference between a sum and its parts.")
