"""Put dates into calendar periods, and tell which of those the dates cover."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..solvers.numerics.maps import Mask
from .options import FREQUENCIES
from .timeline import Times
from .times.spellings import read_label

_LABELS = {"day": "%Y-%m-%d", "week": "%Y-%m-%d", "month": "%Y-%m", "quarter": "%Y-Q%q", "year": "%Y"}
_USUAL_GAPS = 0.99  # the share of the gaps between dates that are not shutdowns


def calendar_periods(times: Times, frequency: str, source: str) -> pd.PeriodIndex:
    """The one that each distinct date falls in, by its local time."""
    dates: Any = times.index
    if frequency == "year" and pd.api.types.is_integer_dtype(dates) and 1000 <= dates[0] <= dates[-1] <= 9999:
        return pd.PeriodIndex([pd.Period(year=year, freq="Y") for year in dates])
    if not isinstance(dates, pd.DatetimeIndex) or not times.has_true_dates:
        raise DataError(
            f"{source} has periods like {times.typed[0]!r}, which are not dates, so they cannot be summed into "
            f"calendar {frequency}s. Give each period's date."
        )
    return dates.tz_localize(None).to_period(FREQUENCIES[frequency])


def in_periods(times: Times, frequency: str, source: str) -> Times:
    places, periods = pd.factorize(calendar_periods(times, frequency, source))
    assert isinstance(periods, pd.PeriodIndex)
    starts = pd.DatetimeIndex(periods.to_timestamp().as_unit("us"), freq=None)  # type: ignore[arg-type]
    texts = (starts if frequency == "week" else periods).strftime(_LABELS[frequency])
    index = pd.Index(periods.year, dtype=np.int64) if frequency == "year" else starts
    return Times(places[times.codes], index, [read_label(text, "plain")[0] for text in texts])


def covered(dates: "pd.Index[Any]", periods: pd.PeriodIndex) -> Mask:
    """For each date, whether its period is whole. The first or last is not, if more of it is empty than is usual."""
    if not isinstance(dates, pd.DatetimeIndex) or periods.is_unique:
        return np.ones(len(dates), bool)
    moments = dates.tz_localize(None)
    if periods.freqstr != "D":
        moments = moments.normalize()
    gaps = (moments[1:] - moments[:-1]).to_numpy()
    if not gaps.any():
        return np.ones(len(dates), bool)
    usual = np.quantile(gaps[gaps.astype(bool)], _USUAL_GAPS, method="higher")
    between_periods = gaps[periods[1:] != periods[:-1]]
    usual = max(usual, np.median(between_periods)) if len(between_periods) else usual
    starts_late = moments[0] - periods[0].start_time >= usual
    ends_early = (periods[-1] + 1).start_time - moments[-1] > usual
    return ~((starts_late & (periods == periods[0])) | (ends_early & (periods == periods[-1])))
