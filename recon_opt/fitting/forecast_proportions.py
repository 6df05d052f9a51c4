"""Split forecasts down a tree in the proportions of the children's own forecasts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from ..errors import HierarchyError, OptionError
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Forest, as_forest
from ..hierarchy.structure import key_columns, parse_structure
from ..solvers.numerics.maps import LinearMap


@dataclass(frozen=True, eq=False)
class ForecastProportions(LinearMap):
    """This map is not linear: its shares change with the forecasts, so it has no matrix."""

    hierarchy: Hierarchy
    forest: Forest

    is_linear = False

    @classmethod
    def below(cls, hierarchy: Hierarchy, roots: Indices, group: Indices, path: str | None) -> "ForecastProportions":
        """Make the map that splits the forecasts of the `roots`. `group` gives each bottom series' root."""
        S = hierarchy.S
        members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
        inside = np.flatnonzero(np.diff((abs(S) @ members).indptr) == 1)
        if path is not None:
            inside = np.intersect1d(inside, _series_on(path, hierarchy))
        forest = as_forest(S, hierarchy.bottom, np.concatenate([roots, np.setdiff1d(inside, roots)]))
        if forest is None:
            remedy = (
                "Build the hierarchy with from_keys and give a path"
                if hierarchy.keys is None
                else f'Say which path to follow, such as path="{"/".join(hierarchy.keys.columns)}"'
            )
            raise HierarchyError(
                f"Forecast proportions need a tree, but these groups are crossed. {remedy}, or use historical shares."
            )
        return cls(hierarchy, forest)

    @property
    def shape(self) -> tuple[int, int]:
        return self.hierarchy.n_series, self.hierarchy.n_series

    def apply(self, x: Array) -> Array:
        series, parent, depth = self.forest
        result = np.array(x, ndmin=2)
        for level in range(1, depth.max() + 1):
            children = series[depth == level]
            parents = series[parent[depth == level]]
            _, family, sizes = np.unique(parents, return_inverse=True, return_counts=True)
            members = sparse.csr_array((np.ones(len(family)), (np.arange(len(family)), family)))
            own = result[:, children]
            totals = (own @ members)[:, family]
            magnitudes = (np.abs(own) @ members)[:, family]
            shares = np.tile(1 / sizes[family], (len(own), 1))
            np.divide(own, totals, out=shares, where=np.abs(totals) > 1e-12 * magnitudes)
            result[:, children] = shares * result[:, parents]
        return (result[:, self.hierarchy.bottom] @ self.hierarchy.S.T).reshape(x.shape)

    def used_inputs(self) -> Indices:
        return np.sort(self.forest.series)


def _series_on(path: str, hierarchy: Hierarchy) -> Indices:
    """The series that keep the first one, two, ... keys of the path, and the bottom series."""
    if hierarchy.keys is None:
        raise OptionError("path names key columns, so it needs a hierarchy built with from_keys.")
    filled = hierarchy.keys.notna()
    steps = key_columns(parse_structure(path))
    chosen = [hierarchy.bottom]
    for count, step in enumerate(steps, start=1):
        level = np.flatnonzero((filled.to_numpy() == filled.columns.isin(steps[:count])).all(axis=1))
        if step not in filled.columns or not len(level):
            raise OptionError(
                f"The path cannot split by {step!r} at step {count}. Its steps are keys from "
                f"{', '.join(filled.columns)}, each after those that it is nested in."
            )
        chosen.append(level)
    return np.concatenate(chosen)
