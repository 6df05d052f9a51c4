"""Split the forecasts into jobs: one for each model and cutoff."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Indices, Mask, only_columns
from ...errors import DataError, Notes, UnusedColumnWarning, listing, warn
from ...hierarchy import Hierarchy
from ...hierarchy.keys import describe_keys
from ...hierarchy.parts import bottom_names
from ...workflow.job import Companion, Job, Placement
from ...workflow.lifetimes import Lifetimes, after_last_actual, lifetimes_of, with_lifetimes
from ..columns.companions import UNSTATED_LEVEL
from ..options import kind_of
from ..series.located import Located, require_actuals
from ..series.panel import Grid, ModelColumn, Panel
from .past import fitted_are_the_actuals, fitted_model, with_known_past
from .spans import job_across_scales


def jobs_of(
    tables: Mapping[str, Located],
    actual: pd.DataFrame | None,
    missing: str | None,
    notes: Notes,
    every_series: bool,
    ended: Collection[str],
) -> Iterator[Job]:
    table = tables["forecasts"]
    panel = table.panel
    splitter = Splitter(tables, actual, missing, notes, every_series, ended)
    if further := [each.source for role, each in tables.items() if role != kind_of(role)]:
        raise DataError(f"{further[0]} is a second table of its kind. To make one plan from them all, give `combine`.")
    if panel.roles.orphans:
        warn(
            f"{table.source}: {listing(map(repr, panel.roles.orphans))} belong to no one model, and do not add up, so "
            "they are not reconciled. Name each like MODEL-lo-80, or choose the model with `value`.",
            UnusedColumnWarning,
        )
    models = panel.models
    for model in models:
        for cutoff, (label, own) in entries_by_cutoff(panel, model).items():
            labels = [f"model {model.name!r}" if len(models) > 1 else "", label]
            yield splitter.job(own, cutoff, ", ".join(filter(None, labels)))


def entries_by_cutoff(panel: Panel, model: ModelColumn) -> dict[Any, tuple[str, ModelColumn]]:
    """The model's entries at each cutoff, with a label for messages. A table without cutoffs has the one key None."""
    if panel.cutoffs is None:
        return {None: ("", model._replace(chosen=model.entries))} if len(model.entries) else {}
    codes = panel.cutoffs.codes[model.entries]
    groups = np.split(model.entries[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    return {
        panel.cutoffs.index[number]: (f"cutoff {panel.cutoffs.typed[number]}", model._replace(chosen=entries))
        for number, entries in enumerate(groups)
        if len(entries)
    }


@dataclass(frozen=True, eq=False)
class Splitter:
    tables: Mapping[str, Located]
    actual: pd.DataFrame | None
    missing: str | None
    notes: Notes
    every_series: bool
    ended: Collection[str]  # bottom series that are known to have ended, if they have no forecast

    def job(self, model: ModelColumn, cutoff: Any, label: str) -> Job:
        table = self.tables["forecasts"]
        if table.panel.spans is not None:
            return replace(job_across_scales(self.tables, model, self.actual, self.missing, cutoff), label=label)
        fitted, fault = fitted_model(self.tables, model.name)
        job, grid = self._as_given(model, fitted, cutoff, label)
        job = self._placed(replace(job, fitted_fault=job.fitted_fault or fault), model, grid)
        if table.panel.paths is not None:
            return replace(job, paths=grid.values[..., pd.Index(table.hierarchy.names).isin(job.base.columns)])
        return replace(job, stated=self._uncertainty(model, job.base.columns))

    def _as_given(self, model: ModelColumn, fitted: ModelColumn | None, cutoff: Any, label: str) -> tuple[Job, Grid]:
        """The model's forecasts with their past, before new and retired series are looked for."""
        table = self.tables["forecasts"]
        grid = table.grid(model.column, model.entries)
        base = table.labelled(grid.values.mean(axis=0), grid.periods)
        is_forecast = self._forecast_series(base, np.asarray(np.isnan(grid.values).all(axis=(0, 1))), label)
        given = only_columns(base, base.columns[is_forecast])
        job = Job(model.name, cutoff, table.hierarchy, self.actual, None, given, label=label, is_from_cutoffs=True)
        job = with_known_past(job, self.tables, fitted)
        if fitted_are_the_actuals(job):
            fault = f"The fitted values of {model.name!r} in {self.tables['fitted'].source} only repeat the actuals."
            job = replace(job, fitted_fault=fault)
        return job, grid

    def _placed(self, job: Job, model: ModelColumn, grid: Grid) -> Job:
        table = self.tables["forecasts"]
        job = with_lifetimes(job, self._lifetimes(job), self.notes, table.source, self.ended)
        return replace(job, placement=_placement(model, grid.spots, table.hierarchy, job.hierarchy))

    def _forecast_series(self, base: pd.DataFrame, is_absent: Mask, label: str) -> Mask:
        """A series has a forecast for every period, or for none."""
        is_forecast = ~is_absent | self.every_series | is_absent.all()
        advice = f"add {f'these for {label}' if label else 'these'}, or leave their periods out for every series"
        self.tables["forecasts"].refuse_gaps(
            base.isna().to_numpy() & is_forecast, list(base.columns), base.index, advice
        )
        return is_forecast

    def _lifetimes(self, job: Job) -> Lifetimes:
        """The job's new and retired series, which alone may lack actuals."""
        lifetimes = lifetimes_of(replace(job, actual=None) if self.every_series else job, self.ended)
        if lifetimes.is_new.any() and lifetimes.is_skipped.any() and job.hierarchy.keys is not None:
            raise self._misspelt(lifetimes)
        if self.missing is None and job.actual is not None:
            excused = None
            if lifetimes.is_retired.any() or lifetimes.is_new.any():
                excused = (after_last_actual(job.actual, job.hierarchy) & lifetimes.is_retired) | lifetimes.is_new
            require_actuals(self.tables, job.actual, job.hierarchy, excused)
        return lifetimes

    def _misspelt(self, lifetimes: Lifetimes) -> DataError:
        new = self.tables["forecasts"].hierarchy.bottom[lifetimes.is_new]
        tables = [table for role, table in self.tables.items() if kind_of(role) == "forecasts"]
        table = max(tables, key=lambda each: bool(np.isin(each.places, new).any()))
        is_new = np.isin(table.places, new)
        where = table.panel.where(int(np.argmax(is_new[table.panel.series])))
        skipped = listing(map(repr, bottom_names(table.hierarchy, lifetimes.is_skipped)))
        return DataError(
            f"{where}: unknown series {listing(describe_keys(table.panel.keys[is_new]))}, while there is no forecast "
            f"for {skipped}, which the history has to its end. If these are the same, spell them alike. If not, give "
            "each a forecast; or mark one as ended, in `overrides`."
        )

    def _uncertainty(self, model: ModelColumn, given: "pd.Index[str]") -> dict[Companion, pd.DataFrame]:
        table = self.tables["forecasts"]
        panel = table.panel
        stated = {}
        forecast: Indices = model.entries[~np.isnan(panel.values(model.column)[model.entries])]
        for companion in panel.roles.companions.get(model.column, []):
            if len(blanks := forecast[np.isnan(panel.values(companion.column)[forecast])]):
                warn(
                    f"{panel.where(blanks[0])} has no value for {companion.column!r}, so that column is not "
                    "reconciled, and is left empty. Give it for every series.",
                    UnusedColumnWarning,
                )
            else:
                stated[companion] = only_columns(table.frame(companion.column, model.entries), given)
            if companion.label in ("lower", "upper"):
                self.notes.add(
                    f"{companion.column!r} is an end of an {UNSTATED_LEVEL}% interval (for another, name it like "
                    "lower_95)"
                )
        return stated


def _placement(model: ModelColumn, spots: Indices, whole: Hierarchy, wanted: Hierarchy) -> Placement:
    """Every series of the `wanted` hierarchy gets a row, if the table has none for it."""
    names = whole.names
    moments, series = np.divmod(spots, len(names))
    lacking = np.flatnonzero(pd.Index(names).isin(wanted.names) & (np.bincount(series, minlength=len(names)) == 0))
    moments, first = np.unique(moments, return_index=True) if len(lacking) else (lacking, lacking)
    added_spots = np.add.outer(lacking, moments * len(names)).ravel()
    templates = np.tile(model.entries[first], len(lacking))
    return Placement(model.column, names, model.entries, spots, templates, np.repeat(lacking, len(first)), added_spots)
