"""`recon-opt reconcile`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from .. import Hierarchy, Intervals, load, plots
from ..errors import OptionError
from ..tables import Job, read_inputs, write_table
from .making import MakingOptions, made_job
from .methods import METHOD_HELP, build_reconcilers, method_file
from .options import (
    Combine,
    FileOptions,
    FittedFiles,
    HistoryFile,
    Jobs,
    MethodOptions,
    Quiet,
    RawLabels,
    Structure,
    check_figure,
    check_outputs,
    grouped,
    input_files,
    option,
    tables_given,
)
from .planning import PlanningOptions, path_rows, result_rows
from .summary import reading_lines, summary
from .terminal import progress_bar

_MOST_SUMMARIES = 3


@dataclass(frozen=True)
class ExtraFiles:
    save: Annotated[Path | None, option("More files", "Save the fitted model to this .npz file.")] = None
    load: Annotated[Path | None, option("More files", "Reconcile with a model from --save, and fit nothing.")] = None
    paths_output: Annotated[Path | None, option("More files", "Write sample paths that add up to this table.")] = None
    plot: Annotated[
        Path | None,
        option("More files", "Draw the first series of each level: .png, .svg or .pdf."),
    ] = None


@grouped
def reconcile(
    *,
    history: HistoryFile = None,
    fitted: FittedFiles = None,
    forecasts: Annotated[
        list[Path] | None,
        typer.Option(help="The table of base forecasts to reconcile. With --combine, may be repeated."),
    ] = None,
    combine: Combine = False,
    structure: Structure = None,
    method: Annotated[str | None, typer.Option(help=f"The method (default auto): {METHOD_HELP}")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The table to write: .csv, .parquet or .xlsx.")],
    quiet: Quiet = False,
    raw_labels: RawLabels = False,
    jobs: Jobs = None,
    making: MakingOptions,
    options: MethodOptions,
    planning: PlanningOptions,
    extra: ExtraFiles,
    files: FileOptions,
) -> None:
    """Reconcile the forecasts in a table, or make and reconcile them from the history alone.

    Tables are CSV, Parquet or Excel. Most have key columns such as region, a time column and a value column.

    A blank key marks an aggregate. `recon-opt demo --write FOLDER` writes examples.
    """
    fitted = tables_given("--fitted", fitted, combine)
    forecasts = tables_given("--forecasts", forecasts, combine)
    _check(history, fitted, forecasts, structure, method, output, making, options, extra)
    planning.levels()
    name = method or "auto"
    model = load(extra.load) if extra.load else build_reconcilers([name], options)[name]
    inputs = read_inputs(structure or _across_series(model.hierarchy_), forecasts, history, fitted, files.reading())
    work = inputs.jobs(combine=combine)
    made_by = None
    if not forecasts:
        job, made_by = made_job(inputs, model, making, jobs, quiet)
        work = iter([job])
    elif making.temporal and inputs.panels["forecasts"].spans is None:
        raise OptionError(
            f"--temporal with --forecasts needs forecasts at several time scales, and {forecasts[0]} has one. Add a "
            "column span, with the number of periods in each row's sum."
        )

    tables: list[pd.DataFrame] = []
    drawn = []
    printed = []
    for job in work:
        with job.naming(), progress_bar("Tuning λ", quiet=quiet) as progress:
            ready = model if extra.load else model.clone(progress=progress, n_jobs=jobs, season=making.season)
            fit = job.fit(ready, inputs.missing, copy=False)
        if tables and (extra.save or extra.plot):
            raise OptionError(
                "--save and --plot take one model and one cutoff. Choose a model with --value, or --combine them."
            )
        with job.naming():
            rows, result = result_rows(inputs, job, fit, planning)
            tables.append(rows)
            if extra.paths_output:
                drawn.append(path_rows(inputs, job, fit, planning))
        if len(tables) <= _MOST_SUMMARIES:
            reconciled = result.forecast if isinstance(result, Intervals) else result
            lines = summary(repr(model) if extra.load else name, fit, job, reconciled)
            printed += [job.label] if job.label else []
            printed += [f"{label:<13}{text}" for label, text in lines.items()]

    figure = _figure(job, result) if extra.plot else None
    table = tables[0] if len(tables) == 1 and tables[0].index.is_monotonic_increasing else _in_order(tables)
    write_table(table, output, raw_labels=raw_labels)
    if extra.paths_output:
        write_table(pd.concat(drawn), extra.paths_output, raw_labels=raw_labels)
    if extra.save:
        fit.save(extra.save)
    if figure and extra.plot:
        plots.save(figure, extra.plot)
    if not quiet:
        if len(tables) > _MOST_SUMMARIES:
            printed.append(f"and {len(tables) - _MOST_SUMMARIES} more fits")
        size = f"{job.hierarchy.n_series:,} series × {len(job.base):,} {'cycles' if job.hierarchy.time else 'periods'}"
        if job.scales is not None:
            size = f"{inputs.hierarchy.n_series:,} series × {len(job.scales.spans.starts):,} periods and sums of them"
        if len(tables) > 1:
            size = f"{len(table):,} rows from {len(tables)} fits"
        print(*reading_lines(inputs, made_by), *printed, f"Wrote {size} to {output}", sep="\n")


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_index(kind="stable")


def _figure(job: Job, result: pd.DataFrame | Intervals) -> Any:
    """A series that had no base forecast is drawn with its reconciled one."""
    reconciled = result.forecast if isinstance(result, Intervals) else result
    return plots.forecasts(job.hierarchy, job.base.combine_first(reconciled), result, job.actual)


def _across_series(hierarchy: Hierarchy) -> Hierarchy:
    return hierarchy if hierarchy.time is None else hierarchy.time.series


def _check(
    history: Path | None,
    fitted: list[Path],
    forecasts: list[Path],
    structure: str | None,
    method: str | None,
    output: Path,
    making: MakingOptions,
    options: MethodOptions,
    extra: ExtraFiles,
) -> None:
    if not forecasts and (history is None or making.horizon is None):
        raise OptionError("Give --forecasts; or give --history and --horizon to have base forecasts made.")
    if not forecasts and fitted:
        raise OptionError("--fitted goes with --forecasts. With --horizon, the fitted values are made too.")
    idle = [
        name.replace("_", "-") for name, value in vars(making).items() if value and name not in ("season", "temporal")
    ]
    if forecasts and idle:
        raise OptionError(f"--{idle[0]} is for making base forecasts, which --forecasts already gives. Leave one out.")
    if extra.load and (method or options != MethodOptions()):
        raise OptionError("--load brings its own method and options. Leave those out.")
    if structure is None and not extra.load:
        raise OptionError("Give --structure: key columns such as state/zone/region, or a file that links the series.")
    inputs = input_files(structure, history, *fitted, *forecasts, extra.load, method_file(method))
    check_outputs([output, extra.save, extra.paths_output, extra.plot], inputs)
    if extra.plot:
        check_figure(extra.plot)
