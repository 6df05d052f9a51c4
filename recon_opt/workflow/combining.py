"""Join several models' jobs into one, which makes one plan."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.forecasts import Forecasts, mean_by_series
from ..data.sources import past_side_by_side
from ..errors import DataError, listing
from .job import Job


def combined_job(jobs: Mapping[str, Job]) -> Job:
    """The first job, with every model's columns. As with base models that are pooled, their mean comes first."""
    first_model, first = next(iter(jobs.items()))
    for model, job in jobs.items():
        if len(others := job.base.index.symmetric_difference(first.base.index)):
            raise DataError(
                f"The models {first_model!r} and {model!r} must forecast the same periods, but only one of them has "
                f"{listing(others.astype(str))}. Add those, or leave them out of both."
            )
    names = first.hierarchy.names
    base = _with_means({model: job.base for model, job in jobs.items()}, names, least=1)
    assert base is not None
    tried = {model: job for model, job in jobs.items() if job.fitted is not None}

    def past(tables: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame | None:
        own = {model: table[jobs[model].base.columns] for model, table in tables.items() if table is not None}
        return _with_means(own, names)

    fitted = past({model: job.fitted for model, job in tried.items()})
    leads = min((len(job.multi_step or ()) for job in tried.values()), default=0)
    by_lead = {
        lead: past({model: (job.multi_step or {})[lead] for model, job in tried.items()})
        for lead in range(1, leads + 1)
    }
    multi_step = None
    if fitted is not None and by_lead and all(table is not None for table in by_lead.values()):
        multi_step = {lead: table.reindex_like(fitted) for lead, table in by_lead.items() if table is not None}
    return replace(
        first,
        base=base.dropna(axis=1, how="all"),
        fitted=fitted,
        multi_step=multi_step,
        is_from_cutoffs=all(job.is_from_cutoffs for job in tried.values()),
        combines=True,
    )


def _with_means(tables: Mapping[str, pd.DataFrame], names: list[str], least: int = 2) -> pd.DataFrame | None:
    """A column for each series, with the mean of the models' or NaN; and then those that have `least` values."""
    table = past_side_by_side(tables, names, least=least) if tables else None
    if table is None:
        return None
    means = mean_by_series(table.values, Forecasts.named(table.columns, names).series, len(names))
    frame = pd.DataFrame(np.hstack([means, table.values]), table.index, [*names, *table.columns])
    return frame.sort_index() if isinstance(frame.index, pd.DatetimeIndex) else frame
