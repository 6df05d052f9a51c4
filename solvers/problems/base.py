"""What every problem offers."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from ..numerics.maps import Array, Factored, LinearMap

if TYPE_CHECKING:
    import cvxpy as cp

Kind = Literal["quadratic", "conic", "semidefinite", "integer"]

# A perfect fit has objective zero, so a gap is measured against at least this share of the objective's scale.
_OBJECTIVE_FLOOR = 1e-9


class Problem(ABC):
    """A frozen dataclass of arrays."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """What a general solver must be able to do."""

    @property
    @abstractmethod
    def multiplications(self) -> float:
        """In the largest matrix product of a fast solve."""

    @abstractmethod
    def to_cvxpy(self) -> "cp.Problem": ...


class PathProblem(Problem):
    """A problem in one matrix, named `variable`, with a penalty of weight `lam`."""

    lam: float
    variable = "B"

    def at(self, lam: float) -> Self:
        """The same problem at another λ."""
        return replace(self, lam=float(lam))  # type: ignore[type-var]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The variable's."""

    @abstractmethod
    def objective(self, value: Array) -> float: ...

    @abstractmethod
    def objective_scale(self) -> float:
        """The objective without any fit."""

    def smallest_objective(self) -> float:
        """The least figure that a gap is divided by."""
        return max(_OBJECTIVE_FLOOR * self.objective_scale(), float(np.finfo(float).tiny))

    def infeasibility(self, value: Array) -> float:
        return 0.0

    def tidy(self, value: Array) -> Array:
        """A general solver's answer, with the exact zeros that the optimum has."""
        return value

    def to_map(self, value: Array) -> LinearMap:
        return Factored.from_dense(value)
