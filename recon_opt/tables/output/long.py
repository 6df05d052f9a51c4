"""Label the command's results: always a long table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...calendars import following
from ...errors import FileError, listing
from ...hierarchy import Hierarchy
from ...workflow.job import Job
from ..columns.time_parts import split_labels
from ..inputs import Inputs
from ..series.panel import Panel


def result_table(inputs: Inputs, job: Job, columns: Mapping[str, pd.DataFrame | Array]) -> pd.DataFrame:
    """Lay out a job's results as a long table, with its keys and periods as they were typed.

    Parameters
    ----------
    inputs : Inputs
    job : Job
    columns : dict
        By name, data frames of shape (horizon, m) or sample paths of shape (paths, horizon, m). Paths about point
        forecasts get a column "path". The one named "base" has the job's own columns.

    Returns
    -------
    DataFrame
        With the rows of the forecasts, and then those of any series that had none.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> list(result_table(inputs, job, {"base": job.base}))
    ['city', 'month', 'base']
    """
    labels = _future_labels(inputs, job) if job.placement is None else _placed_labels(inputs, job)
    first = next(iter(columns.values()))
    copies = 1
    if first.ndim == 3 and job.paths is None:
        copies = len(first)
        numbers = np.repeat(np.arange(1, copies + 1), len(labels))
        labels = _with_columns(labels.iloc[np.tile(np.arange(len(labels)), copies)], {"path": numbers})
    results = {}
    for name, values in columns.items():
        if job.placement is None:
            results[name] = np.ravel(values[job.hierarchy.names] if isinstance(values, pd.DataFrame) else values)
        elif name == "base":
            results[name] = job.placement.taken(np.asarray(values), list(job.base.columns), np.nan, copies)
        else:
            results[name] = job.placed(values, copies)
    return _with_columns(labels, results)


def explanation_table(inputs: Inputs, job: Job, explanation: pd.DataFrame) -> pd.DataFrame:
    """Give an explanation the keys and periods of the tables, as they were typed.

    Parameters
    ----------
    inputs : Inputs
    job : Job
    explanation : DataFrame
        From `Reconciler.explain`, for the job's base forecasts.

    Returns
    -------
    DataFrame
        With the same rows. Where a key has the name of one of its columns, that column ends with an underscore.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> list(explanation_table(inputs, job, job.fit(MinT("ols")).explain(job.base)))
    ['city', 'month', 'base', 'reconciled', 'part', 'source', 'change']
    """
    names = pd.Index(job.hierarchy.names)
    spots: Any = 1 + np.arange(len(job.base) * len(names)).reshape(len(job.base), -1)  # a retired series gets 0
    labels = result_table(inputs, job, {"reconciled": spots})
    rows = np.zeros(spots.size + 1, np.intp)
    rows[labels.pop("reconciled")] = np.arange(len(labels))
    steps = job.base.index.get_indexer(pd.Index(explanation["period"]))
    labels = labels.iloc[rows[spots[steps, names.get_indexer(pd.Index(explanation["series"]))]]].reset_index(drop=True)
    parts = explanation.drop(columns=["series", "period"])
    return _with_columns(
        labels, {f"{name}_" if name in labels else str(name): own.array for name, own in parts.items()}
    )


def _placed_labels(inputs: Inputs, job: Job) -> pd.DataFrame:
    panel = inputs.panels["forecasts"]
    placement = job.placement
    assert placement is not None
    labels = entry_labels(panel, placement.entries).set_axis(pd.Index(placement.entries))
    if len(placement.templates):
        added = entry_labels(panel, placement.templates)
        keys = series_labels(panel, inputs.hierarchy, placement.added_series)
        labels = stacked(labels, added.assign(**keys).set_axis(panel.size + added.index))
    if job.combines:
        return labels.drop(columns=panel.roles.groups.get("model", []))
    has_own_column = "model" in panel.roles.groups and len(panel.value_columns) == 1
    return _with_columns(labels, {"model": job.model}) if len(panel.models) > 1 and not has_own_column else labels


def entry_labels(panel: Panel, entries: Indices) -> pd.DataFrame:
    """The keys and periods of the entries, as they were typed."""
    roles = panel.roles
    rows = panel.rows(entries)
    columns = panel.cells.columns
    headers = np.array(roles.values, dtype=object)[entries // len(panel.cells.lines)]
    labels = {name: columns[name].as_given(rows) for name in roles.keys} or {"series": headers}
    labels |= {name: columns[name].as_given(rows) for name in roles.time} or {"period": headers}
    return pd.DataFrame(labels | {name: columns[name].as_given(rows) for name in roles.groups.values()}, copy=False)


def series_labels(panel: Panel, hierarchy: Hierarchy, series: Indices) -> dict[str, np.ndarray]:
    """The keys or names of the series, under the panel's columns."""
    if hierarchy.keys is None or panel.roles.named:
        return {(panel.roles.keys or ["series"])[0]: np.array(hierarchy.names, dtype=object)[series]}
    return dict(zip(panel.roles.keys, hierarchy.keys.to_numpy()[series].T, strict=True))


def stacked(rows: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Put one table below the other. New keys are text, and take the type of their column if they can."""
    columns = {}
    for name, own in rows.items():
        new = added[name] if name in added else pd.Series(None, added.index, object)
        joined = pd.concat([own.astype(object), new.astype(object)])
        if own.dtype.kind in "iuf":
            joined = _as_numbers(joined, own.dtype)
        elif not isinstance(own.dtype, pd.CategoricalDtype) and own.dtype.kind != "b":
            joined = joined.astype(own.dtype)
        columns[name] = joined
    return pd.DataFrame(columns)


def _as_numbers(values: "pd.Series[Any]", kind: Any) -> "pd.Series[Any]":
    """Whole numbers stay whole beside a blank, and text that is no number leaves them all as they are."""
    convert = float if kind.kind == "f" else int
    try:
        numbers = pd.Series(pd.array([None if pd.isna(each) else convert(each) for each in values]), values.index)
    except ValueError:
        return values
    return numbers.astype(kind) if kind.kind == "f" or not numbers.hasnans else numbers


def _future_labels(inputs: Inputs, job: Job) -> pd.DataFrame:
    """Labels for the job's new forecasts, flattened, in the manner of the history's table."""
    panel = inputs.panels["history"]
    actual = inputs.actual
    assert actual is not None
    rows = len(job.base)
    m = inputs.hierarchy.n_series
    layout = job.scales or job.hierarchy.time
    starts = layout.spans.starts if layout else np.zeros(1, np.intp)
    spans = layout.spans.lengths if layout else np.ones(1, np.intp)
    cycle = int((starts + spans).max())
    periods = (cycle * np.arange(rows)[:, None] + np.tile(starts, m)).ravel()
    future = panel.times.spelled(following(actual.index, rows * cycle))
    labels = series_labels(panel, inputs.hierarchy, np.tile(np.repeat(np.arange(m), len(spans)), rows))
    times = (
        split_labels(future, panel.time_parts)
        if panel.time_parts
        else {(panel.roles.time or ["period"])[0]: np.array(future)}
    )
    frame = pd.DataFrame(labels, dtype=object).assign(**{name: texts[periods] for name, texts in times.items()})
    return frame if layout is None else _with_columns(frame, {"span": np.tile(spans, rows * m)})


def _with_columns(labels: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    if taken := columns.keys() & set(labels.columns):
        raise FileError(f"The output needs the column name {listing(sorted(taken))}. Rename it in the input files.")
    return pd.DataFrame({name: own.array for name, own in labels.items()} | columns, labels.index, copy=False)
