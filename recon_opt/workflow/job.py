"""A job is what was known at one cutoff. Its `fit` is the one route from labelled data to a fitted model."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, Indices, by_name, only_columns
from ..data.history import History
from ..errors import DataError, ReconError, ShortHistoryError
from ..hierarchy import Hierarchy
from ..parameters import copying_data
from ..reconcilers.auto import Auto
from ..reconcilers.base.loaded import Loaded
from ..reconcilers.base.reconciler import Reconciler
from .newcomers import derived_series, with_newcomers, with_prior
from .saved import loaded_on_given
from .scales import Scales

_ONE_DEVIATION = (0.158655254, 0.841344746)  # the normal probabilities below and above the mean
_LEAST_CUTOFFS = 8
_AMPLE_CUTOFFS = 24


class Companion(NamedTuple):
    """A column that states a base model's uncertainty."""

    column: str
    label: str  # in the command's output: "variance", "sd", or such as "lower_80" and "quantile_0.1"
    probability: float | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a job's results go in its table. A spot is a place in (paths ×) periods × `names`, flattened.

    A series that the table lacks gets rows of its own. Each copies its period from an entry, its template.
    """

    column: str
    names: list[str]
    entries: Indices
    spots: Indices
    templates: Indices
    added_series: Indices  # in the hierarchy of the tables
    added_spots: Indices

    def taken(self, values: Array, names: list[str], fill: float, copies: int = 1) -> Array:
        """The entries' values and then the added rows', for each copy. A series that `names` lacks gets the fill."""
        values = by_name(values, names, self.names, fill)
        return values.reshape(copies, -1)[:, np.concatenate([self.spots, self.added_spots])].ravel()


@dataclass(frozen=True, eq=False)
class Job:
    """The forecasts of one model, or of several to combine, from one cutoff, with the past that was known then.

    Attributes
    ----------
    hierarchy : Hierarchy
        That of the tables, without any series that have retired.
    actual : DataFrame of shape (T, m), or None
    fitted : DataFrame of shape (T, k), or None
    base : DataFrame of shape (horizon, k)
        Of the k series that have forecasts. With several models these are their means, and each model's own columns
        follow, named like "Total [ets]".

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> job = next(inputs.jobs())
    >>> job.fit(MinT("ols")).reconcile(job.base).to_numpy()
    array([[11.,  5.,  6.]])
    """

    model: str
    cutoff: Any
    hierarchy: Hierarchy
    actual: pd.DataFrame | None
    fitted: pd.DataFrame | None
    base: pd.DataFrame
    _: KW_ONLY
    multi_step: dict[int, pd.DataFrame] | None = None  # fitted values by horizon
    paths: Array | None = None  # if the table holds sample paths; `base` is then their mean
    placement: Placement | None = None  # if the forecasts come from a table
    label: str = ""  # for messages, where there are several jobs
    fitted_fault: str = ""  # why there are no fitted values to use, though some were given
    is_from_cutoffs: bool = False  # then `fitted` holds each period's latest forecast among those
    stated: dict[Companion, pd.DataFrame] = field(default_factory=dict)  # the base model's own uncertainty
    new: list[str] = field(default_factory=list)  # bottom series that have no history
    scales: Scales | None = None  # if it is across time scales that make no cycles
    combines: bool = False  # then a method gets the models' own columns, without their means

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
        if options.keys() <= {"paths", "seed"} and self._is_unmoved(fit):  # so they still belong to the forecasts
            return dict(self.stated)
        probabilities = [*_ONE_DEVIATION, *(each.probability for each in self.stated if each.probability is not None)]
        quantiles = fit.quantiles(self.base, probabilities, uncertainty=self.uncertainty, **options)
        exact = quantiles
        if options.get("integer") and any(each.probability is None for each in self.stated):
            exact = fit.quantiles(
                self.base, _ONE_DEVIATION, uncertainty=self.uncertainty, **options | {"integer": False}
            )
        deviations = (exact[_ONE_DEVIATION[1]] - exact[_ONE_DEVIATION[0]]) / 2
        spreads = {"sd": deviations, "variance": deviations**2}
        return {
            each: spreads[each.label] if each.probability is None else quantiles[each.probability]
            for each in self.stated
        }

    def _is_unmoved(self, fit: Reconciler) -> bool:
        forecasts = fit.reconcile(self.base)
        return forecasts.shape == self.base.shape and np.allclose(forecasts, self.base, rtol=1e-9, atol=0)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Within this context, errors say which model and cutoff they are about."""
        try:
            yield
        except ReconError as error:
            raise type(error)(f"For {self.label}: {error}" if self.label else str(error)) from None

    def placed(self, values: pd.DataFrame | Array, copies: int = 1) -> Array:
        """Results for the hierarchy's series, as one for each of the job's rows. A retired series has 0."""
        assert self.placement is not None
        if isinstance(values, pd.DataFrame):
            return self.placement.taken(values.to_numpy(), list(values.columns), 0, copies)
        return self.placement.taken(values, self.hierarchy.names, 0, copies)

    def fit(self, model: Reconciler, missing: str | None = None, *, copy: bool = True) -> Reconciler:
        """A copy of the model, fitted on this job's past. A model loaded from a file is not fitted again.

        With `copy=False` the model shares the job's frames, which saves their memory. They must then stay as they are.
        """
        with copying_data(copy):
            return self._fit(model, missing)._knowing(self.base, self.uncertainty, self.paths)  # noqa: SLF001

    def _fit(self, model: Reconciler, missing: str | None) -> Reconciler:
        if isinstance(model, Loaded):
            return loaded_on_given(model, self.hierarchy, self.base)
        if self.fitted_fault and model.needs_fitted:
            raise DataError(f"{self.fitted_fault} Supply its fitted values, or name the column to use with `value`.")
        model = model.clone() if self.scales is None else self.scales.model_for(model.clone())
        job = _by_model(self) if self.combines else self
        actual, fitted, multi_step = job.actual, job.fitted, job.multi_step
        if self.new:
            history = History(self.hierarchy, actual, fitted, missing=missing)
            actual, fitted, multi_step = with_prior(history, self.new, job.base, multi_step)
        given = list((fitted if self.combines and fitted is not None else job.base).columns)
        apart = self.new if model.learns and (fitted is not None or not model.needs_fitted) else []
        if isinstance(model, Auto) and fitted is not None and not self.combines:
            apart = apart + derived_series(self.hierarchy, given, apart)
        if not model._takes_any_series:  # noqa: SLF001
            model = with_newcomers(model, self.hierarchy, given, apart)
        fit = partial(model.fit, self.hierarchy, actual, base=job.base, missing=missing)
        if multi_step and self.is_from_cutoffs:
            return _fit_on_cutoffs(fit, multi_step, len(self.base))
        return fit(fitted, multi_step=multi_step)


