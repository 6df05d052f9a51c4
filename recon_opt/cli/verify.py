"""`recon-opt verify`."""

import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context, parent_process
from traceback import format_exception_only
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from ..errors import require_choice
from .terminal import progress_bar, show

if TYPE_CHECKING:
    from ..proofs_check import Case, Outcome

_MOST_NAMES = 5


def verify(
    examples: Annotated[int, typer.Option(min=1, help="The number of random cases for each claim and backend.")] = 30,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other cases.")] = 0,
    claim: Annotated[
        list[str] | None, typer.Option(help="Check only this claim, such as prop5. May be repeated.")
    ] = None,
    counterexamples: Annotated[
        bool,
        typer.Option("--counterexamples", help="Print the counterexamples to the claims that are false on purpose."),
    ] = False,
) -> None:
    """Check the IComb paper's propositions, and every method, on random hierarchies.

    A few claims are false on purpose, to show that the checks can fail.
    """
    from ..proofs_check import CLAIMS

    names = list(dict.fromkeys(claim or CLAIMS))
    for name in names:
        require_choice("--claim", name, CLAIMS)
    outcomes = _outcomes(names, examples, seed)

    table = Table("Claim", "", "Coherence", "Backends", "Cases", "Worst residual", "Verdict", box=box.SIMPLE_HEAD)
    for name, outcome in outcomes.items():
        about = CLAIMS[name].title, CLAIMS[name].coherence, _backends(CLAIMS[name].backends)
        if isinstance(outcome, str):
            table.add_row(name, *about, "", "", "ERROR")
        else:
            table.add_row(name, *about, str(outcome.cases), f"{outcome.worst:.0e}", _verdict(outcome))
    show(table)
    print('Coherence is "free" if no solver was told to impose it, and "built in" if one may have.')
    for name, outcome in outcomes.items():
        heading = f"\n# {name}: recon-opt verify --claim {name} --examples {examples} --seed {seed}"
        if isinstance(outcome, str):
            print(heading, outcome, sep="\n", end="")
        elif outcome.counterexample is not None and (counterexamples or not outcome.passed):
            print(heading)
            print("from recon_opt.proofs_check import CLAIMS, Case")
            print(f"print(CLAIMS[{name!r}].residual({outcome.counterexample!r}, {outcome.backend!r}))")
    if any(isinstance(outcome, str) or not outcome.passed for outcome in outcomes.values()):
        raise typer.Exit(1)


def _outcomes(names: list[str], examples: int, seed: int) -> dict[str, "Outcome | str"]:
    """Check the claims. Where a process can be forked, those about the reconcilers run beside the others."""
    from ..proofs_check import CLAIMS, Outcome

    aside = [name for name in names if CLAIMS[name].share < 1]
    if sys.platform != "linux" or len(aside) == len(names):
        aside = []
    outcomes = {}
    with ExitStack() as stack:
        waiting = {}
        if aside:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # BLAS's threads can fork
                pool = ProcessPoolExecutor(1, get_context("fork"), _end_with_parent)
                stack.callback(pool.shutdown, cancel_futures=True)
                waiting = {name: pool.submit(_findings, name, examples, seed) for name in aside}
        progress = stack.enter_context(progress_bar("Checking", "claims"))
        for done, name in enumerate(sorted(names, key=aside.__contains__)):
            progress(done, len(names))
            found = waiting[name].result() if name in waiting else _findings(name, examples, seed)
            outcomes[name] = found if isinstance(found, str) else Outcome(CLAIMS[name], *found)
    return {name: outcomes[name] for name in names}


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _findings(name: str, examples: int, seed: int) -> "tuple[int, float, Case | None, str | None] | str":
    """An outcome without its claim, which cannot be sent between processes. Or the error that the claim met."""
    from ..proofs_check import CLAIMS
    from ..proofs_check import verify as verify_claim

    try:
        outcome = verify_claim(CLAIMS[name], examples, seed)
    except Exception as error:  # the other claims are still checked
        return "".join(format_exception_only(error))
    return outcome.cases, outcome.worst, outcome.counterexample, outcome.backend


def _backends(names: tuple[str, ...]) -> str:
    return " ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} methods and backends"


def _verdict(outcome: "Outcome") -> str:
    if outcome.claim.control:
        return "caught" if outcome.passed else "NOT CAUGHT"
    return "holds" if outcome.passed else "FAILS" if outcome.cases else "NO CASES"
