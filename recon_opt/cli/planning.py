"""The options for bounds and intervals."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from .. import Intervals
from ..errors import OptionError, ReadingWarning, warn
from .options import option

_BOUND = "NUMBER for all series, SERIES=NUMBER for one, or SERIES=1,2,3 for one in each period. May be repeated."
# As a number with commas between its thousands, or its lakhs.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?|[-+]?[1-9]\d?(?:,\d\d)+,\d{3}")


def _planning(text: str, *names: str) -> Any:
    return option("Bounds and intervals", text, *names)


@dataclass(frozen=True)
class PlanningOptions:
    nonnegative: Annotated[bool, _planning("Keep every forecast at zero or above.", "--nonnegative")] = False
    lower: Annotated[list[str] | None, _planning(f"A lower bound: {_BOUND}")] = None
    upper: Annotated[list[str] | None, _planning(f"An upper bound: {_BOUND}")] = None
    fixed: Annotated[
        list[str] | None,
        _planning("Hold a series at its base forecast (SERIES), or at a value (SERIES=NUMBER). May be repeated."),
    ] = None
    integer: Annotated[bool, _planning("Give whole numbers that add up.", "--integer")] = False
    interval: Annotated[
        str | None, _planning("Add prediction intervals at these levels, in percent, such as 80,95.")
    ] = None
    interval_method: Annotated[
        str | None, _planning("How to make the intervals: gaussian (default), bootstrap or conformal.")
    ] = None
    paths: Annotated[
        int, _planning("The number of sample paths, for intervals and scores that are simulated (default 500).")
    ] = 500
    seed: Annotated[int, _planning("The random seed for the sample paths (default 0).")] = 0

    def levels(self) -> list[float] | None:
        if self.interval is None and self.interval_method is not None:
            raise OptionError("--interval-method needs --interval, such as --interval 80,95.")
        if self.interval is None:
            return None
        return Intervals.checked_levels(_numbers("--interval", self.interval.replace("%", "")))

    def bounds(self, names: list[str], base: pd.DataFrame | None = None) -> dict[str, Any]:
        """The bounds and fixed values, as keyword arguments of `reconcile`."""
        bounds: dict[str, Any] = {name: True for name in ("nonnegative", "integer") if getattr(self, name)}
        for side in ("lower", "upper"):
            if texts := getattr(self, side):
                given = _by_series(f"--{side}", texts, base)
                for_all = given.pop("", None)
                bounds[side] = ({} if for_all is None else dict.fromkeys(names, for_all)) | given
        if self.fixed:
            kept = [text for text in self.fixed if text in names or "=" not in text]
            given = _by_series("--fixed", [text for text in self.fixed if text not in kept], base)
            if both := [name for name in kept if name in given]:
                raise OptionError(f"--fixed holds {both[0]!r} both at its base forecast and at a value. Leave one out.")
            if kept and given and base is None:
                raise OptionError("In a backtest, give every --fixed series a value, or none of them.")
            own = {name: _base_forecasts(name, base) for name in kept} if base is not None else {}
            own = {name: np.rint(values) for name, values in own.items()} if self.integer else own
            bounds["fixed"] = own | given if given else kept
        return bounds


def _base_forecasts(name: str, base: pd.DataFrame) -> Any:
    """In order of time. Across time scales a name stands for several columns. A series that has none gets 0."""
    if name in base:
        return base[name].to_numpy()
    scales = np.array([column.rpartition(".")[0] for column in base.columns])
    columns = scales == (name if name in scales else f"{name}@1")
    return base.loc[:, columns].to_numpy().ravel() if columns.any() else 0.0


def _by_series(option: str, texts: list[str], base: pd.DataFrame | None) -> dict[str, Any]:
    """Parse texts of the form SERIES=NUMBERS. Where no series is named, the key is empty."""
    found: dict[str, Any] = {}
    for name, _, value in (text.rpartition("=") for text in texts):
        numbers = _numbers(option, value)
        if _GROUPED.fullmatch(value):
            _require_list(option, value, numbers, base[name] if base is not None and name in base else None)
        if found.setdefault(name, numbers) != numbers:
            raise OptionError(f"{option} gives {repr(name) if name else 'all series'} two values. Leave one out.")
    return found


def _require_list(option: str, text: str, numbers: list[float], forecasts: "pd.Series[float] | None") -> None:
    """Refuse 1,200,500 as three numbers unless they are nearer to the series' forecasts than the one number is."""
    whole = text.replace(",", "")
    as_list = ",".join(f"{number:.1f}" for number in numbers)
    doubt = f"{option} got {text}, which may be one number or one for each period. Write {whole}, or {as_list}."
    if ",0" in text:
        raise OptionError(doubt)
    size = 0.0 if forecasts is None else float(forecasts.abs().mean())
    if not size > 0:
        warn(f"{doubt} It was taken as the latter.", ReadingWarning)
    elif abs(math.log(abs(float(whole)) / size)) < max(abs(math.log(abs(each) / size)) for each in numbers):
        raise OptionError(doubt)


def _numbers(option: str, text: str) -> list[float]:
    try:
        if "nan" not in text.lower():
            return [float(part) for part in text.split(",")]
    except ValueError:
        pass
    raise OptionError(f"{option} needs numbers, and got {text!r}.")
