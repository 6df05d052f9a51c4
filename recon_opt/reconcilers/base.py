"""What all reconcilers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from ..arrays import as_table, like
from ..errors import HierarchyError, NotFittedError, OptionError
from ..hierarchy import Hierarchy
from ..solvers.maps import Array, LinearMap
from ..solvers.solution import Report

# For the methods that optimise nothing.
DIRECT = Report(backend="direct", status="optimal", objective=np.nan, gap=0.0, iterations=0, seconds=0.0)


@dataclass(frozen=True, eq=False)
class FittedMap:
    """x ↦ (x − input_centre) B + output_centre, from the named inputs to coherent forecasts."""

    linear: LinearMap
    inputs: list[str]
    report: Report
    input_centre: Array | float = 0.0
    output_centre: Array | float = 0.0

    def apply(self, x: Array) -> Array:
        return self.linear.apply(x - self.input_centre) + self.output_centre

    @cached_property
    def coef(self) -> Array:
        return self.linear.dense()

    @cached_property
    def intercept(self) -> Array:
        return self.apply(np.zeros(len(self.inputs)))


class Reconciler(ABC):
    """Subclasses are dataclasses: the constructor only stores, and `fit` checks the options."""

    _state: tuple[Hierarchy, FittedMap] | None = None

    def fit(self, hierarchy: Hierarchy, actual: Any = None, fitted: Any = None) -> Self:
        """Learn the map, and return the model. A method ignores history that it does not need.

        Parameters
        ----------
        hierarchy : the m series.
        actual : T × m past values. A data frame may hold only the bottom series.
        fitted : T × m forecasts of those same periods: in-sample fitted values, or backtest forecasts.
        """
        self._state = None  # a failed fit must not leave the last one's results behind
        self._state = hierarchy, self._fit(require_hierarchy(hierarchy), actual, fitted)
        return self

    @abstractmethod
    def _fit(self, hierarchy: Hierarchy, actual: Any, fitted: Any) -> FittedMap: ...

    def reconcile(self, base: Any) -> Any:
        """Coherent forecasts, horizon × m, from base forecasts with the columns that `fitted` had.

        A data frame is matched by label and gives a data frame. A vector gives a vector.
        """
        hierarchy, fitted_map = self._fitted
        values = as_table(base, "base forecasts", fitted_map.inputs).values
        return like(base, fitted_map.apply(values), hierarchy.names)

    @property
    def coef_(self) -> Array:
        """k × m, on the data's scale: forecasts are base @ coef_ + intercept_. Formed on first use."""
        return self._fitted[1].coef

    @property
    def intercept_(self) -> Array:
        return self._fitted[1].intercept

    @property
    def kept_(self) -> list[str]:
        """The inputs that the forecasts depend on."""
        fitted_map = self._fitted[1]
        return [fitted_map.inputs[i] for i in fitted_map.linear.used_inputs()]

    @property
    def report_(self) -> Report:
        return self._fitted[1].report

    @property
    def lam_(self) -> float | None:
        """The penalty's weight, or None for a method that has none."""
        self._fitted  # noqa: B018  (raises before fit)
        return None

    @property
    def _fitted(self) -> tuple[Hierarchy, FittedMap]:
        if self._state is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._state

    def __repr__(self) -> str:
        shown = []
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if not (value is None or np.isscalar(value)):
                shown.append(f"{field.name}=<{type(value).__name__}>")
            elif value != field.default:
                shown.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


def require_hierarchy(hierarchy: object) -> Hierarchy:
    if not isinstance(hierarchy, Hierarchy):
        raise HierarchyError(
            f"The first argument must be a Hierarchy, not {type(hierarchy).__name__}. "
            "Build one with Hierarchy.from_keys, from_summing_matrix or from_constraints."
        )
    return hierarchy


def require_number(option: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise OptionError(f"{option} must be {wanted}, not {value!r}.")
    return float(value)


def require_tolerance(tol: object) -> float:
    return require_number("tol", tol, 1e-300, 0.5, "a small positive number such as 1e-6")


def require_flag(option: str, value: object) -> bool:
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise OptionError(f"{option} must be True or False, not {value!r}.")
    return bool(value)
