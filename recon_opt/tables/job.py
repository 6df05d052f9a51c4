"""One model's forecasts from one cutoff."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..core.cutoffs import fit_on_cutoffs
from ..core.loaded import Loaded
from ..core.reconciler import Reconciler
from ..errors import DataError, ReconError
from ..hierarchy import Hierarchy
from ..solvers.numerics.maps import Array, Indices
from .companions import Companion

_ONE_DEVIATION = (0.158655254, 0.841344746)  # the normal probabilities below and above the mean


@dataclass(frozen=True, eq=False)
class Job:
    """One model's forecasts from one cutoff, with the past that was known then.

    Attributes
    ----------
    actual, fitted : DataFrame of shape (T, m), or None
    base : DataFrame of shape (horizon, m)

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> job.fit(MinT("ols"), inputs.hierarchy).reconcile(job.base).to_numpy()
    array([[11.,  5.,  6.]])
    """

    model: str
    cutoff: Any
    actual: pd.DataFrame | None
    fitted: pd.DataFrame | None
    base: pd.DataFrame
    paths: Array | None = None  # if the table holds sample paths; `base` is then their mean
    entries: Indices | None = None  # of the forecasts' panel
    spots: Indices | None = None  # each entry's place in the flattened `base` or `paths`
    label: str = ""  # for messages, where there are several jobs
    fitted_fault: str = ""  # why there are no fitted values, though some were given
    multi_step: dict[int, pd.DataFrame] | None = None  # fitted values by horizon
    is_from_cutoffs: bool = False  # then `fitted` holds each period's latest forecast among those
    stated: dict[Companion, pd.DataFrame] = field(default_factory=dict)  # the base model's own uncertainty

    @property
    def uncertainty(self) -> pd.DataFrame | dict[float, pd.DataFrame] | None:
        """What the table states, as `Reconciler.intervals` takes it. Quantiles say more than a variance."""
        quantiles = {each.probability: values for each, values in self.stated.items() if each.probability is not None}
        if quantiles.keys() - {0.5}:
            return quantiles
        for each, values in self.stated.items():
            if each.probability is None:
                return values if each.label == "variance" else values * values.abs()  # a negative one is refused
        return None

    def restated(self, fit: Reconciler, **options: Any) -> dict[Companion, pd.DataFrame]:
        """Each column of the base model's uncertainty, reconciled. The options are those of `Reconciler.intervals`."""
        if not self.stated:
            return {}
        probabilities = [*_ONE_DEVIATION, *(each.probability for each in self.stated if each.probability is not None)]
        quantiles = fit.quantiles(self.base, probabilities, uncertainty=self.uncertainty, **options)
        deviations = (quantiles[_ONE_DEVIATION[1]] - quantiles[_ONE_DEVIATION[0]]) / 2
        spreads = {"sd": deviations, "variance": deviations**2}
        return {
            each: spreads[each.label] if each.probability is None else quantiles[each.probability]
            for each in self.stated
        }

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Within this context, errors say which model and cutoff they are about."""
        try:
            yield
        except ReconError as error:
            raise type(error)(f"For {self.label}: {error}" if self.label else str(error)) from None

    def fit(self, model: Reconciler, hierarchy: Hierarchy, missing: str | None = None) -> Reconciler:
        """A copy of the model, fitted on this job's past. A model loaded from a file is used as it is."""
        if isinstance(model, Loaded):
            return model
        if self.fitted_fault and model.needs_fitted:
            raise DataError(f"{self.fitted_fault} Supply them, or choose one model with --value.")
        if self.multi_step and self.is_from_cutoffs:
            return fit_on_cutoffs(model.clone(), hierarchy, self.actual, self.multi_step, self.base, missing)
        return model.clone().fit(
            hierarchy, self.actual, self.fitted, base=self.base, missing=missing, multi_step=self.multi_step
        )
