"""`recon-opt reconcile`."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from .. import Hierarchy, forecast_base, load, plots
from ..errors import DataError, OptionError
from ..reconcilers.base import Reconciler, configured
from ..seasons import season_of
from ..tables.inputs import Inputs, Job, read_inputs
from ..tables.jobs import fitted_for, naming
from ..tables.outputs import entry_labels, future_labels, with_columns
from ..tables.writing import check_output, write_table
from .figures import check_figure, write_figure
from .methods import METHOD_HELP, build_reconcilers
from .options import (
    BaseModels,
    FileOptions,
    FittedFile,
    HistoryFile,
    Jobs,
    MethodOptions,
    PlanningOptions,
    Quiet,
    Season,
    Structure,
    grouped,
    option,
)
from .summary import summary
from .terminal import progress_bar

_MOST_SUMMARIES = 3


@dataclass(frozen=True)
class MakingOptions:
    horizon: Annotated[int | None, typer.Option(help="Make base forecasts this far ahead, from the history.")] = None
    base: BaseModels = None
    season: Season = None
    temporal: Annotated[
        str | None, typer.Option(help="With --horizon, also reconcile sums over time: all, or lengths such as 3,12.")
    ] = None


@dataclass(frozen=True)
class ExtraFiles:
    save: Annotated[Path | None, option("More files", "Save the fitted model here.")] = None
    load: Annotated[Path | None, option("More files", "Use a saved model, and fit nothing.")] = None
    paths_output: Annotated[Path | None, option("More files", "Write coherent sample paths here.")] = None
    plot: Annotated[Path | None, option("More files", "Draw base and reconciled forecasts: .png, .svg or .pdf.")] = None


@grouped
def reconcile(
    *,
    history: HistoryFile = None,
    fitted: FittedFile = None,
    forecasts: Annotated[Path | None, typer.Option(help="The base forecasts to reconcile, for every series.")] = None,
    structure: Structure = None,
    method: Annotated[str | None, typer.Option(help=f"By default auto. One of: {METHOD_HELP}")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The table to write: .csv, .parquet or .xlsx.")],
    quiet: Quiet = False,
    jobs: Jobs = None,
    making: MakingOptions,
    options: MethodOptions,
    planning: PlanningOptions,
    extra: ExtraFiles,
    files: FileOptions,
) -> None:
    """Reconcile the forecasts in a table, or make and reconcile them from the history alone.

    A long table has key columns, a time column and a value column. A blank key marks an aggregate.
    """
    _check(history, fitted, forecasts, structure, method, output, making, options, extra)
    planning.levels()
    model = load(extra.load) if extra.load else build_reconcilers([method or "auto"], options)[method or "auto"]
    saved = model._fitted.hierarchy if extra.load else None
    inputs = read_inputs(
        structure or (saved and (saved.time.series if saved.time else saved)),
        forecasts,
        history,
        fitted,
        files.reading(),
    )
    hierarchy, work = inputs.hierarchy, inputs.jobs()
    if forecasts is None:
        hierarchy, job = _made(inputs, model, making, jobs, quiet)
        work = iter([job])

    tables, drawn, printed, count = [], [], [], 0
    for count, (job, fit) in enumerate(_fits(work, model, hierarchy, inputs, jobs, making.season, quiet), start=1):
        if count > 1 and (extra.save or extra.plot):
            raise OptionError("--save and --plot take one model and one cutoff. Choose a model with --value.")
        with naming(job):
            labels, columns, result = _results(inputs, job, fit, planning)
            tables.append(with_columns(labels, columns))
            if extra.paths_output:
                drawn.append(_paths(labels, job, fit, planning))
        if count <= _MOST_SUMMARIES:
            lines = summary(
                method or ("auto" if not extra.load else repr(model)),
                fit,
                job.base,
                getattr(result, "forecast", result),
            )
            printed += [job.label] * bool(job.label) + [f"{label:<13}{text}" for label, text in lines.items()]

    figure = extra.plot and plots.forecasts(hierarchy, job.base, result, job.actual)
    table = pd.concat(tables).sort_index(kind="stable")
    write_table(table, output)
    if extra.paths_output:
        write_table(pd.concat(drawn), extra.paths_output)
    if extra.save:
        fit.save(extra.save)
    if extra.plot:
        write_figure(figure, extra.plot)
    if not quiet:
        print(*printed, *[f"and {count - _MOST_SUMMARIES} more fits"] * (count > _MOST_SUMMARIES), sep="\n")
        size = f"{hierarchy.n_series:,} series × {len(job.base):,} {'cycles' if hierarchy.time else 'periods'}"
        print(f"Wrote {size if count == 1 else f'{len(table):,} rows from {count} fits'} to {output}")


def _check(
    history: Path | None,
    fitted: Path | None,
    forecasts: Path | None,
    structure: str | None,
    method: str | None,
    output: Path,
    making: MakingOptions,
    options: MethodOptions,
    extra: ExtraFiles,
) -> None:
    if forecasts is None and (history is None or making.horizon is None):
        raise OptionError("Give --forecasts; or give --history and --horizon to have base forecasts made.")
    if forecasts is None and fitted is not None:
        raise OptionError("--fitted goes with --forecasts. With --horizon, the fitted values are made too.")
    if forecasts is not None and (idle := [name for name in ("horizon", "base", "temporal") if getattr(making, name)]):
        raise OptionError(f"--{idle[0]} is for making base forecasts, which --forecasts already gives. Leave one out.")
    if extra.load and (method or options != MethodOptions()):
        raise OptionError("--load brings its own method and options. Leave those out.")
    if structure is None and not extra.load:
        raise OptionError("Give --structure: key columns such as state/zone/region, or a file that links the series.")
    outputs = [path for path in (output, extra.save, extra.paths_output, extra.plot) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise OptionError("Two outputs have the same name. Give each its own.")
    for path in outputs:
        check_output(path, filter(None, (history, fitted, forecasts, extra.load, structure and Path(structure))))  # type: ignore[arg-type]
    if extra.plot:
        check_figure(extra.plot)


def _made(
    inputs: Inputs, model: Reconciler, making: MakingOptions, jobs: int | None, quiet: bool
) -> tuple[Hierarchy, Job]:
    """The hierarchy to reconcile on, and base forecasts for it."""
    hierarchy, actual = inputs.hierarchy, inputs.actual
    assert actual is not None
    season = making.season or season_of(actual.index)
    if making.temporal is not None:
        if season < 2:
            raise DataError("--temporal needs a season, and the periods show none. Give --season.")
        if making.temporal != "all" and not making.temporal.replace(",", "").isdigit():
            raise OptionError(f"--temporal must be all, or lengths such as 3,12, not {making.temporal!r}.")
        orders = None if making.temporal == "all" else [int(order) for order in making.temporal.split(",") if order]
        hierarchy = hierarchy.across_time(season, orders)
    with progress_bar("Base forecasts", "series", quiet) as progress:
        settings: dict[str, Any] = {
            "season": season,
            "missing": inputs.missing,
            "n_jobs": jobs or -1,
            "progress": progress,
        }
        made = forecast_base(hierarchy, actual, making.horizon or 0, making.base or "ets", **settings)
    if not quiet:
        print(f"{'base':<13}{making.base or 'ets'}, with {f'a season of {season}' if season > 1 else 'no season'}")
    pooled = model._any_regressors or (model._state is not None and len(model._state.inputs) > hierarchy.n_series)
    past, ahead = (made.pooled_fitted, made.pooled_forecasts) if pooled else (made.fitted, made.forecasts)
    if hierarchy.time is not None:
        actual = hierarchy.time.arrange(actual, missing=inputs.missing)
    return hierarchy, Job("value", None, actual, past, ahead)


def _fits(
    work: Iterator[Job],
    model: Reconciler,
    hierarchy: Hierarchy,
    inputs: Inputs,
    jobs: int | None,
    season: int | None,
    quiet: bool,
) -> Iterator[tuple[Job, Reconciler]]:
    if model._state is not None and model._state.hierarchy.names != hierarchy.names:
        raise DataError("The saved model is for other series than these tables. Leave out --structure, or fit anew.")
    for job in work:
        with naming(job), progress_bar("Tuning λ", quiet=quiet) as progress:
            ready = model if model._state else configured(model, progress=progress, n_jobs=jobs, season=season)
            fit = fitted_for(job, ready, hierarchy, inputs.missing)
        yield job, fit


def _results(
    inputs: Inputs, job: Job, fit: Reconciler, planning: PlanningOptions
) -> tuple[pd.DataFrame, dict[str, Any], Any]:
    """The rows' labels, their columns of numbers, and the forecasts or intervals as the library gives them."""
    hierarchy, levels = fit._fitted.hierarchy, planning.levels()
    limits, names = planning.limits(hierarchy.names, job.base), hierarchy.names
    if job.entries is None:
        labels = future_labels(inputs, hierarchy, len(job.base))
    else:
        labels = entry_labels(inputs.panels["forecasts"], job.entries).set_axis(pd.Index(job.entries))
        labels = with_columns(labels, {"model": job.model}) if len(inputs.panels["forecasts"].models) > 1 else labels
    if job.paths is not None:
        if levels:
            raise OptionError("--interval is for point forecasts, and this table holds sample paths. Leave it out.")
        paths = fit.reconcile_paths(job.paths, **limits)
        return (
            labels,
            {"base": job.paths.ravel()[job.spots], "reconciled": paths.ravel()[job.spots]},
            paths.mean(axis=0),
        )
    if levels is None:
        result = fit.reconcile(job.base, **limits)
        frames = {"base": job.base, "reconciled": result}
    else:
        result = fit.intervals(
            job.base, levels, planning.interval_method or "gaussian", paths=planning.paths, seed=planning.seed, **limits
        )
        frames = {"base": job.base, "reconciled": result.forecast}
        for level in levels:
            frames |= {f"lower_{level}": result.lower[level], f"upper_{level}": result.upper[level]}
    spots = slice(None) if job.spots is None else job.spots
    return labels, {name: frame[names].to_numpy().ravel()[spots] for name, frame in frames.items()}, result


def _paths(labels: pd.DataFrame, job: Job, fit: Reconciler, planning: PlanningOptions) -> pd.DataFrame:
    if job.paths is not None:
        raise OptionError("--paths-output draws paths about point forecasts, and this table holds paths already.")
    limits = planning.limits(fit._fitted.hierarchy.names, job.base)
    method = "gaussian" if planning.interval_method == "gaussian" else "bootstrap"
    paths = fit.sample(job.base, planning.paths, method, seed=planning.seed, **limits).reshape(planning.paths, -1)
    values = paths if job.spots is None else paths[:, job.spots]
    numbers = np.repeat(np.arange(1, len(paths) + 1), len(labels))
    return with_columns(
        labels.iloc[np.tile(np.arange(len(labels)), len(paths))], {"path": numbers, "reconciled": values.ravel()}
    )
