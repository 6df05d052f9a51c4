"""A user's statement whose variable is the forecasts themselves."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import StatementError
from ..numerics.maps import Array, Dense, LinearMap
from .base import Units
from .users import UsersProblem, as_problem, called, name_of, takes_previous

if TYPE_CHECKING:
    import cvxpy as cp

_LEAST_SIZE = 1e-4  # of a series, beside the largest that sums link it to


@dataclass(frozen=True, eq=False)
class StatedForecasts(UsersProblem):
    """min over y (horizon × m) of whatever `function` returns, subject to  yS⊥ = 0  and  lower ≤ y ≤ upper.

    The function takes y, and any of base, lam and previous, by name. The bounds are shaped like y, and may be
    infinite. A solution's map holds the forecasts.
    """

    base: Array
    function: Callable[..., object]
    S_perp: sparse.csc_array
    lam: float = 0.0
    lower: Array | None = None
    upper: Array | None = None
    previous: Array | None = field(default=None, repr=False)

    variable = "y"
    regressors = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.base), self.base.shape[1]

    @property
    def description(self) -> str:
        return f"the statement {name_of(self.function)!r}"

    @property
    def multiplications(self) -> float:
        return float(self.base.size * self.base.shape[1])

    @property
    def has_rounds(self) -> bool:
        return takes_previous(self.function)

    @property
    def built_in_constraints(self) -> int:  # type: ignore[override]
        import cvxpy as cp

        return len(self._coherent_and_bounded(cp.Variable(self.shape)))

    def units(self) -> Units:
        sizes = np.sqrt(np.mean(self.base**2, axis=0))
        links = sparse.block_array([[None, self.S_perp], [self.S_perp.T, None]])
        families = connected_components(links)[1][: len(sizes)]
        largest = np.zeros(families.max() + 1)
        np.maximum.at(largest, families, sizes)
        largest[largest == 0] = sizes.max() or 1.0
        return Units({"y": np.maximum(sizes, _LEAST_SIZE * largest[families])}, 1.0)

    def objective_scale(self) -> float:
        """Nothing is known of the units of a distance."""
        return 0.0

    def to_map(self, value: Array) -> LinearMap:
        return Dense(value)

    def _built(self) -> "cp.Problem":
        import cvxpy as cp

        y = cp.Variable(self.shape, name="y")
        lam = cp.Parameter(nonneg=True, name="lam", value=self.lam)
        offered = {"y": y, "base": self.base.copy(), "lam": lam}
        offered |= {"previous": self._previous_copy()} if self.has_rounds else {}
        own = as_problem(called(self.function, offered), self._title)
        if y.id not in {each.id for each in own.variables()}:
            raise StatementError(f"{self._title} does not use y, so it says nothing about the forecasts.")
        statement = cp.Problem(own.objective, self._coherent_and_bounded(y) + own.constraints)
        self._require_convex(statement)
        return statement

    def _coherent_and_bounded(self, y: "cp.Variable") -> list["cp.Constraint"]:
        constraints = [y @ self.S_perp == 0] if self.S_perp.shape[1] else []
        if self.lower is None or self.upper is None:
            return constraints
        is_fixed = self.lower == self.upper
        if is_fixed.any():
            constraints.append(y[is_fixed] == self.lower[is_fixed])
        if (has_floor := np.isfinite(self.lower) & ~is_fixed).any():
            constraints.append(y[has_floor] >= self.lower[has_floor])
        if (has_cap := np.isfinite(self.upper) & ~is_fixed).any():
            constraints.append(y[has_cap] <= self.upper[has_cap])
        return constraints


def is_of_forecasts(function: Callable[..., object]) -> bool:
    """Whether its variable is y. With a default, an argument G or y is taken to mean something else."""
    arguments = inspect.signature(function).parameters
    required = [name for name, each in arguments.items() if each.default is each.empty]
    return "y" in required and "B" not in arguments and "G" not in required
