"""The options for bounds and intervals."""

from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd

from .. import Intervals
from ..errors import OptionError
from .options import option

_BOUND = "NUMBER for all series, SERIES=NUMBER for one, or SERIES=1,2,3 for one in each period. May be repeated."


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
        """As options of `reconcile`."""
        bounds: dict[str, Any] = {"nonnegative": True} if self.nonnegative else {}
        for side in ("lower", "upper"):
            if texts := getattr(self, side):
                bounds[side] = {}
                for name, _, value in sorted(
                    (text.rpartition("=") for text in texts), key=lambda parts: bool(parts[0])
                ):
                    bounds[side] |= dict.fromkeys([name] if name else names, _numbers(f"--{side}", value))
        if self.fixed:
            kept = [text for text in self.fixed if text in names or "=" not in text]
            pairs = (text.rpartition("=") for text in self.fixed if text not in kept)
            given: dict[str, Any] = {name: _numbers("--fixed", value) for name, _, value in pairs}
            if kept and given and base is None:
                raise OptionError("In a backtest, give every --fixed series a value, or none of them.")
            own = {name: base[name].to_numpy() if name in base else 0.0 for name in kept} if base is not None else {}
            bounds["fixed"] = own | given if given else kept
        return bounds


def _numbers(option: str, text: str) -> list[float]:
    try:
        if "nan" not in text.lower():
            return [float(part) for part in text.split(",")]
    except ValueError:
        pass
    raise OptionError(f"{option} needs numbers, and got {text!r}.")
