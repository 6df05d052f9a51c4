"""Make one job of all the models' forecasts, for each cutoff."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ...data.forecasts import Forecasts, column_name
from ...errors import DataError, listing
from ...workflow.combining import combined_job
from ...workflow.job import Job
from ..series.located import Located
from ..series.panel import Grid, ModelColumn
from .sources import Source, sources_in
from .splitting import Splitter, entries_by_cutoff

_COMBINED = "combined"


class Combiner(Splitter):
    def jobs(self) -> Iterator[Job]:
        """The results take the rows of the first table's first model."""
        sources = sources_in(self.tables, self.notes)
        for source in sources:
            self._require_point_forecasts(source.tables["forecasts"])
        by_cutoff = [entries_by_cutoff(source.tables["forecasts"].panel, source.model) for source in sources]
        if max(map(len, by_cutoff)) == 1:  # a table without cutoffs then takes the others'
            cutoffs = [cutoff for own in by_cutoff for cutoff in own if cutoff is not None]
            by_cutoff = [{cutoffs[0]: own[None]} if cutoffs and None in own else own for own in by_cutoff]
        for source, own in zip(sources, by_cutoff, strict=True):
            if own.keys() != by_cutoff[0].keys():
                raise DataError(
                    f"The models {sources[0].name!r} and {source.name!r} have forecasts from different cutoffs. To "
                    "combine them, give each the same."
                )
        for cutoff, (label, first) in by_cutoff[0].items():
            given = {
                source.name: self._of_source(source, own[cutoff][1], cutoff, label)
                for source, own in zip(sources, by_cutoff, strict=True)
            }
            job = combined_job({name: job for name, (job, _) in given.items()})
            job = self._placed(replace(job, model=_COMBINED, label=label), first, given[sources[0].name][1])
            for source in sources:
                _refuse_new_aggregates(job, source)
            yield job

    def _require_point_forecasts(self, table: Located) -> None:
        panel = table.panel
        if panel.spans is not None or panel.paths is not None:
            kind = "sample paths" if panel.spans is None else "several time scales"
            raise DataError(f"{table.source} holds {kind}, and `combine` takes point forecasts at one time scale.")
        if unused := [*(each.column for own in panel.roles.companions.values() for each in own), *panel.roles.orphans]:
            self.notes.add(
                f"{table.source}: left out {listing(map(repr, unused))}, as a combination's intervals come from its "
                "past errors (`combine`)"
            )

    def _of_source(self, source: Source, model: ModelColumn, cutoff: Any, label: str) -> tuple[Job, Grid]:
        label = ", ".join(filter(None, [f"model {source.name!r}", label]))
        job, grid = replace(self, tables=source.tables)._as_given(model, source.fitted, cutoff, label)  # noqa: SLF001
        if job.fitted_fault:
            self.notes.warn(f"{job.fitted_fault} So it counts as a model without a past")
            job = replace(job, fitted=None, multi_step=None, fitted_fault="")
        return job, grid


def _refuse_new_aggregates(job: Job, source: Source) -> None:
    """A misspelt region in one model's table would count as a new product, on top of the others' forecasts of it."""
    keys = job.hierarchy.keys
    if keys is None or not job.new:
        return
    ends_early = pd.Index(job.hierarchy.names)[keys.isna().any(axis=1)].intersection(job.new)
    models = Forecasts.named(list(job.base.columns), job.hierarchy.names).models
    for name in ends_early:
        forecast_by = {model for model in models if column_name(name, model) in job.base}
        if source.name in forecast_by and forecast_by != set(filter(None, models)):
            raise DataError(
                f"{source.tables['forecasts'].source}: unknown series {name!r}, which has no history and no parts. If "
                "it is misspelt, correct it. If it is new, give it a label in every key column."
            )
