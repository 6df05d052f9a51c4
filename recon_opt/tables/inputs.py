"""The tables of one reconciliation, read and matched with each other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendars import absent_periods, season_of
from ..errors import DataError, FileError, UnusedColumnWarning, UnusedHistoryWarning, listing, warn
from ..hierarchy import Hierarchy
from ..hierarchy.structure import key_columns, parse_structure
from ..solvers.numerics.maps import Array, Indices
from .cells import folded
from .companions import Companion
from .cutoffs import known_entries, up_to
from .job import Job
from .options import ReadOptions
from .panel import Panel, read_panel
from .periods import is_monthly
from .structure import hierarchy_of, is_formula, locate, read_hierarchy


class _Past(NamedTuple):
    actual: pd.DataFrame | None
    fitted: pd.DataFrame | None = None
    multi_step: dict[int, pd.DataFrame] | None = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The tables of one reconciliation, with the hierarchy of their m series.

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> inputs.hierarchy.names
    ['Total', 'A', 'B']
    """

    hierarchy: Hierarchy
    panels: dict[str, Panel]  # by role: "history", "fitted", "forecasts"
    missing: str | None

    @cached_property
    def actual(self) -> pd.DataFrame | None:
        """The whole history, without the aggregates that it leaves out."""
        panel = self.panels.get("history") or self.panels.get("fitted")
        if panel is None or (column := _actual_column(panel, "history" in self.panels)) is None:
            return None
        if panel.paths is not None or (panel.cutoffs is not None and "history" in self.panels):
            raise DataError(f"{panel.cells.source} is the history, so it cannot have a column of cutoffs or paths.")
        entries = np.arange(len(panel.series))
        if panel.cutoffs is not None:
            entries = entries[~pd.DataFrame({"s": panel.series, "t": panel.times.codes}).duplicated()]
        grid, periods, _ = self._grid(panel, panel.values(column), entries)
        needed = ~np.isnan(grid[0]).all(axis=0)
        needed[self.hierarchy.bottom] = True
        if self.missing is None:
            parts = np.isin(np.arange(len(needed)), self.hierarchy.bottom)
            self._require(
                panel, np.isnan(grid) & parts, periods, "say which these are with --missing zero or --missing unknown"
            )
        frame = self._frame(panel, grid[0], periods)
        frame = frame if needed.all() else frame.loc[:, needed]
        return (
            frame.reindex(frame.index.union(absent))
            if self.missing and len(absent := absent_periods(frame.index))
            else frame
        )

    @property
    def season(self) -> int:
        """The periods in a cycle, from the history's dates. 1 if they show none."""
        return season_of(None if self.actual is None else self.actual.index)

    def jobs(self) -> Iterator[Job]:
        """One for each model and cutoff in the forecasts."""
        panel = self.panels["forecasts"]
        cutoffs = panel.cutoffs
        codes = np.zeros(len(panel.series), np.intp) if cutoffs is None else cutoffs.codes
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for model in panel.models:
            values = panel.values(model)
            companions = {each: panel.values(each.column) for each in panel.roles.companions.get(model, [])}
            column, fault = self._fitted_column(model)
            past = None if column is None else self.panels["fitted"].values(column)
            for number, entries in enumerate(groups):
                grid, periods, spots = self._grid(panel, values, entries)
                labels = [f"model {model!r}"] if len(panel.models) > 1 else []
                labels += [f"cutoff {cutoffs.typed[number]}"] if cutoffs else []
                which = f"these for {listing(labels)}" if labels else "these"
                advice = f"add {which}, or leave their periods out for every series"
                self._require(panel, np.isnan(grid), periods, advice)
                base = self._frame(panel, grid.mean(axis=0), periods)
                cutoff = cutoffs.periods[number] if cutoffs else None
                actual, fitted, multi_step = self._past(past, cutoff, base.index[0])
                paths = None if panel.paths is None else grid
                job = Job(model, cutoff, actual, fitted, base, paths, entries, spots, ", ".join(labels), fault)
                stated = self._stated(companions, entries) if paths is None else {}
                yield replace(job, multi_step=multi_step, is_from_cutoffs=True, stated=stated)

    def _stated(self, companions: dict[Companion, Array], entries: Indices) -> dict[Companion, pd.DataFrame]:
        panel = self.panels["forecasts"]
        stated = {}
        for companion, values in companions.items():
            if len(blanks := entries[np.isnan(values[entries])]):
                warn(
                    f"{panel.where(blanks[0])} has no value for {companion.column!r}, so that column is not "
                    "reconciled. Give it for every series.",
                    UnusedColumnWarning,
                )
            else:
                stated[companion] = self._entry_frame(panel, values, entries)
        return stated

    def _fitted_column(self, model: str) -> tuple[str | None, str]:
        """A lone model goes with a lone column of any name. Otherwise, or beside "y", names must match."""
        if (fitted := self.panels.get("fitted")) is None:
            return None, ""
        if len(fitted.models) == len(self.panels["forecasts"].models) == 1 and not fitted.roles.actual:
            return fitted.models[0], ""
        if (column := fitted.cells.find(model)) in fitted.models:
            return column, ""
        return (
            None,
            f"{fitted.cells.source} has no fitted values for the model {model!r}, only for {listing(fitted.models)}.",
        )

    def _past(self, values: Array | None, cutoff: Any, first: Any) -> _Past:
        actual = self.actual
        panel = self.panels.get("fitted")
        if actual is not None and cutoff is not None:
            actual = actual[up_to(actual.index, cutoff)]
        elif actual is not None and isinstance(actual.index, pd.DatetimeIndex) and isinstance(first, pd.Timestamp):
            actual = actual[actual.index < first] if actual.index[0] < first else actual
        entries, by_horizon = (np.zeros(0, np.intp), []) if panel is None else known_entries(panel, cutoff)
        if panel is None or values is None or not len(entries):
            return _Past(None if actual is None or actual.empty else actual)
        grid, periods, _ = self._grid(panel, values, entries)
        fitted = self._frame(panel, grid[0], periods)
        if actual is None or self.actual is None:
            return _Past(None, fitted)
        source = self.panels.get("history", panel).cells.source
        if len(extra := periods[~fitted.index.isin(self.actual.index)]):
            raise DataError(
                f"{panel.cells.source} has periods that {source} lacks: "
                f"{listing(panel.times.typed[i] for i in extra)}. "
                "Each fitted value needs its actual; check that the two files are the right ones."
            )
        fitted = fitted[fitted.index.isin(actual.index)]
        if cutoff is None and len(unused := actual.index.difference(fitted.index)):
            warn(
                f"{panel.cells.source} has no values for {listing(unused.astype(str))}, so a method that needs them "
                "learns "
                f"from the other {len(fitted)} periods of the history.",
                UnusedHistoryWarning,
            )
        if not len(fitted):
            return _Past(actual)
        tables = [self._entry_frame(panel, values, each).reindex(fitted.index) for each in by_horizon]
        return _Past(actual, fitted, dict(enumerate(tables, start=1)) or None)

    @cached_property
    def _places(self) -> dict[int, Indices]:
        return {id(panel): locate(panel, self.hierarchy) for panel in self.panels.values()}

    def _grid(self, panel: Panel, values: Array, entries: Indices) -> tuple[Array, Indices, Indices]:
        return panel.grid(values, entries, self._places[id(panel)], self.hierarchy.names)

    def _frame(self, panel: Panel, values: Array, periods: Indices) -> pd.DataFrame:
        return pd.DataFrame(values, panel.times.index[periods], self.hierarchy.names, copy=False)

    def _entry_frame(self, panel: Panel, values: Array, entries: Indices) -> pd.DataFrame:
        grid, periods, _ = self._grid(panel, values, entries)
        return self._frame(panel, grid[0], periods)

    def _require(self, panel: Panel, gaps: np.ndarray, periods: Indices, advice: str) -> None:
        if gaps.any():
            spots = np.argwhere(gaps.any(axis=0).T)
            pairs = (f"({self.hierarchy.names[i]}, {panel.times.typed[periods[t]]})" for i, t in spots)
            raise DataError(
                f"{panel.cells.source} has no value for {listing(pairs, len(spots))}. Missing is not zero: {advice}."
            )


