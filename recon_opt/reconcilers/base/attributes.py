"""What a fitted reconciler shows of its fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...fitting.fitted_map import Fit, FittedMap, as_last_solved, worst_report
from ...hierarchy import Hierarchy
from ...solvers import Report

# One value, or after a fit on several horizons one for each. Which it is, only the caller knows.
PerHorizon = Any


class FittedAttributes(ABC):
    @property
    @abstractmethod
    def _fitted(self) -> Fit: ...

    @property
    def hierarchy_(self) -> Hierarchy:
        """The hierarchy that it was fitted on."""
        return self._fitted.hierarchy

    @property
    def maps_(self) -> tuple[FittedMap, ...]:
        """The fitted map, or one for each horizon."""
        return self._fitted.maps

    @property
    def params_(self) -> PerHorizon:
        """The tuned values by name: λ and any others."""
        return self._each(lambda fitted_map: dict(fitted_map.params))

    @property
    def coef_(self) -> Array:
        """The k × m coefficients on the data's scale: forecasts are base @ coef_ + intercept_. Formed on first use."""
        return np.asarray(self._each(lambda fitted_map: fitted_map.coef))

    @property
    def intercept_(self) -> Array:
        """The m intercepts, in the data's units."""
        return np.asarray(self._each(lambda fitted_map: fitted_map.intercept))

    @property
    def G_(self) -> Array:
        """The n × k matrix G of ỹ = SGŷ: the bottom series' part of `coef_`, transposed."""
        return np.swapaxes(self.coef_[..., self.hierarchy_.bottom], -1, -2)

    @property
    def kept_(self) -> list[str]:
        """The inputs that the forecasts depend on."""
        return [self._fitted.inputs[i] for i in self._fitted.used_inputs()]

    @property
    def report_(self) -> Report:
        """The solver's report. Of several horizons' reports, the one with the largest gap.

        For a statement of the forecasts it is that of the last `reconcile`, and so are `duals_` and `variables_`.
        """
        return worst_report(list(map(as_last_solved, self.maps_)))

    @property
    def lam_(self) -> PerHorizon:
        """The penalty's weight, or None for a method that has none."""
        return self._each(lambda fitted_map: fitted_map.lam)

    @property
    def validation_(self) -> PerHorizon:
        """Each candidate's score, if anything was chosen by validation."""
        return self._each(lambda fitted_map: fitted_map.validation)

    @property
    def duals_(self) -> PerHorizon:
        """The multipliers of the constraints of a prototype or an extended method, as cvxpy gives them."""
        return self._each(lambda each: solution.duals if (solution := as_last_solved(each).solution) else [])

    @property
    def variables_(self) -> PerHorizon:
        """The values of the cvxpy variables that a prototype or an extended method made itself, by their names."""
        return self._each(lambda each: dict(solution.variables) if (solution := as_last_solved(each).solution) else {})

    @property
    def periods_used_(self) -> "pd.Series[int]":
        """The number of past periods that the fit learnt from, for each input."""
        inputs = self._fitted.inputs
        counts = [np.zeros(len(inputs), int) if each.periods_used is None else each.periods_used for each in self.maps_]
        return pd.Series(np.min(counts, axis=0), inputs)

    def _each(self, read: Callable[[FittedMap], object]) -> PerHorizon:
        values = [read(each) for each in self.maps_]
        return values if self._fitted.by_horizon else values[0]
