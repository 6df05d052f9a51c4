"""Label the command's results: always a long table."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import FileError, listing
from ..hierarchy import Hierarchy
from ..seasons import following
from ..solvers.numerics.maps import Indices
from .inputs import Inputs
from .panel import Panel
from .periods import spelled_like


def entry_labels(panel: Panel, entries: Indices) -> pd.DataFrame:
    """Those entries' keys and periods, as they were typed."""
    roles, rows, cells = panel.roles, panel.rows(entries), panel.cells
    headers = np.array(roles.values, dtype=object)[entries // len(cells.lines)]
    labels = {name: cells.columns[name].as_given(rows) for name in roles.keys} or {"series": headers}
    labels |= {roles.time: cells.columns[roles.time].as_given(rows)} if roles.time else {"period": headers}
    return pd.DataFrame(labels | {name: cells.columns[name].as_given(rows) for name in roles.groups.values()})


def future_labels(inputs: Inputs, hierarchy: Hierarchy, rows: int) -> pd.DataFrame:
    """Labels for `rows` × series new forecasts, flattened, in the manner of the history's table."""
    panel, time, actual = inputs.panels["history"], hierarchy.time, inputs.actual
    assert actual is not None
    keys: Any = inputs.hierarchy.keys
    if keys is None or panel.roles.named:
        keys = pd.DataFrame({(panel.roles.keys or ["series"])[0]: inputs.hierarchy.names})
    else:
        keys = keys.set_axis(panel.roles.keys, axis=1)
    m, season = inputs.hierarchy.n_series, 1 if time is None else time.season
    spans = np.ones(1, np.intp) if time is None else time.slot_orders
    starts = np.cumsum(spans) - spans
    periods = (season * np.arange(rows)[:, None] + np.tile(starts % season, m)).ravel()
    future = np.array(spelled_like(following(actual.index, rows * season), panel.times.periods, panel.times.typed))
    labels = keys.iloc[np.tile(np.repeat(np.arange(m), len(spans)), rows)].reset_index(drop=True)
    labels[panel.roles.time or "period"] = future[periods]
    return labels if time is None else with_columns(labels, {"span": np.tile(spans, rows * m)})


def with_columns(labels: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    if taken := columns.keys() & set(labels.columns):
        raise FileError(f"The output needs the column name {listing(sorted(taken))}. Rename it in the input files.")
    return labels.assign(**columns)
