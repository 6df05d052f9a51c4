"""One origin of a backtest. Its job holds nothing from after that moment, so nothing later can reach a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array, Table, Values, as_table, by_name, labels_of
from ..data.history import History
from ..data.sources import has_horizons, is_by_model, tables_by_horizon
from ..errors import DataError, listing
from ..hierarchy import Hierarchy
from ..planning.bounds import bounds_within
from ..reconcilers.base.extension import Extended
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.prototype import Prototype
from ..reconcilers.single_level import BottomUp
from ..solvers.sending import Probe
from ..tuning.search import checked_choices, first_choice
from ..tuning.validation import Params
from ..workflow.cache import TaskResult
from ..workflow.combining import combined_job
from ..workflow.job import Job, with_inputs
from ..workflow.lifetimes import for_model
from .scores import crps, energy_score, pinball, rps, scored_probabilities, variogram_score


def job_at(hierarchy: Hierarchy, past: pd.DataFrame) -> Job:
    """The job whose history is `past`, before it has any forecasts."""
    label = f"origin {past.index[-1]}".removesuffix(" 00:00:00")
    return Job("value", past.index[-1], hierarchy, past, None, pd.DataFrame(), label=label)


def supplied(job: Job, horizon: int, fitted: Any, forecasts: Any, multi_step: Any = None) -> Job:
    """The job with the user's forecasts. The series come first among their columns, and some may have none."""
    if is_by_model(forecasts):
        return _supplied_by_model(job, horizon, {} if fitted is None else fitted, forecasts, multi_step or {})
    names = job.hierarchy.names
    what = f"forecasts at {job.label}"
    table = as_table(forecasts, what, None, gaps=True)
    labels = pd.Index(table.columns or [*names, *map(str, range(len(names), table.values.shape[1]))])
    others = labels.difference(names, sort=False).tolist()
    table = as_table(forecasts, what, names + others if others else [each for each in names if each in labels], True)
    if len(table.values) < horizon:
        raise DataError(f"The {what} cover {len(table.values)} periods, and the horizon is {horizon}.")
    base = pd.DataFrame(table.values[table.time_order()][:horizon], columns=table.columns or labels)
    job = replace(job, base=as_table(base if others else base.dropna(axis=1, how="all"), what, None).frame())
    is_from_cutoffs = has_horizons(fitted)
    by_horizon = fitted if is_from_cutoffs else multi_step
    if by_horizon is not None:
        tables = [_aligned(each, job, others) for each in tables_by_horizon(by_horizon)]
        job = replace(job, fitted=tables[0], multi_step=dict(enumerate(tables, 1)), is_from_cutoffs=is_from_cutoffs)
    return job if is_from_cutoffs or fitted is None else replace(job, fitted=_aligned(fitted, job, others))


def _supplied_by_model(job: Job, horizon: int, fitted: Any, forecasts: Any, multi_step: Any) -> Job:
    if not isinstance(fitted, Mapping) or (fitted.keys() | multi_step.keys()) - forecasts.keys():
        raise DataError(f"At {job.label}, the past forecasts must be named as the forecasts are: {listing(forecasts)}.")
    return combined_job(
        {
            model: supplied(job, horizon, fitted.get(model), own, multi_step.get(model))
            for model, own in forecasts.items()
        }
    )


def _aligned(fitted: Any, job: Job, others: list[str]) -> pd.DataFrame:
    """Fitted values row for row with the actuals: by label if they have the history's, or else up to the origin."""
    assert job.actual is not None
    index = job.actual.index
    inputs = job.hierarchy.names + others
    labels = labels_of(fitted)
    has_some_series = labels is not None and not others and set(labels) < set(inputs)
    table = as_table(fitted, f"fitted values at {job.label}", labels if has_some_series else inputs, gaps=True)
    if table.index is None or isinstance(table.index, pd.RangeIndex):
        count = min(len(table.values), len(index))
        table = Table(table.values[-count:], table.columns or inputs, index[-count:])
    elif not table.index.isin(index).any():
        raise DataError(f"The fitted values at {job.label} are for other periods: {listing(table.index)}.")
    return table.frame().reindex(index, columns=inputs)


def unreconciled(job: Job, missing: str | None) -> Job:
    """The job's own forecasts as bottom series, which `BottomUp` leaves as they are. So they too get intervals."""
    job = with_inputs(job, job.hierarchy.names)
    assert job.actual is not None
    names = list(job.base.columns)
    actual = History(job.hierarchy, job.actual.assign(**dict.fromkeys(job.new, 0.0)), missing=missing).actuals.frame()
    flat = Hierarchy.from_summing_matrix(sparse.eye_array(len(names)), names)
    return replace(job, hierarchy=flat, actual=actual[names], combines=False)


