"""Find the time zone behind some offsets from UTC."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from ...errors import OptionError

# Tried first, since many zones share their rules and these are the best known.
_COMMON = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def named_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise OptionError(f"Unknown --timezone {name!r}. Give a name such as Europe/Berlin or UTC.") from None


def zone_of(moments: Sequence[datetime]) -> tzinfo | None:
    """Their one offset; or a zone whose clocks change as theirs do; or None if there is no such zone."""
    ordered = sorted(moments)
    changes = [pair for pair in pairwise(ordered) if pair[0].utcoffset() != pair[1].utcoffset()]
    if not changes:
        return ordered[0].tzinfo
    telling = [ordered[0], ordered[-1], *(moment for pair in changes for moment in pair)]
    known = available_timezones()
    for name in (*filter(known.__contains__, _COMMON), *sorted(known)):
        zone = ZoneInfo(name)
        if all(moment.astimezone(zone).utcoffset() == moment.utcoffset() for moment in telling):
            return zone
    return None
