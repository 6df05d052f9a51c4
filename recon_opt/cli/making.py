"""Base forecasts for the command, from the history alone."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .. import Reconciler, forecast_base
from ..errors import DataError, OptionError
from ..tables import Inputs, Job, job_on_calendar
from ..workflow import for_model, job_of
from .options import BaseModels, CacheFolder, Scheduler, Season
from .terminal import progress_bar

_DAYS_IN = {"week": range(7, 8), "month": range(28, 32), "quarter": range(90, 93), "year": range(364, 367)}


@dataclass(frozen=True)
class MakingOptions:
    horizon: Annotated[
        int | None,
        typer.Option(help="Make base forecasts for this many periods from the history, in place of --forecasts."),
    ] = None
    base: BaseModels = None
    season: Season = None
    temporal: Annotated[
        str | None,
        typer.Option(
            help="Also reconcile sums over time: calendar periods such as week,month; lengths such as 3,12; or all."
        ),
    ] = None
    out_of_sample: Annotated[
        int | None,
        typer.Option(help="With --horizon, learn from out-of-sample forecasts of this many final periods. Slower."),
    ] = None
    cache: CacheFolder = None
    scheduler: Scheduler = None


def made_job(
    inputs: Inputs, model: Reconciler, making: MakingOptions, jobs: int | None, quiet: bool
) -> tuple[Job, str]:
    """The job, and a line that says how its base forecasts were made."""
    season = making.season or inputs.season
    models = making.base or "ets"
    horizon = making.horizon or 0
    hierarchy = inputs.hierarchy
    with progress_bar("Base forecasts", "series", quiet) as progress:
        running: dict[str, Any] = {"n_jobs": jobs or -1, "cache": making.cache, "scheduler": making.scheduler}
        if scales := _calendar_scales(making.temporal, inputs, season):
            if making.out_of_sample is not None:
                raise OptionError("--out-of-sample is not for calendar time scales. Leave one of them out.")
            job = job_on_calendar(inputs, horizon, scales, season, models=models, progress=progress, **running)
            return job, f"{models}, also for each calendar {' and '.join(scales)} (--temporal)"
        if making.temporal is not None:
            hierarchy = hierarchy.across_time(season, _orders(making.temporal, season), how=inputs.how)
        elif inputs.how != "sum":
            raise OptionError("--how is for several time scales. Add --temporal, or leave it out.")
        actual = inputs.actual
        assert actual is not None
        made = forecast_base(
            hierarchy,
            actual,
            horizon,
            models,
            season=season,
            missing=inputs.missing,
            out_of_sample=making.out_of_sample,
            progress=progress,
            **running,
        )
    if hierarchy.time is not None:
        actual = hierarchy.time.arrange(actual, missing=inputs.missing)
    line = f"{models}, with {f'a season of {season}' if season > 1 else 'no season'}"
    if season > 1 and made.season_use:
        uses = Counter(use for each in made.season_use.values() for use in each)
        line += ": the season is " + ", ".join(f"{use} for {count:,} series" for use, count in uses.most_common())
    return for_model(job_of(hierarchy, actual, made), model, inputs.notes), line


def _calendar_scales(temporal: str | None, inputs: Inputs, season: int) -> list[str]:
    """The calendar scales that were named, or that numbers of days stand for if they do not divide the season."""
    parts = [part.strip().lower().removesuffix("s") for part in (temporal or "").split(",") if part.strip()]
    if temporal == "all" or not parts:
        return []
    if not all(map(str.isdigit, parts)):
        if any(map(str.isdigit, parts)):
            raise OptionError(f"--temporal takes names such as week,month, or lengths such as 3,12, not {temporal!r}.")
        return parts
    lengths = [int(part) for part in parts if part != "1"]
    if inputs.calendar != "every day" or all(length and season % length == 0 for length in lengths):
        return []
    names = [name for length in lengths for name, days in _DAYS_IN.items() if length in days]
    return names if len(names) == len(lengths) else []


def _orders(temporal: str, season: int) -> list[int] | None:
    if season < 2:
        raise DataError("--temporal needs a season, and the periods show none. Give --season.")
    return None if temporal == "all" else [int(order) for order in temporal.split(",") if order.strip()]
