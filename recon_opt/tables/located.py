"""A table whose series have been found in the hierarchy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices, Mask
from .panel import Grid, Panel


@dataclass(frozen=True, eq=False)
class Located:
    panel: Panel
    hierarchy: Hierarchy
    places: Indices  # for each row of the panel's keys

    @property
    def source(self) -> str:
        return self.panel.cells.source

    def grid(self, column: str, entries: Indices) -> Grid:
        return self.panel.grid(column, entries, self.places, self.hierarchy.names)

    def labelled(self, values: Array, periods: Indices) -> pd.DataFrame:
        return pd.DataFrame(values, self.panel.times.index[periods], self.hierarchy.names, copy=False)

    def frame(self, column: str, entries: Indices | None) -> pd.DataFrame:
        """Periods × all the series, with NaN in the gaps. None stands for all the entries."""
        if entries is None:
            values = self.panel.whole_grid(column, self.places, self.hierarchy.n_series)
            if values is not None:
                return self.labelled(values, np.arange(len(values)))
            entries = np.arange(self.panel.size)
        grid = self.grid(column, entries)
        return self.labelled(grid.values[0], grid.periods)

    def refuse_gaps(self, gaps: Mask, names: list[str], index: "pd.Index", advice: str) -> None:
        """`gaps` is periods × series."""
        if gaps.any():
            spots = np.argwhere(gaps.T)
            typed = dict(zip(self.panel.times.index, self.panel.times.typed, strict=True))
            pairs = (f"({names[i]}, {typed.get(index[t], index[t])})" for i, t in spots)
            raise DataError(
                f"{self.source} has no value for {listing(pairs, len(spots))}. Missing is not zero: {advice}."
            )
