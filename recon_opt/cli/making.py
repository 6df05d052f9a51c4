"""Base forecasts for the command, from the history alone."""

from dataclasses import dataclass
from typing import Annotated

import typer

from .. import Hierarchy, Reconciler, forecast_base
from ..errors import DataError, OptionError
from ..tables import Inputs, Job
from .options import BaseModels, Season
from .terminal import progress_bar


@dataclass(frozen=True)
class MakingOptions:
    horizon: Annotated[int | None, typer.Option(help="Make base forecasts this far ahead, from the history.")] = None
    base: BaseModels = None
    season: Season = None
    temporal: Annotated[
        str | None, typer.Option(help="With --horizon, also reconcile sums over time: all, or lengths such as 3,12.")
    ] = None
    out_of_sample: Annotated[
        int | None, typer.Option(help="With --horizon, learn from true forecasts of this many final periods. Slower.")
    ] = None


def made_job(
    inputs: Inputs, model: Reconciler, making: MakingOptions, jobs: int | None, quiet: bool
) -> tuple[Hierarchy, Job]:
    """The hierarchy to reconcile on, and base forecasts for it."""
    hierarchy = inputs.hierarchy
    actual = inputs.actual
    assert actual is not None
    season = making.season or inputs.season
    if making.temporal is not None:
        if season < 2:
            raise DataError("--temporal needs a season, and the periods show none. Give --season.")
        if making.temporal != "all" and not making.temporal.replace(",", "").isdigit():
            raise OptionError(f"--temporal must be all, or lengths such as 3,12, not {making.temporal!r}.")
        orders = None if making.temporal == "all" else [int(order) for order in making.temporal.split(",") if order]
        hierarchy = hierarchy.across_time(season, orders)
    with progress_bar("Base forecasts", "series", quiet) as progress:
        horizon = making.horizon or 0
        models = making.base or "ets"
        made = forecast_base(
            hierarchy,
            actual,
            horizon,
            models,
            season=season,
            missing=inputs.missing,
            out_of_sample=making.out_of_sample,
            n_jobs=jobs or -1,
            progress=progress,
        )
    if not quiet:
        print(f"{'base':<13}{making.base or 'ets'}, with {f'a season of {season}' if season > 1 else 'no season'}")
    past = made.pooled_fitted if model.any_regressors else made.fitted
    ahead = made.pooled_forecasts if model.any_regressors else made.forecasts
    multi_step = made.pooled_multi_step if model.any_regressors else made.multi_step
    if hierarchy.time is not None:
        actual = hierarchy.time.arrange(actual, missing=inputs.missing)
    return hierarchy, Job("value", None, actual, past, ahead, multi_step=multi_step)
