"""Reconcile a whole table."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import is_polars
from ..core.reconciler import Reconciler, require_reconciler
from .cells import as_text
from .inputs import read_inputs
from .options import ReadOptions


def reconcile_table(
    model: Reconciler, structure: Any, forecasts: Any, history: Any = None, fitted: Any = None, **options: Any
) -> Any:
    """Reconcile the forecasts in a table. Each model's column and each cutoff is reconciled on its own past.

    Parameters
    ----------
    model : Reconciler
        It is copied, and left unfitted.
    structure : str, Hierarchy or table
        Key columns such as "state/zone * purpose", a hierarchy, a parent–child table or a summing matrix.
    forecasts : data frame or path
        pandas or polars; long, with a row for each series and period, or wide. A model's variances, interval ends or
        quantiles, in columns such as "ets-lo-80", are reconciled with it.
    history, fitted : data frame or path, optional
        The actuals and the past forecasts. `fitted` may hold both, with the actuals as "y". With a column of cutoffs,
        it gives each horizon a history of its own.
    **options
        `reconcile`'s bounds, such as `nonnegative`; `paths` and `seed`, as in `intervals`; and the fields of
        `tables.ReadOptions`.

    Returns
    -------
    data frame
        The `forecasts` table with its values reconciled, in the layout and the kind of frame that it came in.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> reconcile_table(MinT("ols"), "city", table).sales.round(9).tolist()
    [11.0, 5.0, 6.0]
    """
    require_reconciler(model, "The first argument")
    reading = ReadOptions(**{each.name: options.pop(each.name) for each in fields(ReadOptions) if each.name in options})
    drawing = {name: options.pop(name) for name in ("paths", "seed") if name in options}
    inputs = read_inputs(structure, forecasts, history, fitted, reading)
    panel = inputs.panels["forecasts"]
    results = {name: np.empty(len(panel.series)) for name in panel.models}
    for job in inputs.jobs():
        with job.naming():
            fit = job.fit(model, inputs.hierarchy, reading.missing)
            paths = job.base.to_numpy()[None] if job.paths is None else job.paths
            reconciled = fit.reconcile_paths(paths, periods=job.base.index, **options)
            results[job.model][job.entries] = reconciled.ravel()[job.spots]
            for companion, frame in job.restated(fit, **options, **drawing).items():
                if companion.column not in results:
                    results[companion.column] = panel.values(companion.column).copy()
                results[companion.column][job.entries] = frame.to_numpy().ravel()[job.spots]
    if not panel.is_long:
        results = dict(zip(panel.roles.values, results["value"].reshape(len(panel.roles.values), -1), strict=True))
    if not (isinstance(forecasts, pd.DataFrame) or is_polars(forecasts)):
        rows = np.arange(len(panel.cells.lines))
        return pd.DataFrame({name: column.as_given(rows) for name, column in panel.cells.columns.items()} | results)
    return _replaced(forecasts, results)


def _replaced(frame: Any, results: dict[str, np.ndarray]) -> Any:
    names = frame.collect_schema().names() if is_polars(frame) else frame.columns
    columns = {name: results[text] for name in names if (text := as_text(name).strip()) in results}
    if is_polars(frame):
        import polars

        return frame.with_columns(polars.Series(name, values) for name, values in columns.items())
    replaced = pd.DataFrame(columns, index=frame.index)
    return pd.concat([frame.drop(columns=list(columns)), replaced], axis=1).reindex(columns=frame.columns)
