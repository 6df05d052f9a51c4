"""`recon-opt reconcile`."""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from ..errors import listing
from ..reconcilers.base import Reconciler, configured
from ..tables.inputs import Inputs, read_inputs
from ..tables.writing import check_output, write_csv
from .methods import METHOD_HELP, build_reconcilers
from .options import FileOptions, FittedFile, HistoryFile, MethodOptions, Quiet, grouped
from .terminal import progress_bar


@grouped
def reconcile(
    *,
    history: HistoryFile = None,
    fitted: FittedFile = None,
    forecasts: Annotated[Path, typer.Option(help="The base forecasts to reconcile, for every series.")],
    structure: Annotated[str, typer.Option(help="Key columns; / nests and * crosses: state/zone/region.")],
    method: Annotated[str, typer.Option(help=METHOD_HELP)],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    quiet: Quiet = False,
    jobs: Annotated[int | None, typer.Option(help="Cores to use (default all).")] = None,
    options: MethodOptions,
    files: FileOptions,
) -> None:
    """Reconcile forecasts in long CSV tables: key columns, a time column and a value column.

    A blank key marks an aggregate.
    """
    (model,) = build_reconcilers([method], options).values()
    check_output(output, filter(None, (history, fitted, forecasts)))
    inputs = read_inputs(structure, forecasts, history, fitted, files.reading())
    with progress_bar("Tuning λ", quiet=quiet) as progress:
        model = configured(model, progress=progress, n_jobs=jobs)
        model.fit(inputs.hierarchy, inputs.actual, inputs.fitted, base=inputs.base)
    reconciled = model.reconcile(inputs.base)
    write_csv(inputs.output(reconciled), output)
    if not quiet:
        for label, text in _summary(method, model, inputs, reconciled).items():
            print(f"{label:<13}{text}")
        print(f"Wrote {inputs.hierarchy.n_series:,} series × {len(reconciled):,} periods to {output}")


def _summary(method: str, model: Reconciler, inputs: Inputs, reconciled: pd.DataFrame) -> dict[str, str]:
    hierarchy, report, kept = inputs.hierarchy, model.report_, model.kept_
    lam = "none" if model.lam_ is None else f"{model.lam_:.6g}"
    if model.validation_ is not None:
        folds, values = model.validation_.errors.shape
        lam += f" (chosen from {values} values on {folds} folds)"
    before, after = hierarchy.incoherence(inputs.base), hierarchy.incoherence(reconciled)
    return {
        "method": method,
        "λ": lam,
        "backend": report.backend,
        "gap": f"{report.gap:.1e} ({report.status})",
        "series kept": f"{len(kept):,} of {hierarchy.n_series:,}"
        + f": {listing(kept)}" * (0 < len(kept) < hierarchy.n_series),
        "incoherence": f"{before:.4g} before, {after:.2g} after (largest gap between a sum and its parts)",
    }