def placed(values: Array, columns: list[str], job: Job, names: list[str]) -> Array:
    """Values for all the `names`. A series that is not in the job has 0, and any other without a column NaN."""
    return by_name(np.asarray(values), columns, names, np.where(pd.Index(names).isin(job.hierarchy.names), np.nan, 0.0))


@dataclass(frozen=True, eq=False)
class Scoring:
    """How intervals and paths are made at one origin, and the actuals that followed it, horizon × m."""

    actual: Array
    levels: list[float]
    method: str
    paths: int
    seed: int

    def of(self, model: Reconciler, base: Values, bounds: Params, place: Callable[[Array], Array]) -> dict[str, Array]:
        """Conformal intervals have no paths, so the bootstrap's are scored beside them."""
        found = model.intervals(base, self.levels, self.method, paths=self.paths, seed=self.seed, **bounds)
        lower, upper = (place(np.array(list(ends.values()))) for ends in (found.lower, found.upper))
        method = "gaussian" if self.method == "gaussian" else "bootstrap"
        paths = place(model.sample(base, self.paths, method, seed=self.seed, **bounds))
        probabilities = scored_probabilities(self.levels)
        quantiles = [*lower[::-1], np.median(paths, axis=0), *upper]
        of_sums = np.quantile(paths.sum(axis=1), probabilities, axis=0)
        count = len(self.levels)
        return {
            "inside": _inside(lower, self.actual, upper),
            "sum_inside": _inside(of_sums[:count][::-1], self.actual.sum(axis=0), of_sums[-count:]),
            "pinball": np.array([pinball(*each, self.actual) for each in zip(quantiles, probabilities, strict=True)]),
            "crps": crps(paths, self.actual),
            "rps": rps(paths, self.actual),
            "energy": energy_score(paths, self.actual),
            "variogram": variogram_score(paths, self.actual),
        }


def _inside(lower: Array, actual: Array, upper: Array) -> Array:
    """1 where the interval holds the actual, 0 where it does not, and NaN where either is unknown."""
    return np.where(np.isnan(actual + lower), np.nan, (lower <= actual) & (actual <= upper))


def reconcile_at(
    job: Job, model: Reconciler | None, names: list[str], missing: str | None, bounds: Params, scoring: Scoring | None
) -> TaskResult:
    """The results for all the `names`, by the route that `reconcile_table` takes. Without a model, the base's own."""
    if model is None:
        fit = unreconciled(job, missing).fit(BottomUp(), "unknown", copy=False)
        bounds = {}
    else:
        fit = job.fit(model, missing, copy=False)
        bounds = bounds_within(bounds, names, job.hierarchy.names)
    base = job.base if job.combines and model is not None else job.base[fit.maps_[0].inputs].to_numpy()
    place = partial(placed, columns=fit.hierarchy_.names, job=job, names=names)
    arrays = {"forecasts": place(fit.reconcile(base, **bounds))}
    if scoring:
        arrays |= scoring.of(fit, base, bounds, place)
    tuned = [
        [step, name, _storable(value)] for step, each in enumerate(fit.maps_, 1) for name, value in each.params.items()
    ]
    return TaskResult(arrays, {"lam": fit.maps_[0].lam, "kept": len(fit.kept_), "gap": fit.report_.gap, "tuned": tuned})


def _storable(value: object) -> object:
    """A tuned value as JSON can hold it. A function goes by its name, and any other object by its repr."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str | None) else getattr(value, "__name__", repr(value))


def probe_of(job: Job, model: Reconciler | None, missing: str | None) -> Probe | None:
    """What a worker checks its reading of the model's statements by. None if the model has none."""
    options = model.get_params().values() if model else ()
    within = [part for value in options for part in (value if isinstance(value, list | tuple) else [value])]
    statements = [part.clone() for part in [model, *within] if isinstance(part, Prototype | Extended)]
    return partial(_probed, replace(job, multi_step=None), statements, missing) if statements else None


def _probed(job: Job, models: list[Any], missing: str | None) -> Array:
    """Each statement is built at λ = 1 and the first of any other values to try."""
    actual = History(job.hierarchy, job.actual, missing=missing).actuals.frame()
    found = []
    for model in models:
        own = for_model(job, model, None)
        first = {"lam": 1.0}
        for name, value in model.get_params().items():
            first |= first_choice(checked_choices(value)) if name.endswith("tune") else {}
        found.append(model.settled(first).problem(job.hierarchy, actual, own.fitted, base=own.base).probed())
    return np.concatenate(found)