def with_past(job: Job, change: Callable[[pd.DataFrame], pd.DataFrame], of_actuals: bool = True) -> Job:
    """The job with that change made to each table of its past forecasts, and to its actuals."""
    actual = change(job.actual) if of_actuals and job.actual is not None else job.actual
    fitted = None if job.fitted is None else change(job.fitted)
    multi_step = job.multi_step and {lead: change(frame) for lead, frame in job.multi_step.items()}
    return replace(job, actual=actual, fitted=fitted, multi_step=multi_step)


def with_inputs(job: Job, inputs: Collection[str]) -> Job:
    """The job with only those columns of forecasts."""
    job = with_past(job, partial(only_columns, names=inputs), of_actuals=False)
    return replace(job, base=only_columns(job.base, inputs))


def _by_model(job: Job) -> Job:
    """The job without the models' means, and without the columns that have no past."""
    job = with_inputs(job, job.base.columns.difference(job.hierarchy.names, sort=False))
    if job.fitted is None:
        return job
    tried = job.fitted.columns[job.fitted.notna().any()]
    if not len(tried):
        return replace(job, fitted=None, multi_step=None)
    return with_past(job, partial(only_columns, names=tried), of_actuals=False)


def _fit_on_cutoffs(fit: Callable[..., Reconciler], by_horizon: dict[int, pd.DataFrame], horizon: int) -> Reconciler:
    """Fit a map for each horizon, if each has enough past forecasts. The tables share one index, with NaN in the gaps.

    Otherwise one map learns from every period's latest forecast, and the horizons keep their own errors for intervals.
    """
    latest = reduce(lambda later, earlier: later.fillna(earlier), (by_horizon[lead] for lead in sorted(by_horizon)))
    needed = {lead: table for lead, table in by_horizon.items() if lead <= horizon}
    cutoffs = min(map(_periods, needed.values()))
    are_enough = cutoffs >= max(_LEAST_CUTOFFS, min(_AMPLE_CUTOFFS, _periods(latest) / 2))
    if are_enough and len(needed) == horizon:
        with suppress(ShortHistoryError):
            return fit(needed)
    return fit(latest, multi_step=needed)


def _periods(table: pd.DataFrame) -> int:
    return int(table.notna().any(axis=1).sum())
