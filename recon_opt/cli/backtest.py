"""`recon-opt backtest`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from .. import Backtest, plots
from .. import backtest as run_backtest
from ..errors import DataError, OptionError, ShortHistoryError, require_choice
from ..tables import Inputs, Job, read_inputs, write_table
from .methods import METHOD_HELP, build_reconcilers, method_file
from .options import (
    HISTORY_HELP,
    BaseModels,
    CacheFolder,
    Combine,
    FileOptions,
    FittedFiles,
    Jobs,
    MethodOptions,
    Quiet,
    Scheduler,
    Season,
    Structure,
    check_figure,
    check_outputs,
    grouped,
    input_files,
    tables_given,
)
from .planning import PlanningOptions
from .report import PATH_SCORES, POINT_SCORES, Against, ReportFolder, check_report, write_report
from .summary import reading_lines
from .terminal import progress_bar, show_frame

_SCORES = ("prial", *POINT_SCORES[1:], "coverage", *PATH_SCORES)
_SCORE_HELP = (
    "The score to print and write: prial, the % change in squared error from the base forecasts; series, the same for "
    f"a typical series; or {', '.join(_SCORES[2:])}."
)
_TITLES = {
    "prial": "PRIAL (% change in MSFE from the base forecasts)",
    "series": "Series score (% change in a typical series' MSFE)",
}


@grouped
def backtest(
    *,
    history: Annotated[Path, typer.Option(help=HISTORY_HELP)],
    structure: Structure = None,
    horizon: Annotated[
        int | None,
        typer.Option(help="The number of periods to forecast at each origin (default: as many as --forecasts has)."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help=f"The methods to score, with commas (default ols,mint-shrink,auto): {METHOD_HELP}"),
    ] = None,
    window: Annotated[
        int | None, typer.Option(help="The number of periods that each fit sees (default two thirds of the history).")
    ] = None,
    expanding: Annotated[
        bool,
        typer.Option("--expanding", help="Start from --window periods, and let each fit see all the earlier ones."),
    ] = False,
    step: Annotated[int, typer.Option(help="The number of periods from one origin to the next.")] = 1,
    base: BaseModels = None,
    season: Season = None,
    forecasts: Annotated[
        list[Path] | None,
        typer.Option(
            help="A table of your own base forecasts, with a column of cutoffs for their origins. With --combine, may "
            "be repeated."
        ),
    ] = None,
    fitted: FittedFiles = None,
    combine: Combine = False,
    score: Annotated[str, typer.Option(help=_SCORE_HELP)] = "prial",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the score by level and horizon: .csv, .md, .tex or .xlsx."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the change in squared error by level and horizon: .png, .svg or .pdf.")
    ] = None,
    report: ReportFolder = None,
    against: Against = None,
    cache: CacheFolder = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    options: MethodOptions,
    planning: PlanningOptions,
    files: FileOptions,
) -> None:
    """Score reconcilers out of sample, refitting them and the base models at many past origins."""
    fitted = tables_given("--fitted", fitted, combine)
    forecasts = tables_given("--forecasts", forecasts, combine)
    names = [name.strip() for text in method or ["ols,mint-shrink,auto"] for name in text.split(",")]
    models = build_reconcilers(names, options)
    require_choice("--score", score, _SCORES)
    levels = planning.levels() or ([80, 95] if score in ("coverage", *PATH_SCORES) else None)
    if against and not report:
        raise OptionError("--against is for the tests in a report. Give --report too.")
    require_choice("--against", against or "base", ["base", *models])
    if structure is None or (horizon is None and not forecasts):
        raise OptionError("Give --structure, and either --horizon or --forecasts.")
    if (forecasts and base) or (fitted and not forecasts):
        raise OptionError("Give --base to have forecasts made, or --forecasts with --fitted to supply them, not a mix.")
    sources = input_files(structure, history, *fitted, *forecasts, *map(method_file, names))
    check_outputs([output, plot, *check_report(report)], sources)
    if plot:
        check_figure(plot)
    inputs = read_inputs(structure, forecasts, history, fitted, files.reading())
    if inputs.how != "sum" and not forecasts:
        raise OptionError("--how is for several time scales, and this backtest has one. Leave it out.")
    actual, supplied = _supplied(inputs, combine) if forecasts else (inputs.actual, {})
    assert actual is not None
    with _stages(quiet) as progress:
        result = run_backtest(
            inputs.hierarchy,
            actual,
            models,
            horizon=horizon if horizon is not None else min(len(job.base) for job in supplied.values()),
            window=window,
            expanding=expanding,
            step=step,
            base=supplied or base or "ets",
            season=season,
            missing=inputs.missing,
            limits=planning.bounds(inputs.hierarchy.names),
            level=levels,
            interval_method=planning.interval_method or "gaussian",
            paths=planning.paths,
            seed=planning.seed,
            cache=cache,
            n_jobs=jobs or -1,
            scheduler=scheduler,
            progress=progress,
        )
    coverages = {f"coverage {level}%": result.coverage(level) for level in levels or []}
    if output and score == "coverage":
        write_table(pd.concat(coverages, names=["score"]), output)
    elif output:
        write_table(result.scores(score), output)
    if plot:
        plots.save(plots.prial(result), plot)
    if report:
        judged_by = ["total", "series"] if score in ("prial", "coverage") else [score]
        write_report(result, report, judged_by, against or "base", levels)
    if quiet:
        return

    for line in reading_lines(inputs):
        print(line)
    shown = [score, "series"] if score == "prial" else [score]
    tables = {name: result.scores(name) for name in shown if name in ("prial", *POINT_SCORES)}
    if levels:
        tables |= coverages | {name: result.scores(name) for name in PATH_SCORES if name in ("crps", "energy", score)}
    for name, table in tables.items():
        _print(name, table, result)


def _supplied(inputs: Inputs, combine: bool) -> tuple[pd.DataFrame, dict[int, Job]]:
    """The actuals, and the job of each cutoff by the number of periods up to it."""
    panel = inputs.panels["forecasts"]
    if panel.cutoffs is None or (len(panel.models) > 1 and not combine) or panel.spans is not None:
        raise DataError(
            f"{panel.cells.source} must hold one model's forecasts at one time scale, with a column that says when "
            "each was made. Name them with --value and --cutoff, or --combine several models."
        )
    jobs = list(inputs.jobs(combine=combine))
    actual = inputs.actual_around(jobs)
    supplied = {}
    for job in jobs:
        stop = int((actual.index <= job.cutoff).sum())
        following = actual.index[stop : stop + len(job.base)]
        if not job.base.index[: len(following)].equals(following):
            raise DataError(f"The forecasts for {job.label} must be for the periods that follow it, without gaps.")
        supplied[stop] = job
    return actual, supplied


@contextmanager
def _stages(quiet: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Show the backtest's progress, with one bar for each stage in turn."""
    with ExitStack() as stack:
        bars: dict[str, Any] = {}

        def advance(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                stack.close()
                bars[stage] = stack.enter_context(progress_bar(stage, "tasks", quiet))
            bars[stage](done, total)

        yield advance


def _print(name: str, table: pd.DataFrame, result: Backtest) -> None:
    """Each method by level, over all horizons."""
    overall = table.iloc[:, -1]
    frame = pd.DataFrame({level: overall.xs(level) for level in overall.index.unique("level")})
    if name in ("prial", "msfe"):
        with suppress(ShortHistoryError):
            tests = {
                method: result.difference_test(method).p_value.iloc[-1] for method in frame.index if method != "base"
            }
            frame["p, against base"] = pd.Series(tests)
    title = _TITLES.get(name, name.upper() if len(name) < 6 else name.capitalize())
    print(f"{title}: {len(result.origins)} origins, horizon {result.actual.shape[1]}")
    show_frame(frame)
