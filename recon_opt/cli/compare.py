"""`recon-opt compare`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
from rich import box
from rich.table import Table

from .. import Hierarchy, History, compare_backends
from ..errors import OptionError
from ..simulation import simulate
from ..tables import check_output, read_inputs, write_table
from .methods import METHOD_HELP, build_reconcilers, method_file
from .options import FileOptions, FittedFile, HistoryFile, MethodOptions, Structure, grouped, input_files
from .summary import reading_lines
from .terminal import messages, show

_FORMATS = {"objective": ".10g", "gap": ".1e", "distance": ".1e", "incoherence": ".1e", "seconds": ".3f"}


@grouped
def compare(
    *,
    method: Annotated[str, typer.Option(help=f"The method whose problem to solve: {METHOD_HELP}")] = "icomb-ridge",
    history: HistoryFile = None,
    fitted: FittedFile = None,
    forecasts: Annotated[
        Path | None, typer.Option(help="The table of base forecasts. Only the sparse-G methods need it.")
    ] = None,
    structure: Structure = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write the table to this file.")] = None,
    time_limit: Annotated[
        float, typer.Option(min=0, help="Stop a backend after this many seconds; 0 for no limit.")
    ] = 60,
    options: MethodOptions,
    files: FileOptions,
) -> None:
    """Solve one problem with every backend that accepts it. Without files, the problem is a small simulated one.

    To compare only some backends, list them in --backend, with commas.
    """
    (model,) = build_reconcilers([method], replace(options, backend=None)).values()
    paths = [path for path in (history, fitted, forecasts) if path is not None]
    if output is not None:
        check_output(output, input_files(structure, *paths, method_file(method)))
    if bool(paths) != (structure is not None):
        raise OptionError("Give both --structure and the files, or neither for a simulated problem.")
    data = _simulated() if structure is None else _read(structure, history, fitted, forecasts, files)
    table = compare_backends(
        model,
        *data[:3],
        base=data[3],
        backends=options.backend.split(",") if options.backend else None,
        on_start=lambda name: messages().print(f"Solving with {name}"),
        time_limit=time_limit or None,
        on_row=_print_row,
    )
    _print(table, data[0])
    if output is not None:
        write_table(table, output)
    if table.status.isin(["failed", "time_limit"]).all():
        raise typer.Exit(1)


def _read(
    structure: str, history: Path | None, fitted: Path | None, forecasts: Path | None, files: FileOptions
) -> tuple[Any, ...]:
    """The first model and cutoff."""
    inputs = read_inputs(structure, forecasts or fitted or history, history, fitted, files.reading())
    job = next(inputs.jobs(every_series=True))
    for line in reading_lines(inputs):
        print(line)
    actual = (
        None if job.actual is None else History(inputs.hierarchy, job.actual, missing=inputs.missing).actuals.frame()
    )
    return inputs.hierarchy, actual, job.fitted, job.base if forecasts else None


def _simulated() -> tuple[Any, ...]:
    """Made-up data to compare solvers on: one region's cities, and the stores of two of them."""
    data = simulate()
    names = [name for name in data.hierarchy.names if name.startswith(("East/A/", "East/B/"))]
    keys = pd.DataFrame([name.split("/")[1:] for name in names], columns=["city", "store"])
    hierarchy = Hierarchy.from_keys(keys, "city/store")
    forecasts = data.forecasts[["East", "East/A", "East/B", *names]].to_numpy(copy=True)
    forecasts[:, 0] -= data.forecasts["East/C"]
    actual = hierarchy.aggregate(data.actual[names].to_numpy())
    return hierarchy, actual[data.training], forecasts[data.training], forecasts[data.held_out][:12]


def _print_row(row: "pd.Series[Any]") -> None:
    figures = [f"{column} {row[column]:{_FORMATS[column]}}" for column in _FORMATS if not pd.isna(row[column])]
    messages().print(f"{row.name}: {', '.join([row['status'], *figures])}")


def _print(table: pd.DataFrame, hierarchy: Hierarchy) -> None:
    lam = f" at λ = {table.attrs['lam']:.6g}" if table.attrs["lam"] else ""
    print(f"Solving {table.attrs['problem']}{lam}, on {hierarchy.n_series:,} series.")
    shown = Table("backend", "status", *_FORMATS, box=box.SIMPLE_HEAD)
    for name, row in table.iterrows():
        cells = ("" if pd.isna(row[column]) else format(row[column], spec) for column, spec in _FORMATS.items())
        shown.add_row(str(name), row["status"], *cells)
    show(shown)
    if table.attrs["reference"]:
        print(f"Distance is from {table.attrs['reference']}'s forecasts. Gap, distance and incoherence are relative.")
    for name, error in table.error[table.error != ""].items():
        print(f"{name}: {error}")
