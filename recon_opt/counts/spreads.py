"""How far the counts may be from their base forecasts. Each kind gives a period's distributions about those."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from .families import OfQuantiles
from .marginals import Marginals, of_moments, read_marginals


class Spread(ABC):
    """Its arrays end with the axes steps × k, and `base` is steps × k. The k columns forecast the `series`."""

    @abstractmethod
    def marginals(self, base: Array, step: int, series: Indices, names: list[str]) -> Marginals: ...

    @abstractmethod
    def paths_of(self, model: Any, base: Array, columns: Indices, paths: int, seed: int) -> Array:
        """Reconciled paths from a fitted model whose inputs are those `columns`."""


@dataclass(frozen=True, eq=False)
class Variances(Spread):
    values: Array
    are_from_history: bool = False  # then another model has its own
    factor: float | None = None  # on that model's errors, in place of their growth with the horizon

    def marginals(self, base: Array, step: int, series: Indices, names: list[str]) -> Marginals:
        return Marginals.of(names, of_moments(series, base[step], self.values[step]))

    def paths_of(self, model: Any, base: Array, columns: Indices, paths: int, seed: int) -> Array:
        uncertainty = None if self.are_from_history else self.values[:, columns]
        return model.sample(base[:, columns], paths, "gaussian", seed=seed, spread=self.factor, uncertainty=uncertainty)


@dataclass(frozen=True, eq=False)
class Quantiles(Spread):
    scores: Array  # normal ones, ascending
    distances: Array  # from the base forecasts, for each score

    def marginals(self, base: Array, step: int, series: Indices, names: list[str]) -> Marginals:
        return Marginals.of(names, [(series, OfQuantiles(self.scores, base[step] + self.distances[:, step]))])

    def paths_of(self, model: Any, base: Array, columns: Indices, paths: int, seed: int) -> Array:
        from scipy.special import ndtr

        quantiles = dict(zip(ndtr(self.scores).round(12).tolist(), (base + self.distances)[..., columns], strict=True))
        return model.sample(base[:, columns], paths, "gaussian", seed=seed, uncertainty=quantiles)


@dataclass(frozen=True, eq=False)
class Samples(Spread):
    distances: Array  # from the base forecasts, for each sample path

    def marginals(self, base: Array, step: int, series: Indices, names: list[str]) -> Marginals:
        samples = dict(zip(series.tolist(), (base[step] + self.distances[:, step]).T, strict=True))
        return read_marginals([samples.get(i) for i in range(len(names))], names)

    def paths_of(self, model: Any, base: Array, columns: Indices, paths: int, seed: int) -> Array:
        reconciled = model.reconcile_paths((base + self.distances)[..., columns])
        return np.resize(reconciled, (paths, *reconciled.shape[1:]))
