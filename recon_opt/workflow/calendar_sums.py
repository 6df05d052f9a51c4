"""Base forecasts of the history's periods, and of the calendar weeks, months, quarters or years that they sum to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..calendars import following
from ..calendars.periods import FREQUENCIES, covered
from ..errors import DataError
from ..hierarchy import Hierarchy
from ..hierarchy.time_scales import Spans
from .base_forecasts import forecast_base
from .job import Job
from .scales import Scales


class _Scale(NamedTuple):
    starts: Indices  # of its periods ahead, counted in the history's periods
    lengths: Indices
    forecasts: Array  # periods × series
    errors: Array


def job_with_sums(
    hierarchy: Hierarchy,
    actual: pd.DataFrame,
    horizon: int,
    scales: Sequence[str],
    season: int | None,
    how: str,
    options: dict[str, Any],
) -> Job:
    """Make the job of `job_on_calendar`, from complete actuals on regular dates."""
    options = options | {"missing": "unknown"}
    longest_first = [name for name in reversed(FREQUENCIES) if name in scales]
    made = [_summed_scale(hierarchy, actual, horizon, name, how, options) for name in longest_first]
    steps = max(horizon, *(int(each.starts[-1] + each.lengths[-1]) for each in made))
    single = forecast_base(hierarchy, actual, steps, season=season, **options)
    made.append(
        _Scale(
            np.arange(steps), np.ones(steps, np.intp), single.forecasts.to_numpy(), (actual - single.fitted).to_numpy()
        )
    )
    numbers = np.repeat(np.arange(len(made)), [len(each.starts) for each in made])
    spans = Spans(
        np.concatenate([each.starts for each in made]),
        np.concatenate([each.lengths for each in made]),
        numbers,
        how=how,
    )
    joint = spans.across(hierarchy)
    base = pd.DataFrame([np.vstack([each.forecasts for each in made]).T.ravel()], columns=joint.names)
    return Job("value", None, joint, None, None, base, scales=Scales(hierarchy, spans, [each.errors for each in made]))


def _summed_scale(
    hierarchy: Hierarchy, actual: pd.DataFrame, horizon: int, scale: str, how: str, options: dict[str, Any]
) -> _Scale:
    """The model forecasts a sum's mean, so that a short month does not look like a fall."""
    dates: Any = actual.index
    past = dates.tz_localize(None).to_period(FREQUENCIES[scale])
    if past.is_unique:
        raise DataError(f"A {scale} is not longer than one period of the history. Choose longer time scales.")
    longest = int(past.value_counts().max())
    future: Any = following(dates, horizon + 3 * longest)
    ahead = future.tz_localize(None).to_period(FREQUENCIES[scale])
    is_under_way = ahead[0] == past[-1]
    is_whole = (past != ahead[0]) & ((past != past[0]) | covered(dates, past)[0])
    counts = np.bincount(pd.factorize(past[is_whole])[0])
    if len(counts) < 2:
        raise DataError(
            f"The history covers fewer than 2 whole {scale}s, so they cannot be forecast. Leave {scale} out."
        )
    aggregation = Spans.in_sequence(counts, how).matrix
    weights = aggregation.sum(axis=1)[:, None]
    means = pd.DataFrame(aggregation @ actual[is_whole].to_numpy() / weights, past[is_whole].unique(), actual.columns)
    _, starts, lengths = np.unique(pd.factorize(ahead)[0], return_index=True, return_counts=True)
    skipped = int(is_under_way)
    kept = slice(skipped, max(int(np.sum(starts < horizon)), skipped + 1))
    made = forecast_base(hierarchy, means, kept.stop, **options)
    forecasts = made.forecasts.to_numpy()[kept] * Spans.in_sequence(lengths[kept], how).matrix.sum(axis=1)[:, None]
    return _Scale(starts[kept], lengths[kept], forecasts, (means - made.fitted).to_numpy() * weights)
