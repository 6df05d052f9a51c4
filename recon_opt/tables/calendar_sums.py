"""Base forecasts of the history's periods, and of the calendar weeks, months, quarters or years that they sum to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendars import following, require_regular
from ..data.base_forecasts import forecast_base
from ..data.history import History
from ..errors import DataError, require_choice
from ..hierarchy import Hierarchy
from ..hierarchy.spans import Spans
from ..incomplete.scales import Scales
from ..options import require_horizon
from ..solvers.numerics.maps import Array, Indices
from .frequency import calendar_periods, covered
from .inputs import Inputs
from .job import Job
from .options import FREQUENCIES


class _Scale(NamedTuple):
    starts: Indices  # of its periods ahead, counted in the history's periods
    lengths: Indices
    forecasts: Array  # periods × series
    errors: Array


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
    hierarchy = inputs.hierarchy
    history = inputs.panels["history"]
    calendar_periods(history.times, "month", history.cells.source)  # refuses periods that are not dates
    actual = History(hierarchy, inputs.actual, missing=inputs.missing).actuals.frame()
    require_regular(actual.index)
    options = options | {"missing": "unknown"}
    longest_first = [name for name in reversed(FREQUENCIES) if name in scales]
    made = [_summed_scale(hierarchy, actual, horizon, name, options) for name in longest_first]
    steps = max(horizon, *(int(each.starts[-1] + each.lengths[-1]) for each in made))
    single = forecast_base(hierarchy, actual, steps, season=season, **options)
    made.append(
        _Scale(
            np.arange(steps), np.ones(steps, np.intp), single.forecasts.to_numpy(), (actual - single.fitted).to_numpy()
        )
    )
    numbers = np.repeat(np.arange(len(made)), [len(each.starts) for each in made])
    spans = Spans(
        np.concatenate([each.starts for each in made]), np.concatenate([each.lengths for each in made]), numbers
    )
    joint = spans.across(hierarchy)
    base = pd.DataFrame([np.vstack([each.forecasts for each in made]).T.ravel()], columns=joint.names)
    return Job("value", None, joint, None, None, base, scales=Scales(hierarchy, spans, [each.errors for each in made]))


def _summed_scale(
    hierarchy: Hierarchy, actual: pd.DataFrame, horizon: int, scale: str, options: dict[str, Any]
) -> _Scale:
    """The model forecasts each period's mean, so that a short month does not look like a fall."""
    dates: Any = actual.index
    past = dates.tz_localize(None).to_period(FREQUENCIES[scale])
    if past.is_unique:
        raise DataError(f"A {scale} is not longer than one period of the history. Choose longer time scales.")
    longest = int(past.value_counts().max())
    future: Any = following(dates, horizon + 3 * longest)
    ahead = future.tz_localize(None).to_period(FREQUENCIES[scale])
    is_under_way = ahead[0] == past[-1]
    is_whole = (past != ahead[0]) & ((past != past[0]) | covered(dates, past)[0])
    groups = actual[is_whole].groupby(past[is_whole])
    counts = groups.size().to_numpy()[:, None]
    if len(counts) < 2:
        raise DataError(
            f"The history covers fewer than 2 whole {scale}s, so they cannot be forecast. Leave {scale} out."
        )
    means = groups.mean().where(groups.count() == counts)
    _, starts, lengths = np.unique(pd.factorize(ahead)[0], return_index=True, return_counts=True)
    skipped = int(is_under_way)
    kept = slice(skipped, max(int(np.sum(starts < horizon)), skipped + 1))
    made = forecast_base(hierarchy, means, kept.stop, **options)
    forecasts = made.forecasts.to_numpy()[kept] * lengths[kept, None]
    return _Scale(starts[kept], lengths[kept], forecasts, (means - made.fitted).to_numpy() * counts)
