"""Read a table of overrides, and place its rows among a job's forecasts. docs/overrides.md describes the table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Array, Indices
from ...errors import DataError, FileError, Notes
from ...hierarchy import Hierarchy
from ...hierarchy.parts import bottom_names
from ...hierarchy.totals.labels import folded
from ...planning.overrides import Override
from ..files.cells import Column
from ..files.numbers import parse_numbers
from ..options import ReadOptions
from ..series.panel import Panel
from .rows import Rows
from .timeline import Timeline

_KINDS = {
    "value": ("value", "set", "fixed", "fix", "override", "amount", "budget"),
    "percent": ("percent", "percentage", "pct", "%", "uplift", "change %", "% change"),
    "floor": ("floor", "min", "minimum", "lower", "at least"),
    "cap": ("cap", "max", "maximum", "upper", "ceiling", "at most"),
    "ended": ("ended", "discontinued", "delisted", "retired"),
}
_KIND_OF_WORD = {word: kind for kind, words in _KINDS.items() for word in words} | {"end": "ended"}
_KIND_COLUMNS = ("kind", "type", "action", "rule")
_YES = {"yes", "y", "true", "1", "x", "ended"}
_NO = {"", "no", "n", "false", "0"}


class _Rule(NamedTuple):
    row: int
    kind: str
    series: Indices  # in the tables' hierarchy. Only what has ended may be several
    amount: float = 0.0
    is_percent: bool = False
    is_for_each: bool = False


@dataclass(frozen=True, eq=False)
class OverrideTable:
    rows: Rows
    hierarchy: Hierarchy
    rules: list[_Rule]

    @classmethod
    def read(
        cls, source: Any, hierarchy: Hierarchy, main: Panel, options: ReadOptions, notes: Notes
    ) -> "OverrideTable":
        rows = Rows(source, "overrides", [*_KIND_OF_WORD, *_KIND_COLUMNS], hierarchy, main, options)
        return cls(rows, hierarchy, _Reader(rows, main, options, notes).rules())

    @property
    def ended(self) -> list[str]:
        """The bottom series that it marks as ended."""
        marked = [series for rule in self.rules if rule.kind == "ended" for series in rule.series]
        return _parts_of(self.hierarchy, np.array(marked)) if marked else []

    def placed(
        self, timeline: Timeline, actual: Callable[[], pd.DataFrame | None], plan: Callable[[], Array], notes: Notes
    ) -> list[Override]:
        """`actual` gives the history of every series, and `plan` the job's forecasts without overrides."""
        placer = _Placer(self.rows, self.hierarchy, timeline, actual, plan, notes)
        return [override for rule in self.rules for override in placer.overrides(rule)]


def _parts_of(hierarchy: Hierarchy, series: Indices) -> list[str]:
    """The bottom series under any of those."""
    return bottom_names(hierarchy, abs(hierarchy.S[series]).sum(axis=0) > 0)


class _Reader:
    """Each kind has a column of its own; or a column names each row's kind, and another has its number."""

    def __init__(self, rows: Rows, main: Panel, options: ReadOptions, notes: Notes) -> None:
        self._rows = rows
        self._notes = notes
        self._kind_column = rows.take(_KIND_COLUMNS)
        self._columns = {kind: rows.take(words) for kind, words in _KINDS.items()}
        self._columns["value"] = self._columns["value"] or rows.take([*main.value_columns, "reconciled"])
        self._each_column = rows.take(("each", "each period", "each_period"))
        rows.refuse_others("value, percent, floor, cap, ended and each")
        if not (self._kind_column or any(self._columns.values())):
            raise FileError(f"{rows.cells.source} needs a column value, percent, floor, cap or ended.")
        self._numbers = self._parsed(options.decimal)

    def rules(self) -> list[_Rule]:
        rules = [rule for row in range(len(self._rows)) for rule in self._rules_of(row)]
        percents = [rule for rule in rules if rule.kind == "percent" and rule.amount]
        texts = [self._rows.text(column, rule.row) for rule in percents for column in self._numbers]
        if percents and all(abs(rule.amount) < 1 for rule in percents) and "%" not in "".join(texts):
            where = self._rows.cells.where(percents[0].row)
            amount = percents[0].amount
            self._notes.warn(f"{where}: {amount:g} taken as {amount:g}%. For {100 * amount:g}%, write {100 * amount:g}")
        return rules

    def _parsed(self, decimal: str | None) -> dict[str, Array]:
        """The numbers of each column, without any percent sign."""
        cells = self._rows.cells
        names = [column for kind, column in self._columns.items() if column and kind != "ended"]
        plain = {}
        for name in names:
            own = cells.columns[name]
            if any("%" in text for text in own.texts):
                plain[name] = Column(own.codes, [text.removesuffix("%") for text in own.texts])
        if not names:
            return {}
        return dict(
            zip(names, parse_numbers(replace(cells, columns=cells.columns | plain), names, decimal), strict=True)
        )

    def _rules_of(self, row: int) -> list[_Rule]:
        where = self._rows.cells.where(row)
        given = {
            kind: name for kind, name in self._columns.items() if name in self._numbers and self._rows.text(name, row)
        }
        has_ended = self._is_yes(self._columns["ended"], row)
        if word := self._rows.text(self._kind_column, row):
            if (kind := _KIND_OF_WORD.get(folded(word))) is None:
                raise DataError(f"{where}: {word!r} is no kind of override. Write value, percent, floor, cap or ended.")
            has_ended |= kind == "ended"
            if "value" in given and kind != "ended":
                given[kind] = given.pop("value")
        if has_ended and not any(self._numbers[str(name)][row] for name in given.values()):
            return [_Rule(row, "ended", self._rows.naming.series_of(row))]
        if has_ended or {"value", "percent"} <= given.keys():
            raise DataError(f"{where} has more than one of value, percent and ended. Keep one.")
        if not given and not self._rows.text(self._columns["ended"], row):
            raise DataError(f"{where} overrides nothing. Give it a value, percent, floor or cap, or remove it.")
        return [self._rule(row, kind, str(name)) for kind, name in given.items()]

    def _rule(self, row: int, kind: str, column: str) -> _Rule:
        text = self._rows.text(column, row)
        amount = float(self._numbers[column][row])
        where = self._rows.cells.where(row)
        if np.isnan(amount):
            raise DataError(f"{where}: {text!r} is not a number. Correct it.")
        if kind != "percent" and text.endswith("%") and text[0].isdigit():
            raise DataError(f"{where}: {text!r} may be a change or a share. Write a change with its sign, like +10%.")
        is_percent = kind == "percent" or text.endswith("%")
        is_for_each = self._is_yes(self._each_column, row) or not any(self._rows.labels(row))
        return _Rule(row, kind, np.array([self._rows.naming.one_series_of(row)]), amount, is_percent, is_for_each)

    def _is_yes(self, column: str | None, row: int) -> bool:
        word = folded(self._rows.text(column, row))
        if word not in _YES | _NO:
            raise DataError(
                f"{self._rows.cells.where(row)}: {column!r} must be yes or no, not {word!r}. A date goes under 'from'."
            )
        return word in _YES


