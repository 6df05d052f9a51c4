"""The errors that a fit made in the past, which its intervals come from."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Indices
from ..data.forecasts import base_errors
from ..data.history import History
from .carryover import Carryover, estimate_carryover
from .overfitting import error_ratio

_LEAST_ERRORS = 10  # for a horizon to do without the estimate from one-step errors
_ANY_METHOD = "An interval"


@dataclass(frozen=True, eq=False)
class LeadErrors:
    """The errors of forecasts made some periods ahead, oldest first."""

    reconciled: Array  # n × m, each from a fit that did not see its period
    base: Array | None  # n × k, of the same periods
    shift: int = 0  # counted from the end, its row from an origin is this many later than the one-step errors'


@dataclass(frozen=True, eq=False)
class PastErrors:
    """A file from release 0.1.0 has only the reconciled errors, and gives the intervals that it gave then."""

    leads: list[LeadErrors]
    persistence: Carryover | None = None  # as saved files name it
    periods: int | None = None  # that the fit learnt from
    error_ratio: float | None = None  # of the base models' errors to a simple model's

    @classmethod
    def of(cls, reconciled: list[Array], histories: list[History]) -> "PastErrors":
        """Collect each horizon's reconciled errors, which are those of its history's latest complete periods."""
        fitted, base = _fitted_and_errors(histories[0])
        carryover = None if fitted is None else estimate_carryover(fitted, base)
        first = _complete(base)
        leads = []
        for errors, history in zip(reconciled, histories, strict=True):
            if history.lead > 1:
                _, base = _fitted_and_errors(history)
            periods = _complete(base)
            own = base[periods[len(periods) - len(errors) :]] if len(periods) >= len(errors) else None
            leads.append(LeadErrors(errors, own, _shift(first, periods, history.lead)))
        return cls(leads, carryover, len(first), error_ratio(histories[0]))

    def with_inputs(self, columns: Indices) -> "PastErrors":
        """The errors for other inputs, each of which has those of one of the `columns`, or none if that is −1."""

        def taken(values: Array) -> Array:
            return np.where(columns < 0, 0.0, values[..., columns])

        leads = [replace(each, base=None if each.base is None else taken(each.base)) for each in self.leads]
        carryover = self.persistence
        carryover = carryover and replace(carryover, phi=taken(carryover.phi), theta=taken(carryover.theta))
        return replace(self, leads=leads, persistence=carryover)

    def has_own_errors(self, horizon: int) -> bool:
        """Whether each step up to the horizon has enough errors of its own."""
        counts = [len(each.reconciled) for each in self.leads]
        needed = 2 if self.periods is None else min(_LEAST_ERRORS, counts[0])
        return 1 < len(counts) >= horizon and min(counts[:horizon]) >= needed


def _fitted_and_errors(history: History) -> tuple[Array | None, Array]:
    """The fitted values, if they are known, and their errors. Both are T × k, with NaN in any gaps."""
    if history.has_only_residuals:
        residuals = history.residuals_by_input() if history.by_model else history.residuals(_ANY_METHOD)
        has_actuals = not history.by_model and history.actual is not None and len(history.actual) == len(residuals)  # type: ignore[arg-type]
        return history.actuals.values - residuals if has_actuals else None, residuals
    table = history.forecasts(_ANY_METHOD)
    errors, _ = base_errors(table.values, history.actuals.values, table.series)
    errors[np.isnan(table.values)] = np.nan
    return table.values, errors


def _complete(errors: Array) -> Indices:
    return np.flatnonzero(~np.isnan(errors.sum(axis=1)))


def _shift(one_step_periods: Indices, periods: Indices, lead: int) -> int:
    """How many origins have a one-step error, and came too late to have one at this lead."""
    return int(np.sum(one_step_periods - 1 > periods[-1] - lead)) if len(periods) else 0
