"""Say which bounds conflict, and which rows of the overrides set them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Table
from ..errors import ConflictError, listing
from ..solvers.bounds.rows import BoundsConflict
from ..solvers.problems import NearestFeasible
from .overrides import Joined, Override


class _Fault(NamedTuple):
    """One of the bounds that conflict."""

    column: int
    lower: float
    upper: float
    side: float

    @property
    def relation(self) -> str:
        if self.lower == self.upper:
            return f"= {self.lower:.10g}"
        limits = ("≥", self.lower), ("≤", self.upper)
        return " and ".join(f"{sign} {limit:.10g}" for sign, limit in limits if np.isfinite(limit))


class _Limit(NamedTuple):
    words: str
    rows: list[str]  # of the overrides that set it


@dataclass(frozen=True, eq=False)
class Conflicts:
    names: list[str]
    periods: Table
    overrides: Sequence[Override]
    is_whole: bool  # then the limits have been rounded inwards

    def in_period(self, problem: NearestFeasible, steps: Indices, conflict: BoundsConflict) -> ConflictError:
        """For a problem whose rows are those `steps`, of one path after another."""
        step = int(steps[conflict.row % len(steps)])
        limits = [self._limit(fault, step, fault.column) for fault in _faults(problem, conflict)]
        return self._error(f"In {self.periods.period(step)}, no", limits)

    def over_periods(self, problem: NearestFeasible, joined: Joined, conflict: BoundsConflict) -> ConflictError:
        cells = joined.adding.shape[1]
        sums = []
        singles = []
        for fault in _faults(problem, conflict):
            if fault.column >= cells:
                own = joined.sums[fault.column - cells]
                sums.append(_Limit(f"{own.subject} {fault.relation}", [own.where]))
            else:
                place, series = divmod(fault.column, len(self.names))
                step = int(joined.steps[place])
                singles.append(self._limit(fault, step, series, f" in {self.periods.label(step)}"))
        return self._error("No", sums + singles)

    def of_whole_numbers(self, step: int) -> ConflictError:
        rows = listing(dict.fromkeys(each.where for each in self.overrides if step in each.steps))
        return ConflictError(
            f"In {self.periods.period(step)}, no whole numbers were found that add up and meet the bounds"
            f"{f' and the overrides ({rows})' if rows else ''}, though fractions do. Relax them, or leave out "
            "`integer`."
        )

    def _limit(self, fault: _Fault, step: int, series: int, when: str = "") -> _Limit:
        slack = 1.0 if self.is_whole else 0.0
        rows = []
        for each in self.overrides:
            sets_lower = fault.side >= 0 and each.lower > -np.inf and each.lower >= fault.lower - slack
            sets_upper = fault.side <= 0 and each.upper < np.inf and each.upper <= fault.upper + slack
            if (sets_lower or sets_upper) and not each.is_sum and each.covers(step, series):
                rows.append(each.where)
        return _Limit(f"{self.names[series]!r}{when} {fault.relation}", list(dict.fromkeys(rows)))

    def _error(self, opening: str, limits: list[_Limit]) -> ConflictError:
        """Overrides come first. Only a few limits are spelled out, but the rows of the others are named too."""
        limits = sorted(limits, key=lambda limit: not limit.rows)
        text = listing([f"{words} ({'; '.join(rows)})" if rows else words for words, rows in limits])
        unnamed = [row for _, rows in limits for row in rows if f"{row})" not in text and f"{row};" not in text]
        text += f" ({'; '.join(dict.fromkeys(unnamed))})" if unnamed else ""
        if self.is_whole:
            advice = "These limits were rounded inwards. Relax one, or leave out `integer`."
            return ConflictError(f"{opening} coherent whole numbers meet all of: {text}. {advice}")
        return ConflictError(f"{opening} coherent forecasts meet all of: {text}. Relax one of these.")


def _faults(problem: NearestFeasible, conflict: BoundsConflict) -> list[_Fault]:
    lower, upper = (each[conflict.row, conflict.series] for each in (problem.lower, problem.upper))
    return list(map(_Fault, conflict.series.tolist(), lower, upper, conflict.sides))
