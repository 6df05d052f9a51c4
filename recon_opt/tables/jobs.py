"""Fit a model for each job, and reconcile a whole table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import is_polars
from ..core.reconciler import Reconciler, configured
from ..errors import DataError, OptionError, ReconError
from ..fitting.storage import Loaded
from ..hierarchy import Hierarchy
from .cells import as_text
from .inputs import Job, read_inputs
from .options import ReadOptions


@contextmanager
def naming(job: Job) -> Iterator[None]:
    """Errors say which model and cutoff they are about."""
    try:
        yield
    except ReconError as error:
        raise type(error)(f"For {job.label}: {error}" if job.label else str(error)) from None


def fitted_for(job: Job, model: Reconciler, hierarchy: Hierarchy, missing: str | None) -> Reconciler:
    """A copy of the model, fitted on the job's past. A model loaded from a file is used as it is."""
    if isinstance(model, Loaded):
        return model
    if job.fitted_fault and model._needs_fitted:
        raise DataError(f"{job.fitted_fault} Supply them, or choose one model with --value.")
    return configured(model).fit(hierarchy, job.actual, job.fitted, base=job.base, missing=missing)


def reconcile_table(
    model: Reconciler, structure: Any, forecasts: Any, history: Any = None, fitted: Any = None, **options: Any
) -> Any:
    """The `forecasts` table with its values reconciled, in the layout and the kind of frame that it came in.

    Each table is a pandas or polars frame or a path, long or wide. Each model's column and each cutoff is reconciled
    on its own past. The `model` is copied, and left unfitted.

    Parameters
    ----------
    structure : key columns such as "state/zone * purpose", a `Hierarchy`, a parent–child table or a summing matrix.
    history, fitted : the actuals and the past forecasts. `fitted` may hold both, with the actuals as "y".
    options : `reconcile`'s limits, such as `nonnegative`; and the command's reading options: `time`, `value`,
        `series`, `cutoff`, `missing`, `decimal`, `date_order`, `encoding` and `sheet`.

    Examples
    --------
    >>> from recon_opt import MinT
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> reconcile_table(MinT("ols"), "city", table).sales.round(9).tolist()
    [11.0, 5.0, 6.0]
    """
    if not isinstance(model, Reconciler):
        raise OptionError(f"The first argument must be a reconciler such as MinT(), not {type(model).__name__}.")
    reading = ReadOptions(**{each.name: options.pop(each.name) for each in fields(ReadOptions) if each.name in options})
    inputs = read_inputs(structure, forecasts, history, fitted, reading)
    panel = inputs.panels["forecasts"]
    results = {name: np.empty(len(panel.series)) for name in panel.models}
    for job in inputs.jobs():
        with naming(job):
            fit = fitted_for(job, model, inputs.hierarchy, reading.missing)
            paths = job.base.to_numpy()[None] if job.paths is None else job.paths
            results[job.model][job.entries] = fit.reconcile_paths(paths, periods=job.base.index, **options).ravel()[
                job.spots
            ]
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
