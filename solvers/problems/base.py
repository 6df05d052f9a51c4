"""What every problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np

from ..numerics.maps import Array, Factored, LinearMap
from ..numerics.memory import require_memory

if TYPE_CHECKING:
    import cvxpy as cp

Kind = Literal["quadratic", "conic", "semidefinite", "integer"]

# A perfect fit has objective zero, so a gap is measured against at least this share of the objective's scale.
_OBJECTIVE_FLOOR = 1e-9
SCIP_OBJECTIVE = 100.0  # SCIP's tolerances are absolute, so its objective starts well above one
BYTES_PER_ENTRY = 400  # of a cvxpy model, across its copies and the solver's factors


class Units(NamedTuple):
    """Rough sizes at the optimum: of each variable's entries, by name, and of the objective."""

    variables: Mapping[str, Array | float]
    objective: float


class Problem(ABC):
    """An optimisation problem, as a frozen dataclass of arrays.

    Examples
    --------
    >>> problem = MinT("ols").problem(hierarchy)
    >>> problem.description, problem.kind
    ('MinT', 'quadratic')
    """

    @property
    @abstractmethod
    def description(self) -> str:
        """The problem's name in messages."""

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """What a general solver must be able to do."""

    @property
    @abstractmethod
    def multiplications(self) -> float:
        """The number of multiplications in the largest matrix product of a fast solve."""

    @property
    def fast_backend(self) -> str:
        """The backend to suggest where the cvxpy model is too large."""
        return "auto"

    @property
    def smaller_way(self) -> str:
        """The advice in that case."""
        return f"backend={self.fast_backend!r} solves the same problem in far less memory."

    @abstractmethod
    def to_cvxpy(self) -> "cp.Problem":
        """The statement of the problem, in the data's units."""

    def formula(self) -> "cp.Problem":
        """The same to read, and not to give to a general solver. It is not refused for the memory that one needs."""
        return self.to_cvxpy()

    def units(self) -> Units:
        """The sizes that a general solver should see as one."""
        return Units({}, 1.0)


class PathProblem(Problem):
    """A problem in one matrix, named `variable`, with a penalty of weight `lam`.

    Examples
    --------
    >>> problem = IComb("lasso", lam=1.0).problem(hierarchy, actual, fitted)
    >>> problem.shape, problem.at(0.5).lam
    ((3, 3), 0.5)
    """

    lam: float
    variable = "B"

    def at(self, lam: float) -> Self:
        """The same problem at another λ."""
        return self.changed(lam=float(lam))

    def changed(self, **fields: object) -> Self:
        """The same problem with other values in these fields."""
        return replace(self, **fields)  # type: ignore[type-var]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The shape of the variable."""

    @abstractmethod
    def objective(self, value: Array) -> float:
        """The objective at this value of the variable."""

    @abstractmethod
    def objective_scale(self) -> float:
        """The objective without any fit."""

    def smallest_objective(self) -> float:
        """The least figure that a gap is divided by."""
        return max(_OBJECTIVE_FLOOR * self.objective_scale(), float(np.finfo(float).tiny))

    def infeasibility(self, value: Array) -> float:
        """The largest breach of a constraint."""
        return 0.0

    def tidy(self, value: Array) -> Array:
        """A general solver's answer, with the exact zeros that the optimum has."""
        return value

    def to_map(self, value: Array) -> LinearMap:
        """The map from base forecasts to reconciled ones that this value stands for."""
        return Factored.from_dense(value)

    def from_map(self, linear: LinearMap) -> Array:
        """The value that a map stands for."""
        return linear.dense()


def require_model_memory(entries: float, problem: Problem) -> None:
    require_memory(BYTES_PER_ENTRY * float(entries), f"The cvxpy model of {problem.description}", problem.smaller_way)
