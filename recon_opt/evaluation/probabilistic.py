"""Score intervals and sample paths against what happened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.reconciler import Reconciler
from ..data.history import History
from ..fitting.fitted_map import FittedMap
from ..solvers.numerics.maps import Array, Sparse


class Unreconciled(Reconciler):
    """The base forecasts as they are, so that they get intervals in the same way as the rest."""

    learns = False

    def learn(self, history: History) -> FittedMap:
        names = history.hierarchy.names
        return FittedMap(Sparse(sparse.eye_array(len(names), format="csr")), names)


@dataclass(frozen=True, eq=False)
class Scoring:
    actual: Array  # horizon × m
    levels: list[float]
    method: str
    paths: int
    seed: int

    def of(self, model: Reconciler, base: Array, bounds: dict[str, Any]) -> dict[str, Array]:
        """Conformal intervals have no paths, so the bootstrap's are scored beside them."""
        found = model.intervals(base, self.levels, self.method, paths=self.paths, seed=self.seed, **bounds)
        paths = model.sample(
            base, self.paths, "gaussian" if self.method == "gaussian" else "bootstrap", seed=self.seed, **bounds
        )
        inside = [(found.lower[level] <= self.actual) & (self.actual <= found.upper[level]) for level in self.levels]
        inside_or_nan = np.where(np.isnan(self.actual), np.nan, inside)
        return {"inside": inside_or_nan, "crps": crps(paths, self.actual), "energy": energy_score(paths, self.actual)}


def crps(paths: Array, actual: Array) -> Array:
    """E|X − y| − ½E|X − X'| for each entry, with the second mean over all distinct pairs of paths."""
    count = len(paths)
    ranks = 2 * np.arange(count) - count + 1
    return np.abs(paths - actual).mean(axis=0) - np.tensordot(ranks, np.sort(paths, axis=0), 1) / max(
        count * (count - 1), 1
    )


def energy_score(paths: Array, actual: Array) -> Array:
    """The same with the norm over series, for each step. Paths are independent, so each is paired with the next."""
    spread = np.linalg.norm(paths - np.roll(paths, 1, axis=0), axis=-1).mean(axis=0)
    return np.linalg.norm(paths - actual, axis=-1).mean(axis=0) - spread / 2
