"""Spell each label of a key column one way, before anything is decided by comparing labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..hierarchy.totals.labels import Key, folded
from .panel import Panel


def spelled_once(keys: list[Key], rows: list[int], earlier: Sequence[Key], panel: Panel) -> list[Key]:
    """Labels that fold alike are one label, unless that would put two values in one cell.

    `keys` are those `rows` of the panel's keys. A spelling among the `earlier` keys wins, or else the commonest.
    """
    settled = pd.DataFrame(keys, dtype=object)
    before = pd.DataFrame(list(earlier), columns=settled.columns, dtype=object)
    for column in settled:
        spellings = _spellings(settled[column], before[column])
        if spellings:
            merged = settled.copy()
            merged[column] = settled[column].map(lambda label, known=spellings: known.get(label, label))
            settled = merged if _count_cells(merged, rows, panel) == _count_cells(settled, rows, panel) else settled
    return list(map(tuple, settled.to_numpy().tolist()))


def _spellings(labels: "pd.Series[str]", earlier: "pd.Series[str]") -> dict[str, str]:
    """For those that are to change."""
    exact = dict.fromkeys(earlier)
    own = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index.tolist()
    first = {folded(label): label for label in reversed([*exact, *own])}
    return {label: first[folded(label)] for label in own if label not in exact and first[folded(label)] != label}


def _count_cells(keys: pd.DataFrame, rows: list[int], panel: Panel) -> int:
    """The distinct combinations of series, period and groups."""
    numbers = np.arange(len(panel.keys)) + len(panel.keys)
    numbers[rows] = keys.groupby(list(keys.columns), sort=False).ngroup()
    cells = panel.labels(panel.times)
    cells[:, 0] = numbers[panel.series]
    return int(np.sum(~pd.DataFrame(cells).duplicated()))
