"""`recon-opt reconcile`."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from .. import IComb
from ..errors import listing
from ..reconcilers.base import Reconciler
from ..tables.inputs import Inputs, read_inputs
from ..tables.long_table import ReadOptions
from ..tables.writing import check_output, write_csv
from .methods import METHODS, build_reconciler
from .terminal import tuning_progress


def _method(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Method", show_default=False)


def _reading(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Where a file is ambiguous", show_default=False)


def reconcile(
    *,
    history: Annotated[Path | None, typer.Option(help="Past values; the bottom series are enough.")] = None,
    fitted: Annotated[Path | None, typer.Option(help="Forecasts of those past periods, for every series.")] = None,
    forecasts: Annotated[Path, typer.Option(help="The base forecasts to reconcile, for every series.")],
    structure: Annotated[str, typer.Option(help="Key columns; / nests and * crosses: state/zone/region.")],
    method: Annotated[str, typer.Option(help=", ".join(METHODS))],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress or summary.")] = False,
    lam: Annotated[str | None, _method("IComb's λ, or cv (default) to choose it by validation.")] = None,
    standardize: Annotated[str | None, _method("none (default), x or xy.")] = None,
    intercept: Annotated[
        bool | None, _method("On by default, except for icomb-ols.", "--intercept/--no-intercept")
    ] = None,
    l1_ratio: Annotated[float | None, _method("The elastic net's lasso share (default 0.5).")] = None,
    grid: Annotated[str | None, _method("The values of λ to try: relative (default) or paper.")] = None,
    rule: Annotated[str | None, _method("min (default), or 1se for the one-standard-error rule.")] = None,
    folds: Annotated[int | None, _method("Final periods to validate on (default a third, at most 40).")] = None,
    jobs: Annotated[int | None, _method("Folds to run at once (default all cores).")] = None,
    backend: Annotated[
        str | None, _method("auto (default), closed_form, newton, coordinate_descent, osqp, ecos, clarabel.")
    ] = None,
    tol: Annotated[float | None, _method("The relative gap to reach (default 1e-6).")] = None,
    proportions: Annotated[
        str | None, _method("average-proportions (default), proportion-averages or forecast-proportions.")
    ] = None,
    level: Annotated[
        str | None, _method("The level that middle-out keeps (default the first under the total).")
    ] = None,
    path: Annotated[str | None, _method("The order of splits for forecast proportions on crossed keys.")] = None,
    time: Annotated[str | None, _reading("The time column.")] = None,
    value: Annotated[str | None, _reading("The value column.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, _reading("dmy or mdy, for dates like 03/04/2019.")] = None,
    encoding: Annotated[str | None, _reading("The files' encoding, such as cp1252.")] = None,
) -> None:
    """Reconcile forecasts in long CSV tables: key columns, a time column and a value column.

    A blank key marks an aggregate.
    """
    model = build_reconciler(
        method,
        lam=lam,
        standardize=standardize,
        intercept=intercept,
        l1_ratio=l1_ratio,
        grid=grid,
        rule=rule,
        folds=folds,
        jobs=jobs,
        backend=backend,
        tol=tol,
        proportions=proportions,
        level=level,
        path=path,
    )
    check_output(output, filter(None, (history, fitted, forecasts)))
    inputs = read_inputs(structure, forecasts, history, fitted, ReadOptions(time, value, encoding, decimal, date_order))
    with tuning_progress("Tuning λ", quiet) as progress:
        if isinstance(model, IComb):
            model.progress = progress
        model.fit(inputs.hierarchy, inputs.actual, inputs.fitted)
    reconciled = model.reconcile(inputs.base)
    write_csv(inputs.output(reconciled), output)
    if not quiet:
        for label, text in _summary(method, model, inputs, reconciled).items():
            print(f"{label:<13}{text}")
        print(f"Wrote {inputs.hierarchy.n_series:,} series × {len(reconciled):,} periods to {output}")


def _summary(method: str, model: Reconciler, inputs: Inputs, reconciled: pd.DataFrame) -> dict[str, str]:
    hierarchy, report, kept = inputs.hierarchy, model.report_, model.kept_
    lam = "none" if model.lam_ is None else f"{model.lam_:.6g}"
    if isinstance(model, IComb) and model.validation_ is not None:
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
