"""Tables on standard output; messages and progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pandas as pd
from rich import box, progress
from rich.console import Console
from rich.table import Table

from ..tables import printed

Progress = Callable[[int, int], None]


def messages() -> Console:
    """Prints text as it is: labels may look like markup."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def show_frame(frame: pd.DataFrame) -> None:
    """Print a data frame with its index, rounded for reading."""
    (header, *rows), numeric = printed(frame.reset_index())
    table = Table(box=box.SIMPLE_HEAD)
    for heading, is_number in zip(header, numeric, strict=True):
        table.add_column(heading, justify="right" if is_number else "left")
    for row in rows:
        table.add_row(*row)
    show(table)


def show(table: Table) -> None:
    """Print a table. In a log, lines are as long as they need to be."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(table)


@contextmanager
def progress_bar(label: str, unit: str = "folds", quiet: bool = False) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line at each quarter."""
    console = messages()
    columns = progress.TextColumn(label), progress.BarColumn(), progress.MofNCompleteColumn()
    bar = progress.Progress(
        *columns, progress.TextColumn(unit), progress.TimeElapsedColumn(), console=console, transient=True
    )
    task = bar.add_task(label)
    logged = set()

    def advance(done: int, total: int) -> None:
        if quiet:
            return
        if console.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()
        elif 4 * done // total != 4 * (done - 1) // total and (done, total) not in logged:
            logged.add((done, total))
            console.print(f"{label}: {done}/{total} {unit}")

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
