"""`recon-opt demo`."""

from typing import Annotated

import numpy as np
import typer
from rich import box
from rich.table import Table

from .. import Auto, BottomUp, IComb, MinT
from ..simulation import simulate
from .terminal import progress_bar, show


def demo(seed: Annotated[int, typer.Option(min=0, help="Another seed simulates other data.")] = 0) -> None:
    """Compare base, MinT and IComb forecasts on a simulated hierarchy. Needs no file and no network."""
    data = simulate(seed)
    hierarchy = data.hierarchy
    history = data.actual.iloc[data.training], data.forecasts.iloc[data.training]
    actual = data.actual.iloc[data.held_out]
    base = data.forecasts.iloc[data.held_out]
    print(f"Simulated monthly sales: {hierarchy.n_series} series, each forecast from its own past alone.")
    print(f"Fitted on {len(history[0])} months, scored one step ahead on the next {len(actual)}.", flush=True)

    forecasts = {"Base": base}
    models = {
        "Bottom-up": BottomUp(),
        "MinT shrink": MinT(),
        "IComb ridge": IComb(),
        "IComb lasso": IComb("lasso"),
        "Auto": Auto(),
    }
    for name, model in models.items():
        with progress_bar(f"Tuning {name}") as progress:
            forecasts[name] = model.clone(progress=progress).fit(hierarchy, *history).reconcile(base)

    table = Table("", title="Root mean squared error on the held-out months", box=box.SIMPLE_HEAD)
    for heading in (*hierarchy.levels, "MSE vs base", "Incoherence"):
        table.add_column(heading, justify="right")
    errors = {name: np.mean((values - actual).to_numpy() ** 2, axis=0) for name, values in forecasts.items()}
    for name, squares in errors.items():
        by_level = (f"{np.sqrt(squares[series].mean()):.1f}" for series in hierarchy.levels.values())
        change = squares.mean() / errors["Base"].mean() - 1
        table.add_row(name, *by_level, f"{change:+.1%}", f"{hierarchy.incoherence(forecasts[name]):.3g}")
    show(table)
    print("MSE is over all series. Incoherence is the largest gap between a sum and its parts.")