@dataclass(frozen=True, eq=False)
class _Placer:
    rows: Rows
    hierarchy: Hierarchy  # of the tables. The job's may lack series that have retired
    timeline: Timeline
    actual: Callable[[], pd.DataFrame | None]
    plan: Callable[[], Array]
    notes: Notes

    def overrides(self, rule: _Rule) -> Iterator[Override]:
        timeline = self.timeline
        where = self.rows.cells.where(rule.row)
        start, stop = self.rows.periods(rule.row, timeline)
        if rule.kind == "ended":
            yield from self._ending(rule, where, start, stop)
            return
        name = self.hierarchy.names[rule.series[0]]
        if name not in timeline.series.names:
            raise DataError(f"{where}: {name!r} has ended, and has no forecast to override. Give it one.")
        periods = np.arange(max(start, timeline.first), min(stop, timeline.stop))
        is_sum = stop - start > 1 and not rule.is_for_each
        if is_sum and timeline.how != "sum":
            raise DataError(
                f"{where} is for a sum of periods, but `how` is {timeline.how!r}. Name one period, or add a column "
                "each that says yes."
            )
        if not len(periods) or (is_sum and not rule.is_percent and stop > timeline.stop):
            raise self._outside(rule.row, "reaches past" if len(periods) else "is none of")
        if not any(self.rows.labels(rule.row)) and len(periods) > 1:
            self.notes.add(f"{where} has no period, so it holds in each one. For their sum, give from and to")
        sold = self._sold(rule, name, start) if is_sum and start < timeline.first and not rule.is_percent else 0.0
        columns = timeline.columns[:, timeline.series.names.index(name)]
        for own in [periods] if is_sum or not rule.is_percent else np.split(periods, len(periods)):
            cells = timeline.steps[own - timeline.first], columns[own - timeline.first]
            amount = self.plan()[cells].sum() * (1 + rule.amount / 100) if rule.is_percent else rule.amount - sold
            lower = -np.inf if rule.kind == "cap" else amount
            upper = np.inf if rule.kind == "floor" else amount
            subject = f"{name!r} over {timeline.describe(own[0], own[-1] + 1)}"
            yield Override(where, subject, *cells, lower, upper, is_sum and len(own) > 1, is_rough=rule.is_percent)

    def _ending(self, rule: _Rule, where: str, start: int, stop: int) -> Iterator[Override]:
        """A product that ends in some period stays ended, unless the row also says until when."""
        timeline = self.timeline
        first, last = self.rows.labels(rule.row)
        if last and not first:
            start = stop  # its last period of sales
        if first == last or not first:
            stop = timeline.stop
        periods = np.arange(max(start, timeline.first), min(stop, timeline.stop)) - timeline.first
        parts = _parts_of(self.hierarchy, rule.series)
        series = np.flatnonzero(pd.Index(timeline.series.names).isin(parts))
        if not len(periods):
            self.notes.warn(f"{where} has no effect, as it is outside the forecasts' periods")
        elif len(series):
            steps = np.repeat(timeline.steps[periods], len(series))
            yield Override(
                where, "", steps, timeline.columns[np.ix_(periods, series)].ravel(), 0.0, 0.0, has_ended=True
            )

    def _sold(self, rule: _Rule, name: str, start: int) -> float:
        """The actuals of a range that has already begun, which count towards its sum."""
        timeline = self.timeline
        actual = self.actual()
        sales = None if actual is None else actual[name].reindex(timeline.index[start : timeline.first])
        if sales is None or sales.isna().any():
            raise self._outside(rule.row, "begins before", " Or give a history with the actuals of the earlier ones.")
        self.notes.add(
            f"{self.rows.cells.where(rule.row)}: the actuals of {timeline.describe(start, timeline.first)}, "
            f"{sales.sum():,.10g}, count towards its sum"
        )
        return float(sales.sum())

    def _outside(self, row: int, relation: str, advice: str = "") -> DataError:
        timeline = self.timeline
        typed = " to ".join(dict.fromkeys(filter(None, self.rows.labels(row))))
        return DataError(
            f"{self.rows.cells.where(row)}: {typed} {relation} the forecasts' periods, "
            f"{timeline.describe(timeline.first, timeline.stop)}. Correct it, or remove the row.{advice}"
        )
