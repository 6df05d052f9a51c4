"""The calendar that some periods follow: each one's successor, their season, and those that they skip."""

from .calendar import localised
from .dates import calendar_of
from .periods import absent_periods, as_dates, following, require_regular, season_of

__all__ = ["absent_periods", "as_dates", "calendar_of", "following", "localised", "require_regular", "season_of"]
