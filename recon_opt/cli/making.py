"""Base forecasts for the command, from the history alone."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from .. import Hierarchy, forecast_base
from ..core.reconciler import Reconciler
from ..errors import DataError, OptionError
from ..seasons import season_of
from ..tables.inputs import Inputs, Job
from .options import (
    BaseModels,
    Season,
)
from .terminal import progress_bar


@dataclass(frozen=True)
class MakingOptions:
    horizon: Annotated[int | None, typer.Option(help="Make base forecasts this far ahead, from the history.")] = None
    base: BaseModels = None
    season: Season = None
    temporal: Annotated[
        str | None, typer.Option(help="With --horizon, also reconcile sums over time: all, or lengths such as 3,12.")
    ] = None


def made_job(
    inputs: Inputs, model: Reconciler, making: MakingOptions, jobs: int | None, quiet: bool
) -> tuple[Hierarchy, Job]:
    """The hierarchy to reconcile on, and base forecasts for it."""
    hierarchy, actual = inputs.hierarchy, inputs.actual
    assert actual is not None
    season = making.season or season_of(actual.index)
    if making.temporal is not None:
        if season < 2:
            raise DataError("--temporal needs a season, and the periods show none. Give --season.")
        if making.temporal != "all" and not making.temporal.replace(",", "").isdigit():
            raise OptionError(f"--temporal must be all, or lengths such as 3,12, not {making.temporal!r}.")
        orders = None if making.temporal == "all" else [int(order) for order in making.temporal.split(",") if order]
        hierarchy = hierarchy.across_time(season, orders)
    with progress_bar("Base forecasts", "series", quiet) as progress:
        settings: dict[str, Any] = {
            "season": season,
            "missing": inputs.missing,
            "n_jobs": jobs or -1,
            "progress": progress,
        }
        made = forecast_base(hierarchy, actual, making.horizon or 0, making.base or "ets", **settings)
    if not quiet:
        print(f"{'base':<13}{making.base or 'ets'}, with {f'a season of {season}' if season > 1 else 'no season'}")
    pooled = model._any_regressors or (model._state is not None and len(model._state.inputs) > hierarchy.n_series)
    past, ahead = (made.pooled_fitted, made.pooled_forecasts) if pooled else (made.fitted, made.forecasts)
    if hierarchy.time is not None:
        actual = hierarchy.time.arrange(actual, missing=inputs.missing)
    return hierarchy, Job("value", None, actual, past, ahead)