def read_inputs(structure: Any, forecasts: Any, history: Any, fitted: Any, options: ReadOptions) -> Inputs:
    """Read the tables of one reconciliation, and match them with each other.

    Parameters
    ----------
    structure, forecasts, history, fitted
        As in `reconcile_table`. A table may be None.
    options : ReadOptions

    Returns
    -------
    Inputs

    Examples
    --------
    >>> table = pd.DataFrame({"city": [None, "A", "B"], "month": "2025-01", "sales": [12, 4, 5]})
    >>> inputs = read_inputs("city", table, None, None, ReadOptions())
    >>> [job.base.shape for job in inputs.jobs()]
    [(1, 3)]
    """
    if is_formula(structure):
        hierarchy = None
        keys = key_columns(parse_structure(structure))
    else:
        hierarchy = structure if isinstance(structure, Hierarchy) else read_hierarchy(structure, options)
        keys = [] if hierarchy.keys is None else list(hierarchy.keys.columns)
    known = set(map(folded, hierarchy.names)) if hierarchy else set()
    sources = {"history": history, "fitted": fitted, "forecasts": forecasts}
    panels = {
        role: read_panel(source, role, keys, options, known) for role, source in sources.items() if source is not None
    }
    for option in ("time", "value", "series", "cutoff"):
        if (name := getattr(options, option)) and not any(panel.cells.find(name) for panel in panels.values()):
            cells = list(panels.values())[-1].cells
            raise FileError(
                f"--{option} names {name!r}, but no file has that column. {cells.source} has: {listing(cells.columns)}."
            )
    times = [each for panel in panels.values() for each in (panel.times, panel.cutoffs) if each]
    if all(is_monthly(each.periods) for each in times):
        panels = {
            role: replace(
                panel, times=panel.times.at_month_starts(), cutoffs=panel.cutoffs and panel.cutoffs.at_month_starts()
            )
            for role, panel in panels.items()
        }
    hierarchy = hierarchy or hierarchy_of(panels.get("history") or list(panels.values())[-1], structure, keys)
    return Inputs(hierarchy, panels, options.missing)


def _actual_column(panel: Panel, is_history: bool) -> str | None:
    """Fitted values may bring their actuals along."""
    if not is_history or (panel.roles.actual and panel.is_long):
        return panel.roles.actual
    if len(panel.models) > 1:
        raise FileError(
            f"{panel.cells.source}: which of {listing(map(repr, panel.models))} is the value column? Give --value, "
            "or add a "
            "key column to the structure."
        )
    return panel.models[0]
