"""Split the forecasts into jobs: one for each model and cutoff."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, UnusedColumnWarning, listing, warn
from ..hierarchy import Hierarchy
from ..hierarchy.keys import describe_keys
from ..hierarchy.parts import bottom_names
from ..solvers.numerics.maps import Indices, Mask
from .actuals import require_actuals
from .companions import UNSTATED_LEVEL, Companion
from .job import Job
from .lifetimes import Lifetimes, after_last_actual, lifetimes_of, without_retired, without_sales_of
from .located import Located
from .notes import Notes
from .panel import Model
from .past import Past, are_the_actuals, fitted_model, past_of
from .placement import Placement
from .scales import job_across_scales


def jobs_of(
    tables: Mapping[str, Located], actual: pd.DataFrame | None, missing: str | None, notes: Notes, every_series: bool
) -> Iterator[Job]:
    table = tables["forecasts"]
    panel = table.panel
    splitter = _Splitter(tables, actual, missing, notes, every_series)
    if panel.roles.orphans:
        warn(
            f"{table.source}: {listing(map(repr, panel.roles.orphans))} belong to no one model, and do not add up, so "
            "they are not reconciled. Name each like MODEL-lo-80, or choose the model with --value.",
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

    def job(self, model: Model, cutoff: Any, label: str) -> Job:
        table = self.tables["forecasts"]
        if table.panel.spans is not None:
            return replace(job_across_scales(self.tables, model, self.actual, self.missing, cutoff), label=label)
        grid = table.grid(model.column, model.entries)
        base = table.labelled(grid.values.mean(axis=0), grid.periods)
        is_forecast = self._forecast_series(base, np.asarray(np.isnan(grid.values).all(axis=(0, 1))), label)
        fitted, fault = fitted_model(self.tables, model.name)
        past = past_of(self.tables, self.actual, fitted, cutoff, base.index[0])
        if are_the_actuals(past, self.tables):
            fault = f"The fitted values of {model.name!r} in {self.tables['fitted'].source} only repeat the actuals."
        hierarchy = table.hierarchy
        lifetimes = self._lifetimes(is_forecast, past)
        past = without_sales_of(hierarchy, lifetimes.is_new, past)
        if lifetimes.is_retired.any():
            hierarchy, past = without_retired(hierarchy, lifetimes.is_retired, past)
        given = base.columns[is_forecast]
        self._note_absent(hierarchy, given)
        paths = table.panel.paths
        return Job(
            model.name,
            cutoff,
            hierarchy,
            past.actual,
            _only(past.fitted, given),
            _only(base, given),
            multi_step=past.multi_step and {lead: _only(frame, given) for lead, frame in past.multi_step.items()},
            paths=None if paths is None else grid.values[..., is_forecast],
            placement=Placement.across_series(model, grid.spots, table.hierarchy.names, hierarchy.names),
            label=label,
            fitted_fault=fault,
            is_from_cutoffs=True,
            stated=self._stated(model, given) if paths is None else {},
            new=bottom_names(table.hierarchy, lifetimes.is_new),
        )

    def _forecast_series(self, base: pd.DataFrame, is_absent: Mask, label: str) -> Mask:
        """A series has a forecast for every period, or for none."""
        is_forecast = ~is_absent | self.every_series | is_absent.all()
        advice = f"add {f'these for {label}' if label else 'these'}, or leave their periods out for every series"
        self.tables["forecasts"].refuse_gaps(
            base.isna().to_numpy() & is_forecast, list(base.columns), base.index, advice
        )
        return is_forecast

    def _lifetimes(self, is_forecast: Mask, past: Past) -> Lifetimes:
        table = self.tables["forecasts"]
        hierarchy = table.hierarchy
        lifetimes = lifetimes_of(hierarchy, is_forecast, Past(None) if self.every_series else past)
        if lifetimes.is_new.any() and lifetimes.is_skipped.any() and hierarchy.keys is not None:
            raise self._misspelt(lifetimes)
        if self.missing is None and past.actual is not None:
            excused = None
            if lifetimes.is_retired.any() or lifetimes.is_new.any():
                excused = (after_last_actual(past.actual, hierarchy) & lifetimes.is_retired) | lifetimes.is_new
            require_actuals(self.tables, past.actual, hierarchy, excused)
        if retired := bottom_names(hierarchy, lifetimes.is_retired):
            self.notes.warn(
                f"{listing(map(repr, retired))} taken as retired, having no forecast and nothing in the last period "
                "(to keep one, give it a forecast)"
            )
        if new := bottom_names(hierarchy, lifetimes.is_new):
            self.notes.warn(
                f"{listing(map(repr, new))} taken as new, having no past errors. Where a method needs errors, it gets "
                "those of the series nearest in size (to set others, give it fitted values)"
            )
        return lifetimes

    def _note_absent(self, hierarchy: Hierarchy, given: "pd.Index[str]") -> None:
        """Whole levels are left out on purpose. Single series may have been lost."""
        names = pd.Index(hierarchy.names)
        is_absent = ~names.isin(given)
        if is_absent.any():
            are_levels = all(
                is_absent[level].all() or not is_absent[level].any() for level in hierarchy.levels.values()
            )
            say = self.notes.add if are_levels else self.notes.warn
            absent = listing(map(repr, names[is_absent]))
            say(f"{self.tables['forecasts'].source} has no forecast for {absent}. It is derived from the other series")

    def _misspelt(self, lifetimes: Lifetimes) -> DataError:
        table = self.tables["forecasts"]
        is_new = np.isin(table.places, table.hierarchy.bottom[lifetimes.is_new])
        where = table.panel.where(int(np.argmax(is_new[table.panel.series])))
        skipped = listing(map(repr, bottom_names(table.hierarchy, lifetimes.is_skipped)))
        return DataError(
            f"{where}: unknown series {listing(describe_keys(table.panel.keys[is_new]))}, while there is no forecast "
            f"for {skipped}, which the history has to its end. If these are the same, spell them alike. If not, give "
            "each a forecast; for one that has ended, 0 and --fixed NAME."
        )

    def _stated(self, model: Model, given: "pd.Index[str]") -> dict[Companion, pd.DataFrame]:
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
                stated[companion] = _only(table.frame(companion.column, model.entries), given)
            if companion.label in ("lower", "upper"):
                self.notes.add(
                    f"{companion.column!r} is an end of an {UNSTATED_LEVEL}% interval (for another, name it like "
                    "lower_95)"
                )
        return stated


def _only(frame: Any, columns: "pd.Index[str]") -> Any:
    return frame if frame is None or len(frame.columns) == len(columns) else frame[columns]
