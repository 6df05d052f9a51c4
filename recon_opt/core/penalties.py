"""IComb's penalties. Each states its problem, and has its grids of λ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from ..errors import OptionError
from ..fitting.preparation import Prepared
from ..options import require_number
from ..solvers.numerics.maps import Array
from ..solvers.problems import LeastSquares, PenalizedRegression, SubsetRegression
from ..tuning.grids import paper_grid, relative_grid, subset_grid


class PenaltyOptions(Protocol):
    """Those of IComb's options that a penalty may read."""

    l1_ratio: float
    ridge: float


class Penalty(ABC):
    is_ridge = False  # then `lam="shrink"` applies, and a rotation of X changes nothing

    @abstractmethod
    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        """At λ = 0, with a penalty weight for each regressor."""

    @property
    @abstractmethod
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        """By name, each a function of the problem."""


@dataclass(frozen=True)
class ElasticNet(Penalty):
    l1_ratio: float | None = None  # if it is not left to the model
    is_ridge: bool = False

    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        alpha = self.l1_ratio
        if alpha is None:
            alpha = require_number("l1_ratio", options.l1_ratio, 0, 1, "a number from 0 to 1")
        return PenalizedRegression(data.X, data.Y, 0.0, alpha, penalty_weights=weights, row_weights=data.weights)

    @property
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        return {"relative": relative_grid, "paper": paper_grid}


class Subset(Penalty):
    def problem(self, data: Prepared, weights: Array | None, options: PenaltyOptions) -> LeastSquares:
        ridge = require_number("ridge", options.ridge, 0, 1e300, "a finite number that is not negative")
        if ridge and weights is not None and not weights.all():
            raise OptionError("Subset selection takes a ridge term or penalty weights of zero, but not both.")
        return SubsetRegression(data.X, data.Y, 0.0, ridge, penalty_weights=weights, row_weights=data.weights)

    @property
    def grids(self) -> Mapping[str, Callable[[Any], Array]]:
        return {"relative": subset_grid}


PENALTIES: dict[str | None, Penalty] = {
    None: ElasticNet(0.0),  # which IComb solves at λ = 0
    "ridge": ElasticNet(0.0, is_ridge=True),
    "lasso": ElasticNet(1.0),
    "elastic_net": ElasticNet(),
    "subset": Subset(),
}
