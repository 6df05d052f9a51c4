"""What a table may leave ambiguous."""

from dataclasses import dataclass

from ..errors import require_choice
from ..hierarchy.actuals import MISSING

DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class ReadOptions:
    """What a table may leave ambiguous. None means: work it out, or ask.

    Parameters
    ----------
    time, value, series, cutoff : str, optional
        The names of those columns.
    encoding, sheet : str, optional
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    missing : {"zero", "unknown"}, optional

    Examples
    --------
    >>> ReadOptions(decimal=",").decimal
    ','
    """

    time: str | None = None
    value: str | None = None
    series: str | None = None
    cutoff: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    missing: str | None = None

    def __post_init__(self) -> None:
        for option, choices in (("decimal", (".", ",")), ("date_order", DATE_ORDERS), ("missing", MISSING)):
            if getattr(self, option) is not None:
                require_choice(f"--{option.replace('_', '-')}", getattr(self, option), choices)
