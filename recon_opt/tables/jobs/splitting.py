"""Split the forecasts into jobs: one for each model and cutoff."""

from collections.abc import Iterator, Mapping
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
from ..series.located import Located, require_actuals
from ..series.panel import ModelColumn
from .past import fitted_are_the_actuals, fitted_model, with_known_past
from .spans import job_across_scales


def jobs_of(
    tables: Mapping[str, Located], actual: pd.DataFrame | None, missing: str | None, notes: Notes, every_series: bool
) -> Iterator[Job]:
    table = tables["forecasts"]
    panel = table.panel
    splitter = _Splitter(tables, actual, missing, notes, every_series)
    if panel.roles.orphans:
        warn(
            f"{table.source}: {listing(map(repr, panel.roles.orphans))} belong to no one model, and do not add up, so "
            "they are not reconciled. Name each like MODEL-lo-80, or choose the model with `value`.",
            UnusedColumnWarning,
        )
    models = panel.models
    for model in models:
        codes = np.zeros(len(model.entries), np.intp) if panel.cutoffs is None else panel.cutoffs.codes[model.entries]
        groups = np.split(model.entries[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
        for number, entries in enumerate(groups):
            labels = [f"model {model.name!r}"] if len(models) > 1 else []
            labels += [f"cutoff {panel.cutoffs.typed[number]}"] if panel.cutoffs else []
            cutoff = panel.cutoffs.index[number] if panel.cutoffs else None
            if len(entries):
                yield splitter.job(model._replace(chosen=entries), cutoff, ", ".join(labels))


@dataclass(frozen=True, eq=False)
class _Splitter:
    tables: Mapping[str, Located]
    actual: pd.DataFrame | None
    missing: str | None
    notes: Notes
    every_series: bool

    def job(self, model: ModelColumn, cutoff: Any, label: str) -> Job:
        table = self.tables["forecasts"]
        if table.panel.spans is not None:
            return replace(job_across_scales(self.tables, model, self.actual, self.missing, cutoff), label=label)
        grid = table.grid(model.column, model.entries)
        base = table.labelled(grid.values.mean(axis=0), grid.periods)
        is_forecast = self._forecast_series(base, np.asarray(np.isnan(grid.values).all(axis=(0, 1))), label)
        fitted, fault = fitted_model(self.tables, model.name)
        given = only_columns(base, base.columns[is_forecast])
        job = Job(model.name, cutoff, table.hierarchy, self.actual, None, given, label=label, is_from_cutoffs=True)
        job = with_known_past(job, self.tables, fitted)
        if fitted_are_the_actuals(job):
            fault = f"The fitted values of {model.name!r} in {self.tables['fitted'].source} only repeat the actuals."
        job = with_lifetimes(job, self._lifetimes(job), self.notes, table.source)
        job = replace(job, fitted_fault=fault, placement=_placement(model, grid.spots, table.hierarchy, job.hierarchy))
        if table.panel.paths is not None:
            return replace(job, paths=grid.values[..., is_forecast])
        return replace(job, stated=self._uncertainty(model, given.columns))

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
        lifetimes = lifetimes_of(replace(job, actual=None) if self.every_series else job)
        if lifetimes.is_new.any() and lifetimes.is_skipped.any() and job.hierarchy.keys is not None:
            raise self._misspelt(lifetimes)
        if self.missing is None and job.actual is not None:
            excused = None
            if lifetimes.is_retired.any() or lifetimes.is_new.any():
                excused = (after_last_actual(job.actual, job.hierarchy) & lifetimes.is_retired) | lifetimes.is_new
            require_actuals(self.tables, job.actual, job.hierarchy, excused)
        return lifetimes

    def _misspelt(self, lifetimes: Lifetimes) -> DataError:
        table = self.tables["forecasts"]
        is_new = np.isin(table.places, table.hierarchy.bottom[lifetimes.is_new])
        where = table.panel.where(int(np.argmax(is_new[table.panel.series])))
        skipped = listing(map(repr, bottom_names(table.hierarchy, lifetimes.is_skipped)))
        return DataError(
            f"{where}: unknown series {listing(describe_keys(table.panel.keys[is_new]))}, while there is no forecast "
            f"for {skipped}, which the history has to its end. If these are the same, spell them alike. If not, give "
            "each a forecast; for one that has ended, 0 and `fixed=[NAME]`."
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
