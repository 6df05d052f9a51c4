"""What a table may leave ambiguous."""

from dataclasses import KW_ONLY, dataclass

from pandas.tseries.frequencies import to_offset

from ..calendars.periods import FREQUENCIES
from ..calendars.reading import CALENDARS_OF_LABELS
from ..errors import OptionError, require_choice
from ..hierarchy.actuals import MISSING
from ..hierarchy.time_scales import AGGREGATIONS
from ..hierarchy.totals.labels import Labels, TotalLabels, as_labels
from ..options import require_flag

DATE_ORDERS = ("dmy", "mdy", "ymd")
CALENDARS_OF_DATES = {"days": "D", "working-days": "B", "weeks": "7D"}  # as pandas' offsets


def kind_of(role: str) -> str:
    """A second table of forecasts has the role "forecasts 2", and is of the kind "forecasts". So with fitted values."""
    return role.partition(" ")[0]


@dataclass(frozen=True)
class ReadOptions:
    """What a table may leave ambiguous. None means: work it out, or ask.

    Parameters
    ----------
    time : str or list of str, optional
        The time column; or several that make the period together, such as "year,month".
    value, series, cutoff, model : str, optional
        The names of those columns.
    history_value, fitted_value, forecasts_value : str, optional
        The value column of that table alone.
    ignore : str or list of str, optional
        Columns to leave out.
    encoding, sheet : str, optional
        A text file's encoding, such as "cp1252"; and the sheet of a workbook.
    history_sheet, fitted_sheet, forecasts_sheet, structure_sheet : str, optional
        The sheet of that table alone.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in a date like 03/04/19.
    calendar : str, optional
        Such as "retail-weeks", "fiscal-years" or "working-days"; or one of pandas' frequencies.
    timezone : str, optional
        The time zone of the dates, such as "Europe/Berlin".
    missing : {"zero", "unknown"}, optional
        What a missing actual means. By default it is an error.
    sum : bool
        Add up rows with the same keys and period.
    frequency : {"day", "week", "month", "quarter", "year"}, optional
        Sum dates into these calendar periods.
    keep_partial : bool
        Keep a first or last such period that the dates cover only in part.
    total_label, not_total : str or list of str, optional
        Keys that mark an aggregate, as a blank does; and keys that do not, whatever they look like.
    fill_down : bool, optional
        Whether a blank key repeats the one above it, as in a pivot table.
    how : {"sum", "mean", "first", "last"}, optional
        With several time scales, what a longer period holds of its shorter ones. By default, their sum.

    Examples
    --------
    >>> ReadOptions(decimal=",").decimal
    ','
    """

    time: Labels = None
    value: str | None = None
    series: str | None = None
    cutoff: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    missing: str | None = None
    _: KW_ONLY
    model: str | None = None
    history_value: str | None = None
    fitted_value: str | None = None
    forecasts_value: str | None = None
    ignore: Labels = None
    calendar: str | None = None
    timezone: str | None = None
    sum: bool = False
    frequency: str | None = None
    keep_partial: bool = False
    total_label: Labels = None
    not_total: Labels = None
    fill_down: bool | None = None
    history_sheet: str | None = None
    fitted_sheet: str | None = None
    forecasts_sheet: str | None = None
    structure_sheet: str | None = None
    how: str | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": (".", ","), "date_order": DATE_ORDERS, "missing": MISSING, "frequency": FREQUENCIES}
        for option, allowed in (choices | {"how": AGGREGATIONS}).items():
            if getattr(self, option) is not None:
                require_choice(f"`{option}`", getattr(self, option), allowed)
        require_flag("sum", self.sum)
        if self.how not in (None, "sum") and self.frequency is not None:
            raise OptionError(f"`frequency` sums the dates, but `how` is {self.how!r}. Aggregate the table first.")
        if self.keep_partial and self.frequency is None:
            raise OptionError("`keep_partial` is for the periods of `frequency`. Give that too, or leave it out.")
        if self.calendar is not None and self.calendar not in CALENDARS_OF_LABELS:
            try:
                to_offset(self.date_step)
            except ValueError:
                require_choice(
                    "`calendar`", self.calendar, [*dict.fromkeys([*CALENDARS_OF_DATES, *CALENDARS_OF_LABELS])]
                )

    @property
    def date_step(self) -> str | None:
        """The frequency that `calendar` gives to dates, if it gives one."""
        if self.calendar in CALENDARS_OF_LABELS and self.calendar not in CALENDARS_OF_DATES:
            return None
        return CALENDARS_OF_DATES.get(self.calendar or "", self.calendar)

    @property
    def total_labels(self) -> TotalLabels:
        return TotalLabels(as_labels(self.total_label), as_labels(self.not_total))
