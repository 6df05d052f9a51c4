"""Read the season and the calendar off the dates."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .errors import DataError, listing

_DAY = 86_400.0
# A step's length in seconds, and the steps in its usual cycle.
_CYCLES = [(7 * _DAY, 52), (14 * _DAY, 26), (30.44 * _DAY, 12), (60.9 * _DAY, 6), (91.3 * _DAY, 4), (182.6 * _DAY, 2)]


def season_of(index: "pd.Index[Any] | None") -> int:
    """The periods in a year, in a week for daily data, or in a day for finer data. 1 if the dates show none."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return 1
    step = float(np.median(np.diff(index.sort_values().to_numpy("datetime64[s]")).astype(float)))
    if 0 < step < 0.9 * _DAY:
        return round(_DAY / step) if _DAY % step == 0 else 1
    if abs(step / _DAY - 1) < 0.1:
        return index.dayofweek.nunique() if len(index) >= 14 else 7
    return next((season for length, season in _CYCLES if abs(step / length - 1) < 0.09), 1)


def following(index: "pd.Index[Any]", count: int) -> "pd.Index[Any]":
    """The next periods after an index that is in order. Where its labels have no pattern, the steps ahead."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1], periods=count * _ordinal_step(index) + 1)[:: _ordinal_step(index)][1:]
    if isinstance(index, pd.DatetimeIndex):
        return pd.date_range(index[-1], periods=count + 1, freq=_step(index))[1:]
    if pd.api.types.is_integer_dtype(index):
        step = int(np.diff(index).min()) if len(index) > 1 else 1
        return pd.Index(index[-1] + step * np.arange(1, count + 1))
    return pd.RangeIndex(1, count + 1)


def absent_periods(index: "pd.Index[Any] | None") -> "pd.Index[Any]":
    """The periods that an index in order skips."""
    if index is None or len(index) < 3:
        return pd.Index([])
    whole: pd.Index[Any] = index
    if isinstance(index, pd.PeriodIndex):
        whole = pd.period_range(index[0], index[-1])[:: _ordinal_step(index)]
    elif isinstance(index, pd.DatetimeIndex):
        whole = pd.date_range(index[0], index[-1], freq=_step(index))
    elif pd.api.types.is_integer_dtype(index) and np.diff(index).min() > 0:
        whole = pd.RangeIndex(index[0], index[-1], int(np.diff(index).min()))
    return whole.difference(index)


def require_regular(index: "pd.Index[Any] | None") -> None:
    if len(absent := absent_periods(index)):
        raise DataError(
            f"The history skips the periods {listing(absent.astype(str))}, so its season would slip. Add them, with "
            'NaN and missing="zero" or "unknown" if they have no values.'
        )


def _ordinal_step(index: pd.PeriodIndex) -> int:
    return max(min(((later - earlier).n for earlier, later in pairwise(index)), default=1), 1)


def _step(index: pd.DatetimeIndex) -> Any:
    """The calendar's step: whole months, working days, or a fixed length."""
    if len(index) < 2:
        raise DataError("One date shows no frequency. Give at least 2 periods.")
    months = int(np.diff(index.year * 12 + index.month).min())
    if months and index.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    if months and index.day.nunique() == 1:
        return pd.DateOffset(months=months)
    local = index.tz_localize(None)
    step = (local[1:] - local[:-1]).min()
    if step == pd.Timedelta(days=1) and len(index) >= 14 and index.dayofweek.nunique() < 7:
        return pd.offsets.CustomBusinessDay(weekmask=" ".join(index.day_name().str[:3].unique()))
    if step >= pd.Timedelta(days=1) and not step.seconds:
        return pd.DateOffset(days=step.days)
    return (index[1:] - index[:-1]).min()
