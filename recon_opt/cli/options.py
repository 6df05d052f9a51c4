"""Options that several commands share."""

import inspect
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import FileError, OptionError, import_extra
from ..tables import ReadOptions, check_output

HISTORY_HELP = "The table of actuals. The bottom series are enough."
HistoryFile = Annotated[Path | None, typer.Option(help=HISTORY_HELP)]
FittedFile = Annotated[
    Path | None, typer.Option(help="The table of fitted values: forecasts of the history, for every series.")
]
FittedFiles = Annotated[
    list[Path] | None,
    typer.Option(
        help="The table of fitted values: forecasts of the history, for every series. With --combine, may be repeated."
    ),
]
Combine = Annotated[
    bool, typer.Option("--combine", help="Make one plan from all the models in --forecasts, in place of one for each.")
]
Structure = Annotated[
    str | None,
    typer.Option(
        help="How the series add up. Name the key columns, where / nests and * crosses, as in region/city*product; "
        "or give a file with a parent–child table or a summing matrix."
    ),
]
Jobs = Annotated[int | None, typer.Option(help="The number of cores to use (default all).")]
CacheFolder = Annotated[Path | None, typer.Option(help="Keep finished work in this folder, and resume from it.")]
Scheduler = Annotated[str | None, typer.Option(help="Run on the Dask cluster at this address.")]
BaseModels = Annotated[
    str | None,
    typer.Option(
        help="The base model: ets (default), additive-ets, arima, theta, ces or seasonal-naive. Several with commas "
        "are combined."
    ),
]
Season = Annotated[
    int | None, typer.Option(help="The seasonal period, such as 12 for months (default: from the dates).")
]
RawLabels = Annotated[
    bool,
    typer.Option(
        "--raw-labels", help="In CSV output, do not escape labels such as =1+1, which a spreadsheet would run."
    ),
]
_FORMATS = ("png", "svg", "pdf")


def _hush_library(quiet: bool) -> bool:
    logging.getLogger("recon_opt").setLevel(logging.ERROR if quiet else logging.NOTSET)
    return quiet


Quiet = Annotated[bool, typer.Option("--quiet", "-q", callback=_hush_library, help="Show no progress or summary.")]


