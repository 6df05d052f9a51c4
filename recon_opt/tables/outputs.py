"""Label the command's results: always a long table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..calendars import following
from ..errors import FileError, listing
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices
from .inputs import Inputs
from .job import Job
from .panel import Panel
from .periods import spelled_like


def result_table(
    inputs: Inputs, job: Job, hierarchy: Hierarchy, columns: Mapping[str, pd.DataFrame | Array]
) -> pd.DataFrame:
    """Lay out a job's results as a long table, with its keys and periods as they were typed.

    Parameters
    ----------
    inputs : Inputs
    job : Job
    hierarchy : Hierarchy
        The one that was reconciled on, which may add time scales to that of the inputs.
    columns : dict
        By name, data frames of shape (horizon, m) or sample paths of shape (paths, horizon, m). Paths about point
        forecasts get a column "path".

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> list(result_table(inputs, job, inputs.hierarchy, {"base": job.base}))
    ['city', 'month', 'base']
    """
    if job.entries is None:
        labels = _future_labels(inputs, hierarchy, len(job.base))
    else:
        panel = inputs.panels["forecasts"]
        labels = _entry_labels(panel, job.entries).set_axis(pd.Index(job.entries))
        labels = _with_columns(labels, {"model": job.model}) if len(panel.models) > 1 else labels
    arrays = {
        name: values[hierarchy.names].to_numpy() if isinstance(values, pd.DataFrame) else values
        for name, values in columns.items()
    }
    first = next(iter(arrays.values()))
    copies = 1
    if first.ndim == 3 and job.paths is None:
        copies = len(first)
        numbers = np.repeat(np.arange(1, copies + 1), len(labels))
        labels = _with_columns(labels.iloc[np.tile(np.arange(len(labels)), copies)], {"path": numbers})
    spots = slice(None) if job.spots is None else job.spots
    return _with_columns(labels, {name: each.reshape(copies, -1)[:, spots].ravel() for name, each in arrays.items()})


def _entry_labels(panel: Panel, entries: Indices) -> pd.DataFrame:
    """Those entries' keys and periods, as they were typed."""
    roles = panel.roles
    rows = panel.rows(entries)
    cells = panel.cells
    headers = np.array(roles.values, dtype=object)[entries // len(cells.lines)]
    labels = {name: cells.columns[name].as_given(rows) for name in roles.keys} or {"series": headers}
    labels |= {roles.time: cells.columns[roles.time].as_given(rows)} if roles.time else {"period": headers}
    return pd.DataFrame(labels | {name: cells.columns[name].as_given(rows) for name in roles.groups.values()})


def _future_labels(inputs: Inputs, hierarchy: Hierarchy, rows: int) -> pd.DataFrame:
    """Labels for `rows` × series new forecasts, flattened, in the manner of the history's table."""
    panel = inputs.panels["history"]
    time = hierarchy.time
    actual = inputs.actual
    assert actual is not None
    keys: Any = inputs.hierarchy.keys
    if keys is None or panel.roles.named:
        keys = pd.DataFrame({(panel.roles.keys or ["series"])[0]: inputs.hierarchy.names})
    else:
        keys = keys.set_axis(panel.roles.keys, axis=1)
    m = inputs.hierarchy.n_series
    season = 1 if time is None else time.season
    spans = np.ones(1, np.intp) if time is None else time.slot_orders
    starts = np.cumsum(spans) - spans
    periods = (season * np.arange(rows)[:, None] + np.tile(starts % season, m)).ravel()
    future = np.array(spelled_like(following(actual.index, rows * season), panel.times.periods, panel.times.typed))
    labels = keys.iloc[np.tile(np.repeat(np.arange(m), len(spans)), rows)].reset_index(drop=True)
    labels[panel.roles.time or "period"] = future[periods]
    return labels if time is None else _with_columns(labels, {"span": np.tile(spans, rows * m)})


def _with_columns(labels: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    if taken := columns.keys() & set(labels.columns):
        raise FileError(f"The output needs the column name {listing(sorted(taken))}. Rename it in the input files.")
    return labels.assign(**columns)
