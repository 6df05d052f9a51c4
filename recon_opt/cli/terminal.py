"""Messages and progress, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from ..tuning.validation import Progress


def messages() -> Console:
    """Prints text as it is: labels may look like markup."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def tuning_progress(label: str, quiet: bool = False) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line at each quarter."""
    console = messages()
    columns = progress.TextColumn(label), progress.BarColumn(), progress.MofNCompleteColumn()
    bar = progress.Progress(
        *columns, progress.TextColumn("folds"), progress.TimeElapsedColumn(), console=console, transient=True
    )
    task = bar.add_task(label)

    def show(done: int, total: int) -> None:
        if quiet:
            return
        if console.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()
        elif 4 * done // total != 4 * (done - 1) // total:
            console.print(f"{label}: {done}/{total} folds")

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