def option(panel: str, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


def _method(text: str, *names: str) -> Any:
    return option("Method", text, *names)


def _reading(text: str, *names: str) -> Any:
    return option("Where a file is ambiguous", text, *names)


def _summing(text: str, *names: str) -> Any:
    return option("Summing rows", text, *names)


@dataclass(frozen=True)
class MethodOptions:
    """The command's options for the method. None means that an option was not given."""

    lam: Annotated[
        str | None,
        _method("The penalty's weight λ: a number; cv, to choose it by validation; or shrink, ridge's shrinkage rule."),
    ] = None
    standardize: Annotated[
        str | None, _method("What to standardise: none (default), x for the forecasts, or xy for the actuals too.")
    ] = None
    intercept: Annotated[
        bool | None, _method("Fit an intercept (default on, except for icomb-ols).", "--intercept/--no-intercept")
    ] = None
    l1_ratio: Annotated[float | None, _method("The lasso's share of the elastic net's penalty (default 0.5).")] = None
    ridge: Annotated[float | None, _method("The weight of the ridge term in icomb-subset and sparse-g-subset.")] = None
    decay: Annotated[
        float | None, _method("Each period counts this many times as much as the next, such as 0.97 (default 1).")
    ] = None
    anchor: Annotated[
        str | None,
        _method("What IComb shrinks towards: random-walk, bottom-up, or MinT with a covariance such as ols or shrink."),
    ] = None
    covariance: Annotated[
        str | None, _method("The error covariance for sparse-G or level-conditional, such as shrink, ols or wls-var.")
    ] = None
    correlations: Annotated[
        bool | None,
        _method("Let level-conditional use all of the covariance, not only its diagonal.", "--correlations"),
    ] = None
    holdout: Annotated[
        int | None, _method("The number of final periods that ERM fits on, or that sparse-G validates on.")
    ] = None
    grid: Annotated[
        str | None,
        _method("The values of λ to try: relative (default), scaled to the data; or paper, the IComb paper's."),
    ] = None
    rule: Annotated[
        str | None,
        _method("How to choose λ: min (default), the lowest validation error; or 1se, the one-standard-error rule."),
    ] = None
    folds: Annotated[
        int | None, _method("The number of final periods to validate on (default a third, at most 40).")
    ] = None
    refits: Annotated[
        int | None, _method("Tune a statement of yours with only this many fits over the folds (default one a fold).")
    ] = None
    rank: Annotated[int | None, _method("The rank of icomb-reduced-rank (default: chosen by validation).")] = None
    backend: Annotated[
        str | None,
        _method("The solver: auto (default), or a name that `recon-opt compare` lists."),
    ] = None
    tol: Annotated[
        float | None,
        _method("The solver's tolerance: the relative distance from the optimum to accept (default 1e-6)."),
    ] = None
    proportions: Annotated[
        str | None,
        _method(
            "How top-down and middle-out share a forecast: average-proportions (default), proportion-averages or "
            "forecast-proportions."
        ),
    ] = None
    level: Annotated[
        str | None, _method("The level whose forecasts middle-out or level-conditional keeps, such as region.")
    ] = None
    path: Annotated[
        str | None, _method("For forecast-proportions on crossed keys, the order to split in, such as region/product.")
    ] = None


@dataclass(frozen=True)
class FileOptions:
    time: Annotated[str | None, _reading("The time column; or several, such as year,month.")] = None
    value: Annotated[str | None, _reading("The value column, or the one model to reconcile.")] = None
    history_value: Annotated[str | None, _reading("The value column of --history alone.")] = None
    fitted_value: Annotated[str | None, _reading("The value column of --fitted alone.")] = None
    forecasts_value: Annotated[str | None, _reading("The value column of --forecasts alone.")] = None
    model: Annotated[str | None, _reading("The column that names each row's model.")] = None
    ignore: Annotated[list[str] | None, _reading("A column to leave out. May be repeated.")] = None
    series: Annotated[str | None, _reading("The column of series' names, where there are no key columns.")] = None
    cutoff: Annotated[str | None, _reading("The column that says when each forecast was made.")] = None
    total_label: Annotated[
        list[str] | None, _reading("A key that marks an aggregate, as a blank does. May be repeated.")
    ] = None
    not_total: Annotated[
        list[str] | None, _reading("A key that is a series of its own, though it looks like a total. May be repeated.")
    ] = None
    fill_down: Annotated[
        bool | None, _reading("Whether a blank key repeats the one above it.", "--fill-down/--no-fill-down")
    ] = None
    sheet: Annotated[str | None, _reading("The sheet to read from an Excel workbook.")] = None
    history_sheet: Annotated[str | None, _reading("The sheet of --history alone.")] = None
    fitted_sheet: Annotated[str | None, _reading("The sheet of --fitted alone.")] = None
    forecasts_sheet: Annotated[str | None, _reading("The sheet of --forecasts alone.")] = None
    structure_sheet: Annotated[str | None, _reading("The sheet of --structure alone.")] = None
    missing: Annotated[
        str | None, _reading("What a missing actual means: zero or unknown. By default it is an error.")
    ] = None
    decimal: Annotated[str | None, _reading("The decimal mark: '.' or ','.")] = None
    date_order: Annotated[
        str | None,
        _reading("How to read a date like 03/04/19: dmy (day first), mdy (month first) or ymd (year first)."),
    ] = None
    calendar: Annotated[
        str | None,
        _reading("The periods' calendar, such as days, working-days, iso-weeks, retail-weeks or fiscal-years."),
    ] = None
    timezone: Annotated[str | None, _reading("The time zone of the dates, such as Europe/Berlin.")] = None
    encoding: Annotated[str | None, _reading("The files' encoding, such as cp1252.")] = None
    sum: Annotated[bool, _summing("Add up rows with the same keys and period.", "--sum")] = False
    frequency: Annotated[
        str | None, _summing("Sum dates into calendar periods: day, week, month, quarter or year.")
    ] = None
    keep_partial: Annotated[
        bool,
        _summing("With --frequency, keep a first or last period that the dates cover only in part.", "--keep-partial"),
    ] = False
    how: Annotated[
        str | None,
        _summing("With several time scales, what a longer period holds: sum (default), mean, first or last."),
    ] = None

    def reading(self) -> ReadOptions:
        return ReadOptions(**vars(self))


def tables_given(option: str, paths: list[Path] | None, combine: bool) -> list[Path]:
    """The files of an option that only --combine lets be repeated."""
    distinct = list(dict.fromkeys(paths or []))
    if len(distinct) > 1 and not combine:
        raise OptionError(
            f"{option} takes one value, and was given {str(distinct[0])!r} and {str(distinct[1])!r}. To make one plan "
            "from both, add --combine. For a plan from each, put the tables into one file, a column for each."
        )
    return distinct


def input_files(structure: str | None, *paths: Path | None) -> list[Path]:
    """The files that an output must not replace. The structure may be a file too."""
    return [Path(path) for path in (structure, *paths) if path]


def check_outputs(outputs: list[Path | None], inputs: list[Path]) -> None:
    """Refuse any output that was asked for and cannot be written, or would replace an input."""
    paths = [path for path in outputs if path]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise OptionError("Two outputs have the same name. Give each its own.")
    for path in paths:
        check_output(path, inputs)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of each dataclass parameter as options of their own."""
    parameters = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in parameters if is_dataclass(each.annotation)}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {name: group(**{f.name: given.pop(f.name) for f in fields(group)}) for name, group in groups.items()}  # type: ignore[operator]
        command(**given, **built)

    flat = [each for each in parameters if each.name not in groups]
    flat += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]  # type: ignore[arg-type]
    run.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def is_figure(path: Path) -> bool:
    return path.suffix.lower()[1:] in _FORMATS


def check_figure(path: Path) -> None:
    import_extra("matplotlib", "plot", "--plot")
    if not is_figure(path):
        raise FileError(f"--plot cannot write {path}. End its name with .png, .svg or .pdf.")
