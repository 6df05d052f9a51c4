"""Where a job's results go in the table of forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..solvers.numerics.maps import Array, Indices
from .panel import Model


@dataclass(frozen=True, eq=False)
class Placement:
    """Results are laid out as (paths ×) periods × `names`. A spot is a place in that, flattened.

    A series that the table lacks gets rows of its own. Each copies its period from an entry, its template.
    """

    column: str
    names: list[str]
    entries: Indices
    spots: Indices
    templates: Indices
    added_series: Indices  # in the hierarchy of the tables
    added_spots: Indices

    @classmethod
    def across_series(cls, model: Model, spots: Indices, names: list[str], wanted: list[str]) -> "Placement":
        """Of the `names`, those that are `wanted` must have a row."""
        moments, series = np.divmod(spots, len(names))
        is_lacking = pd.Index(names).isin(wanted) & (np.bincount(series, minlength=len(names)) == 0)
        lacking = np.flatnonzero(is_lacking)
        moments, first = np.unique(moments, return_index=True) if len(lacking) else (lacking, lacking)
        added_spots = np.add.outer(lacking, moments * len(names)).ravel()
        templates = np.tile(model.entries[first], len(lacking))
        return cls(model.column, names, model.entries, spots, templates, np.repeat(lacking, len(first)), added_spots)

    def taken(self, values: Array, names: list[str], fill: float, copies: int = 1) -> Array:
        """The entries' values and then the added rows', for each copy. A series that `names` lacks gets the fill."""
        if names != self.names:
            columns = pd.Index(names).get_indexer(pd.Index(self.names))
            values = np.where(columns < 0, fill, values[..., columns])
        return values.reshape(copies, -1)[:, np.concatenate([self.spots, self.added_spots])].ravel()
