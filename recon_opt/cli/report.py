"""`--report`: a folder with every table, test and plot of a backtest or a benchmark."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import pandas as pd
import typer

from .. import Backtest, BenchmarkResult, plots
from ..errors import FileError, MissingExtraError, ReconWarning, ShortHistoryError, warn
from ..tables import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINT_SCORES = ("total", "series", "msfe", "rmsse", "mase")
PATH_SCORES = ("crps", "rps", "pinball", "interval", "energy", "variogram")
ReportFolder = Annotated[
    Path | None,
    typer.Option(help="Write a table for a paper, every score and test, the rank plot and the tuned values here."),
]
Against = Annotated[
    str | None, typer.Option(help="The method that the tests, wins and worst cases are against (default base).")
]
_TABLES = ("scores", "coverage", "summary", "differences", "ranks", "confidence_set", "fits", "tuned", "problems")
_FILES = ("table.tex", "table.md", "ranks.png", "changes.png", *(f"{name}.csv" for name in _TABLES))


def check_report(folder: Path | None) -> list[Path]:
    """Make the report's folder before the work starts, and give the paths of its files."""
    if folder is None:
        return []
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot use {folder} as the report's folder: {error.strerror}.") from None
    return [folder / name for name in _FILES]


def all_scores(result: Backtest | BenchmarkResult, levels: list[float] | None) -> pd.DataFrame:
    names = [*POINT_SCORES, *(PATH_SCORES if levels else ())]
    return _stacked("score", {name: result.scores(name) for name in names})


def write_report(
    result: Backtest | BenchmarkResult, folder: Path, scores: list[str], against: str, levels: list[float] | None
) -> None:
    """The tests are on the `scores`. A file that an earlier report left, and this one has not, is removed."""

    def by_score(table: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        return _stacked("score", {score: table(score) for score in scores})

    tables: dict[str, Callable[[], pd.DataFrame | None]] = {
        "scores": lambda: all_scores(result, levels),
        "coverage": lambda: (
            _stacked("interval", {each: _coverage(result, each) for each in levels}) if levels else None
        ),
        "summary": lambda: by_score(lambda score: result.summary(score, against)),
        "differences": lambda: by_score(lambda score: _differences(result, score, against)),
        "ranks": lambda: by_score(lambda score: _ranks(result, score)),
        "confidence_set": lambda: by_score(result.confidence_set),
        "fits": lambda: result.fits,
        "tuned": lambda: result.tuned,
        "problems": lambda: _problems(result),
    }
    writers: dict[str, Callable[[Path], None]] = {
        **dict.fromkeys(("table.tex", "table.md"), result.table(scores, against=against).write),
        "ranks.png": lambda path: plots.save(plots.ranks(result.rank_test(scores[0])), path),
        "changes.png": lambda path: plots.save(_changes(result), path),
        **{f"{name}.csv": _writer_of(tables[name]) for name in _TABLES},
    }
    for name, write in writers.items():
        try:
            write(folder / name)
        except (ShortHistoryError, MissingExtraError) as error:
            (folder / name).unlink(missing_ok=True)
            warn(f"The report has no {name}. {error}", ReconWarning)


def _changes(result: Backtest | BenchmarkResult) -> "Figure":
    return plots.changes(result) if isinstance(result, BenchmarkResult) else plots.prial(result)


def _coverage(result: Backtest | BenchmarkResult, level: float) -> pd.DataFrame:
    """A mean over base models would hide one whose intervals are far too narrow."""
    if isinstance(result, Backtest):
        return result.coverage(level)
    return _stacked("base", {base: result.for_base(base).coverage(level) for base in result.bases})


def _writer_of(table: Callable[[], pd.DataFrame | None]) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        frame = table()
        if frame is None:
            path.unlink(missing_ok=True)
        else:
            write_table(frame, path)

    return write


def _stacked(name: str, tables: Mapping[str, pd.DataFrame] | Mapping[float, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=[name])


def _differences(result: Backtest | BenchmarkResult, score: str, against: str) -> pd.DataFrame:
    """Each method against that one, by level: at each horizon, and then over all."""
    methods = result.methods if isinstance(result, BenchmarkResult) else list(result.forecasts)[1:]
    tests = []
    for method in (each for each in ["base", *methods] if each != against):
        for by_horizon in (True, False):
            with suppress(ShortHistoryError):
                own = result.difference_test(method, against, loss=score, by_horizon=by_horizon, variance="cosines")
                own = own if by_horizon else own.assign(horizon="all").set_index("horizon", append=True)
                tests.append(_stacked("method", {method: own}))
    if not tests:
        raise ShortHistoryError("There are too few origins for any test.")
    return pd.concat(tests)


def _ranks(result: Backtest | BenchmarkResult, score: str) -> pd.DataFrame:
    test = result.rank_test(score)
    columns = {
        "mean_rank": test.mean_ranks,
        "p_value_against_best": test.pairs.iloc[0],
        "critical_distance": test.critical_distance,
        "friedman_p_value": test.p_value,
    }
    return pd.DataFrame(columns).rename_axis("method")


def _problems(result: Backtest | BenchmarkResult) -> pd.DataFrame | None:
    """A benchmark's failures and warnings. A backtest stops at a failure, and shows all its warnings."""
    if isinstance(result, Backtest):
        return None
    return pd.concat([result.failures.assign(kind="failure"), result.warnings], ignore_index=True)
