"""`recon-opt reconcile`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from .. import Intervals, load, plots
from ..errors import OptionError, ReconWarning, warn
from ..tables import Inputs, explanation_table, read_inputs, write_results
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
    is_figure,
    option,
    tables_given,
)
from .planning import PlanningOptions
from .results import Plan
from .summary import NOT_SAVED, plan_lines, reading_lines, summary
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


@dataclass(frozen=True)
class PlanFiles:
    overrides: Annotated[
        Path | None,
        option(
            "The plan", "A table with your keys, a period or from and to, and a value, percent, floor, cap or ended."
        ),
    ] = None
    price: Annotated[
        str | None, option("The plan", "Add revenue. Give a table of prices, a column that has them, or one number.")
    ] = None
    explain: Annotated[
        list[Path] | None,
        option(
            "The plan",
            "Write why each forecast moved, as a table; or as a picture: .png, .svg or .pdf. May be repeated.",
        ),
    ] = None
    explain_series: Annotated[
        str | None,
        option(
            "The plan",
            "Explain only this SERIES. SERIES=PERIOD also sets the picture's period (default: its largest move).",
        ),
    ] = None

    @property
    def pictures(self) -> list[Path]:
        return [path for path in self.explain or [] if is_figure(path)]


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
    plan_files: PlanFiles,
    extra: ExtraFiles,
    files: FileOptions,
) -> None:
    """Reconcile the forecasts in a table, or make and reconcile them from the history alone.

    Tables are CSV, Parquet or Excel. Most have key columns such as region, a time column and a value column.

    A blank key marks an aggregate. `recon-opt demo --write FOLDER` writes examples.
    """
    fitted = tables_given("--fitted", fitted, combine)
    forecasts = tables_given("--forecasts", forecasts, combine)
    _check(history, fitted, forecasts, structure, method, output, making, options, plan_files, extra)
    planning.levels()
    name = method or "auto"
    model = load(extra.load) if extra.load else build_reconcilers([name], options)[name]
    plan_tables = {"overrides": plan_files.overrides, "price": plan_files.price}
    inputs = read_inputs(structure, forecasts, history, fitted, files.reading(), model=model, **plan_tables)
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
    reasons = []
    figures = {}
    printed = []
    for job in work:
        with job.naming(), progress_bar("Tuning λ", quiet=quiet) as progress:
            ready = model if extra.load else model.clone(progress=progress, n_jobs=jobs, season=making.season)
            fit = job.fit(ready, inputs.missing, copy=False)
        if tables and (extra.save or extra.plot or plan_files.pictures):
            raise OptionError(
                "--save and pictures take one model and one cutoff. Choose a model with --value, or --combine them."
            )
        plan = Plan(inputs, job, fit, planning)
        with job.naming():
            tables.append(plan.rows())
            if extra.paths_output:
                drawn.append(plan.path_rows())
            if plan_files.explain:
                table, waterfall = _explained(plan, plan_files)
                reasons.append(table)
                figures = dict.fromkeys(plan_files.pictures, waterfall)
        if len(tables) <= _MOST_SUMMARIES and not quiet:
            lines = summary(repr(model) if extra.load else name, fit, job, plan.forecasts)
            lines |= plan_lines(plan, is_saved=bool(extra.save or extra.load))
            printed += [job.label] if job.label else []
            printed += [f"{label:<13}{text}" for label, text in lines.items()]

    figures |= {extra.plot: _figure(plan)} if extra.plot else {}
    table = tables[0] if len(tables) == 1 and tables[0].index.is_monotonic_increasing else _in_order(tables)
    # The plan comes last, as the others are likelier to be refused: a model that is no matrix, or too many rows.
    if extra.save:
        fit.save(extra.save)
        if plan.bounds:
            warn(f"{extra.save}: {NOT_SAVED}.", ReconWarning)
    if extra.paths_output:
        write_results(inputs, pd.concat(drawn), extra.paths_output, raw_labels=raw_labels)
    for path in plan_files.explain or []:
        if path not in figures:
            write_results(inputs, pd.concat(reasons), path, raw_labels=raw_labels, wide=False)
    for path, figure in figures.items():
        plots.save(figure, path)
    write_results(inputs, table, output, raw_labels=raw_labels)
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


def _figure(plan: Plan) -> Any:
    """A series that had no base forecast is drawn with its reconciled one."""
    job = plan.job
    result = plan.result if isinstance(plan.result, Intervals) else plan.forecasts
    return plots.forecasts(job.hierarchy, job.base.combine_first(plan.forecasts), result, job.actual)


def _explained(plan: Plan, files: PlanFiles) -> tuple[pd.DataFrame, Any]:
    """The table, and the picture if one was asked for."""
    series, period = files.explain_series, None
    if series and series not in plan.job.hierarchy.names and "=" in series:
        series, _, period = series.rpartition("=")
    explanation = plan.explanation(series)
    table = explanation_table(plan.inputs, plan.job, explanation)
    if not files.pictures:
        return table, None
    return table, plots.waterfall(explanation.assign(period=_typed_periods(table, plan.inputs)), series, period)


def _typed_periods(table: pd.DataFrame, inputs: Inputs) -> "pd.Series[str]":
    parts = table[inputs.main.roles.time or ["period"]].astype(str)
    return pd.Series(map(" ".join, parts.to_numpy().tolist())).str.removesuffix(" 00:00:00")


def _check(
    history: Path | None,
    fitted: list[Path],
    forecasts: list[Path],
    structure: str | None,
    method: str | None,
    output: Path,
    making: MakingOptions,
    options: MethodOptions,
    plan_files: PlanFiles,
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
    if plan_files.explain_series and not plan_files.explain:
        raise OptionError("--explain-series goes with --explain, such as --explain why.png.")
    inputs = input_files(structure, history, *fitted, *forecasts, extra.load, method_file(method), plan_files.overrides)
    inputs += input_files(plan_files.price)
    check_outputs([output, extra.save, extra.paths_output, extra.plot, *(plan_files.explain or [])], inputs)
    for picture in filter(None, [extra.plot, *plan_files.pictures]):
        check_figure(picture)
