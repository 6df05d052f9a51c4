"""The `recon-opt` command: arguments, then a library call, then output."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated

import typer

from .. import __version__
from ..errors import ReconError, ReconWarning
from .backtest import backtest
from .benchmark import benchmark
from .compare import compare
from .demo import demo
from .reconcile import reconcile
from .repeats import CommandWithoutRepeats
from .terminal import messages
from .verify import verify
from .wording import with_flags

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _command in (reconcile, demo, verify, compare, backtest, benchmark):
    app.command(cls=CommandWithoutRepeats)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"recon-opt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Make forecasts of a total and of its parts add up."""


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind like any other exit, which removes half-written files and stops the workers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [each for each in endings if signal.getsignal(each) != signal.SIG_IGN]  # nohup ignores SIGHUP
    previous = {each: signal.signal(each, lambda number, _: sys.exit(128 + number)) for each in heeded}
    try:
        yield
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no λ
    with warnings.catch_warnings(), _ending_tidily():
        warnings.simplefilter("always", ReconWarning)
        once = cache(messages().print)
        warnings.showwarning = lambda message, *_, **__: once(f"warning: {with_flags(message)}")
        try:
            app(arguments, prog_name="recon-opt")
        except ReconError as error:
            messages().print(f"error: {with_flags(error)}")
            sys.exit(1)
        except MemoryError:
            messages().print("error: The memory ran out. Free some, or use a lighter method such as mint-wls-var.")
            sys.exit(1)
