"""`recon-opt benchmark`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import BenchmarkResult, Reconciler, datasets, plots
from .. import benchmark as run_benchmark
from ..errors import require_choice
from ..tables import write_table
from .methods import METHOD_HELP, METHODS, build_reconcilers, canonical_name, defined_at, method_file
from .options import Jobs, MethodOptions, Quiet, Scheduler, check_figure, check_outputs, grouped, input_files
from .planning import PlanningOptions
from .report import PATH_SCORES, POINT_SCORES, Against, ReportFolder, all_scores, check_report, write_report
from .terminal import messages, progress_bar, show_frame
from .wording import with_flags

_SCORES = (*POINT_SCORES, *PATH_SCORES)
_STANDARD = ("bottom-up", "mint-ols", "mint-wls-var", "mint-shrink", "icomb-ridge", "auto")  # as `benchmark` has them
_HEADINGS = {"worst_on": "on", "mean_rank": "mean rank", "p_value": "p", "mcs_p_value": "MCS p"}


@grouped
def benchmark(
    *,
    method: Annotated[
        list[str] | None, typer.Option(help=f"The methods to run beside the standard ones, with commas: {METHOD_HELP}")
    ] = None,
    standard: Annotated[bool, typer.Option(help=f"Run the standard methods too: {', '.join(_STANDARD)}.")] = True,
    sets: Annotated[
        list[str] | None,
        typer.Option(
            help=f"The data sets, with commas (default: eleven that need no download): {', '.join(datasets.names())}; "
            "or offline, for all that need none."
        ),
    ] = None,
    suite: Annotated[bool, typer.Option("--suite", help="Run the whole suite of 39 data sets.")] = False,
    origins: Annotated[
        int | None,
        typer.Option(help="Use only this many origins of each data set (default all, or 10 of the default sets)."),
    ] = None,
    base: Annotated[
        list[str] | None,
        typer.Option(
            help="The base models to try in turn, with commas: additive-ets (default), ets, arima, theta, ces or "
            "seasonal-naive; several joined by + to pool them; or FILE.py:NAME for a function of your own."
        ),
    ] = None,
    score: Annotated[
        list[str] | None,
        typer.Option(help=f"The scores to judge by, with commas (default total,series): {', '.join(_SCORES)}."),
    ] = None,
    against: Against = None,
    interval: Annotated[str | None, typer.Option(help="Also score intervals at these levels, such as 80,95.")] = None,
    interval_method: Annotated[
        str | None, typer.Option(help="How to make the intervals: gaussian (default), bootstrap or conformal.")
    ] = None,
    nonnegative: Annotated[bool, typer.Option("--nonnegative", help="Keep every forecast at zero or above.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write a table for a paper, as .tex or .md; or every score by set, level and horizon, as .csv.",
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the methods' mean ranks: .png, .svg or .pdf.")] = None,
    report: ReportFolder = None,
    cache: Annotated[
        Path | None, typer.Option(help="Keep finished work in this folder (default: your user's cache folder).")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
    options: MethodOptions,
) -> None:
    """Backtest your methods beside the standard ones on real data sets, and give a verdict."""
    names = _listed(method)
    models = _by_short_name(names, options)
    scores = _listed(score) or ["total", "series"]
    for name in scores:
        require_choice("--score", name, _SCORES)
    against = _reference(against, models, standard)
    planning = PlanningOptions(nonnegative=nonnegative, interval=interval, interval_method=interval_method)
    levels = planning.levels() or ([80, 95] if set(scores) & set(PATH_SCORES) else None)
    bases = _listed(base)
    check_outputs([output, plot, *check_report(report)], input_files(None, *map(method_file, names + bases)))
    if plot:
        check_figure(plot)

    with _progress(quiet) as progress:
        result = run_benchmark(
            models,
            sets=["suite"] * suite + _listed(sets) or None,
            origins=origins,
            base={_short(name): _base_model(name) for name in bases} or "additive_ets",
            standard=standard,
            limits=planning.bounds([]),
            level=levels,
            interval_method=interval_method or "gaussian",
            cache=cache or True,
            n_jobs=jobs or -1,
            scheduler=scheduler,
            progress=progress,
        )
    if not quiet:
        for name in result.bases:
            _print(result.for_base(name), scores, against, levels)
    if output and output.suffix.lower() in (".tex", ".md"):
        result.table(scores, against=against).write(output)
    elif output:
        write_table(all_scores(result, levels), output)
    if report:
        write_report(result, report, scores, against, levels)
    if plot:
        plots.save(plots.ranks(result.rank_test(scores[0])), plot)


def _listed(texts: list[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in texts or [] for name in text.split(",")))


def _short(text: str) -> str:
    return text.rpartition(":")[2] if method_file(text) else text


def _base_model(text: str) -> Any:
    return defined_at(text, "--base") if method_file(text) else text


def _by_short_name(names: list[str], options: MethodOptions) -> dict[str, Reconciler]:
    """FILE.py:NAME goes by NAME where that is clear. A method that options have changed is named with them."""
    shorts = list(map(_short, names))
    models = {}
    for name, model in build_reconcilers(names, options).items():
        if method_file(name):
            is_clear = shorts.count(_short(name)) == 1 and _short(name) not in ("base", *METHODS)
            models[_short(name) if is_clear else name] = model
        else:
            is_plain = repr(model) == repr(build_reconcilers([name], MethodOptions())[name])
            models[canonical_name(name) if is_plain else repr(model)] = model
    return models


def _reference(against: str | None, models: dict[str, Reconciler], standard: bool) -> str:
    """The method that --against names. It is checked now, and not after the run."""
    known = ["base", *models, *(_STANDARD if standard else ())]
    spellings = [against, _short(against), canonical_name(against)] if against else ["base"]
    name = next((each for each in spellings if each in known), spellings[0])
    require_choice("--against", name, known)
    return name


@contextmanager
def _progress(quiet: bool) -> Iterator[Callable[[str, int, int], None]]:
    """One bar for the whole run, and a line as each data set begins."""
    latest = [""]
    with progress_bar("Benchmark", "tasks", quiet) as advance:

        def report(name: str, done: int, total: int) -> None:
            if name != latest[0] and not quiet:
                messages().print(f"Running {name}, with {100 * done // total}% of the tasks done")
            latest[0] = name
            advance(done, total)

        yield report


def _print(result: BenchmarkResult, scores: list[str], against: str, levels: list[float] | None) -> None:
    count = len(result.backtests)
    sets = f"{count} data sets" if count > 1 else next(iter(result.backtests))[1]
    print(f"On {sets}, with base forecasts from {result.bases[0]}. Wins, the worst case and p are against {against}.\n")
    for score in scores:
        summary = result.summary(score, against).sort_values("change", kind="stable")
        if not summary.failures.any():
            summary = summary.drop(columns="failures")
        print(f"The {score} score's change from the base forecasts, in percent")
        show_frame(summary.dropna(axis=1, how="all").rename(columns=_HEADINGS))
    for level in levels or []:
        print(f"Coverage of {level}% intervals, in percent: at the first and last horizon, and of sums over it")
        show_frame(result.coverage(level))
    for method, name, message in result.failures[["method", "set", "message"]].to_numpy():
        print(f"Failed: {method or 'loading'} on {name}. {with_flags(message)}")
    for line in result.verdict(scores):
        print(line)
