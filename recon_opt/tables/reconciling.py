"""The two calls that join the tables to the workflow. Nothing else in this folder fits a model."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec

import pandas as pd

from ..calendars.periods import FREQUENCIES, require_regular
from ..data.history import History
from ..errors import require_choice
from ..options import require_flag, require_horizon
from ..planning.bounds import Bounds
from ..reconcilers.base.reconciler import Reconciler, require_reconciler
from ..workflow.calendar_sums import job_with_sums
from ..workflow.job import Job
from .inputs import Inputs, read_inputs
from .options import ReadOptions
from .output.as_given import Results
from .output.long import result_table
from .series.frequency import calendar_periods

Arguments = ParamSpec("Arguments")


def _taking_model_twice(function: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Let `model` name both the first argument and, as on the command line, the column of models."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if arguments and "model" in options:
            options["model_column"] = options.pop("model")
        return function(*arguments, **options)

    return call


@_taking_model_twice
def reconcile_table(
    model: Reconciler, structure: Any, forecasts: Any, history: Any = None, fitted: Any = None, **options: Any
) -> Any:
    """Reconcile the forecasts in a table. Each model's column and each cutoff is reconciled on its own past.

    Parameters
    ----------
    model : Reconciler
        It is copied, and left unfitted.
    structure : str, Hierarchy or table
        Key columns such as "state/zone * purpose", a hierarchy, a parent–child table or a summing matrix.
    forecasts : data frame or path
        pandas or polars; long, with a row for each series and period, or wide. A model's variances, interval ends or
        quantiles, in columns such as "ets-lo-80", are reconciled with it.
    history, fitted : data frame or path, optional
        The actuals and the past forecasts. `fitted` may hold both, with the actuals as "y". With a column of cutoffs,
        it gives each horizon a history of its own.
    **options
        `reconcile`'s bounds, such as `nonnegative` and `integer`; `overrides`, a table of values, percentages, floors,
        caps and ended products; `paths` and `seed`, as in `intervals`; and the fields of
        `tables.ReadOptions`. Where the reconciler is given by keyword, the field `model` is `model_column`. With
        `combine=True` all the models make one plan, and `forecasts` and `fitted` may each be a list of tables.

    Returns
    -------
    data frame
        The `forecasts` table with its values reconciled, in the layout and the kind of frame that it came in. Series
        that had no forecast are added. A pandas frame's `attrs["notes"]` has what the reader decided. A
        combination is a long pandas frame, as the command writes it.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> reconcile_table(MinT("ols"), "city", table).sales.round(9).tolist()
    [11.0, 5.0, 6.0]
    """
    require_reconciler(model, "The first argument")
    options["model"] = options.pop("model_column", None)
    reading = ReadOptions(**{each.name: options.pop(each.name) for each in fields(ReadOptions) if each.name in options})
    drawing = {name: options.pop(name) for name in ("paths", "seed") if name in options}
    combine = require_flag("combine", options.pop("combine", False))
    inputs = read_inputs(
        structure, forecasts, history, fitted, reading, overrides=options.pop("overrides", None), model=model
    )
    Bounds.of(options)
    if combine:
        return _combined_table(model, inputs, options)
    results = Results(inputs.panels["forecasts"], inputs.hierarchy)
    for job in inputs.jobs():
        assert job.placement is not None
        with job.naming():
            fit = job.fit(model, inputs.missing, copy=False)
            bounds = inputs.bounds_for(job, fit, options)
            if job.paths is None:
                reconciled = fit.reconcile(job.base, **bounds)
            else:
                reconciled = fit.reconcile_paths(job.paths, periods=job.base.index, **bounds)
            results.put(job.placement, job.placement.column, job.placed(reconciled))
            for companion, frame in job.restated(fit, **bounds, **drawing).items():
                results.put(job.placement, companion.column, job.placed(frame))
    table = results.like(forecasts)
    if isinstance(table, pd.DataFrame) and inputs.notes:
        table.attrs["notes"] = list(inputs.notes)
    return table


def _combined_table(model: Reconciler, inputs: Inputs, options: dict[str, Any]) -> pd.DataFrame:
    tables = []
    for job in inputs.jobs(combine=True):
        with job.naming():
            fit = job.fit(model, inputs.missing, copy=False)
            reconciled = fit.reconcile(job.base, **inputs.bounds_for(job, fit, options))
            tables.append(result_table(inputs, job, {"base": job.base, "reconciled": reconciled}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["notes"] = list(inputs.notes)
    return table


def job_on_calendar(
    inputs: Inputs, horizon: int, scales: Sequence[str], season: int | None = None, **options: Any
) -> Job:
    """Make base forecasts at several of the calendar's time scales, to be reconciled together.

    Each calendar period that starts within the horizon, or else the next, is forecast to its end. One that is under
    way when the history ends is not.

    Parameters
    ----------
    inputs : Inputs
        With a dated history.
    horizon : int
        In the history's periods.
    scales : list of {"day", "week", "month", "quarter", "year"}
    season : int, optional
        Of the history's own periods.
    **options
        `models`, `n_jobs`, `progress`, `cache` and `scheduler`, as in `forecast_base`.

    Returns
    -------
    Job

    Examples
    --------
    >>> table = pd.DataFrame({"day": pd.date_range("2024-01-01", "2024-03-31"), "A": 1.0, "B": 2.0})
    >>> inputs = read_inputs("shop", None, table, None, ReadOptions())
    >>> job_on_calendar(inputs, 30, ["month"], models="seasonal_naive").base["Total@30.1"].item()
    90.0
    """
    for scale in scales:
        require_choice("time scale", scale, FREQUENCIES)
    horizon = require_horizon(horizon)
    history = inputs.panels["history"]
    calendar_periods(history.times, "month", history.cells.source)  # refuses periods that are not dates
    actual = History(inputs.hierarchy, inputs.actual, missing=inputs.missing).actuals.frame()
    require_regular(actual.index)
    return job_with_sums(inputs.hierarchy, actual, horizon, scales, season, inputs.how, options)
