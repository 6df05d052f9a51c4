"""What all reconcilers share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.history import History, by_horizon, has_horizons
from ..errors import DataError, NotFittedError
from ..fitting.fitted_map import Fit, FittedMap
from ..hierarchy import Hierarchy
from ..options import require_hierarchy
from ..solvers.numerics.maps import Array
from ..solvers.solution import Report
from .forecasting import Forecasting
from .rolling import rolling_errors

_LARGE = 1e6  # values in the history, past which the rolling errors come from fewer refits


class Reconciler(Forecasting):
    """Subclasses are dataclasses: the constructor only stores, and `fit` checks the options.

    After a fit on past forecasts for several horizons, `coef_`, `intercept_`, `G_`, `lam_` and `validation_` have one
    entry for each horizon.
    """

    _state: Fit | None = None
    _any_regressors = False  # whether it takes more than one forecast of each series

    def fit(
        self,
        hierarchy: Hierarchy,
        actual: Any = None,
        fitted: Any = None,
        *,
        base: Any = None,
        residuals: Any = None,
        missing: str | None = None,
    ) -> Self:
        """Learn the map, and return the model. A method ignores what it does not need.

        Parameters
        ----------
        hierarchy : the m series.
        actual : T × m past values. A data frame may hold only the bottom series.
        fitted : T × m forecasts of those same periods: in-sample fitted values, or backtest forecasts. For one map a
            horizon, give {1: one-step forecasts, 2: two-step forecasts, ...} or a horizon × T × m array.
        base : the forecasts that will be reconciled, which most kinds of `SparseG` depend on.
        residuals : actual − fitted, which `MinT` can take in place of both.
        missing : what a NaN in the actuals means: "zero", or "unknown". By default it is an error.
        """
        self._state = None  # a failed fit must not leave the last one's results behind
        history = History(require_hierarchy(hierarchy), actual, fitted, base, residuals, missing)
        histories = by_horizon(history) if has_horizons(fitted) else [history]
        self._state = Fit(hierarchy, tuple(map(self._fit, histories)), has_horizons(fitted), tuple(histories))
        return self

    @abstractmethod
    def _fit(self, history: History) -> FittedMap: ...

    @property
    def _learns(self) -> bool:
        """Whether the map depends on the history."""
        return True

    @property
    def _needs_fitted(self) -> bool:
        return self._learns

    def _settled(self, fitted_map: FittedMap) -> "Reconciler":
        """The model with the weights that it tuned to, so that a refit need not tune."""
        return (
            self if fitted_map.validation is None else configured(self, lam=fitted_map.lam, **fitted_map.chosen or {})
        )

    def _error_periods(self, T: int) -> int:
        return T // 2 if self._learns else T

    def _past_errors(self, which: int) -> Array:
        fit = self._fitted
        if which not in fit.errors:
            fitted_map, history = fit.maps[which], fit.histories[which]
            errors = fitted_map.errors
            if errors is None and history.fitted is None and history.residuals is not None:
                errors = history.errors("An interval")
                errors = fitted_map.linear.apply(errors[~np.isnan(errors.sum(axis=1))])
            elif errors is None:
                history.forecasts("An interval", self._any_regressors)
                count, large = self._error_periods(len(history.actuals.values)), history.actuals.values.size > _LARGE
                errors = rolling_errors(self._settled(fitted_map), history, count, 4 if large else 40)
            if len(errors) < 2:
                raise DataError(
                    "The history is too short for intervals: they need errors from at least 2 complete periods."
                )
            fit.errors[which] = errors
        return fit.errors[which]

    def save(self, path: str | Path) -> None:
        """Write the fitted model to a file that `recon_opt.load` reads. It holds arrays and JSON, and no code."""
        from ..fitting.storage import save

        save(self, path)

    @property
    def coef_(self) -> Any:
        """k × m, on the data's scale: forecasts are base @ coef_ + intercept_. Formed on first use."""
        return self._each(lambda fitted_map: fitted_map.coef, np.array)

    @property
    def intercept_(self) -> Any:
        return self._each(lambda fitted_map: fitted_map.intercept, np.array)

    @property
    def G_(self) -> Any:
        """n × k: the bottom series' part of `coef_`, transposed, as in ỹ = SGŷ."""
        return np.swapaxes(self.coef_[..., self._fitted.hierarchy.bottom], -1, -2)

    @property
    def kept_(self) -> list[str]:
        """The inputs that the forecasts depend on."""
        fit = self._fitted
        return [fit.inputs[i] for i in np.unique(np.concatenate([each.linear.used_inputs() for each in fit.maps]))]

    @property
    def report_(self) -> Report:
        """Of several horizons' reports, the one with the largest gap."""
        return max((each.report for each in self._fitted.maps), key=lambda report: report.gap)

    @property
    def lam_(self) -> Any:
        """The penalty's weight, or None for a method that has none."""
        return self._each(lambda fitted_map: fitted_map.lam, list)

    @property
    def validation_(self) -> Any:
        """The validation curve, if λ was chosen by it."""
        return self._each(lambda fitted_map: fitted_map.validation, list)

    @property
    def periods_used_(self) -> "pd.Series[int]":
        """For each input, how many past periods the fit learnt from."""
        fit = self._fitted
        counts = [
            np.zeros(len(fit.inputs), int) if each.periods_used is None else each.periods_used for each in fit.maps
        ]
        return pd.Series(np.min(counts, axis=0), fit.inputs)

    def _each(self, read: Callable[[FittedMap], Any], gather: Callable[[list[Any]], Any]) -> Any:
        fit = self._fitted
        return gather([read(each) for each in fit.maps]) if fit.by_horizon else read(fit.maps[0])

    @property
    def _fitted(self) -> Fit:
        if self._state is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted. Call fit() first.")
        return self._state

    def __repr__(self) -> str:
        shown = []
        for field in sorted(fields(self), key=lambda field: field.kw_only is True):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, Reconciler) or ((value is None or np.isscalar(value)) and value != field.default):
                shown.append(f"{field.name}={value!r}")
            elif not (value is None or np.isscalar(value) or field.name == "progress"):
                shown.append(f"{field.name}={getattr(value, '__name__', f'<{type(value).__name__}>')}")
        return f"{type(self).__name__}({', '.join(shown)})"


def configured(model: Any, **settings: Any) -> Reconciler:
    """An unfitted copy, with those of the settings that the model has and that are not None."""
    known = {field.name for field in fields(model)}
    return replace(model, **{name: value for name, value in settings.items() if name in known and value is not None})
