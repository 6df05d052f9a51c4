"""The calendar that some periods follow: each one's successor, their season, and those that they skip."""

from .calendar import localised
from .inference import calendar_of
from .periods import absent_periods, as_dates, following, preceding, require_regular, season_of, stray_period

__all__ = [
    "absent_periods",
    "as_dates",
    "calendar_of",
    "following",
    "localised",
    "preceding",
    "require_regular",
    "season_of",
    "stray_period",
]
