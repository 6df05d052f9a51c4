"""One fit's rows of the command's output."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.reconciler import Reconciler
from ..errors import OptionError
from ..tables.inputs import Inputs, Job
from ..tables.outputs import entry_labels, future_labels, with_columns
from .planning import PlanningOptions


def result_rows(
    inputs: Inputs, job: Job, fit: Reconciler, planning: PlanningOptions
) -> tuple[pd.DataFrame, dict[str, Any], Any]:
    """The rows' labels, their columns of numbers, and the forecasts or intervals as the library gives them."""
    hierarchy, levels = fit._fitted.hierarchy, planning.levels()
    limits, names = planning.limits(hierarchy.names, job.base), hierarchy.names
    if job.entries is None:
        labels = future_labels(inputs, hierarchy, len(job.base))
    else:
        labels = entry_labels(inputs.panels["forecasts"], job.entries).set_axis(pd.Index(job.entries))
        labels = with_columns(labels, {"model": job.model}) if len(inputs.panels["forecasts"].models) > 1 else labels
    if job.paths is not None:
        if levels:
            raise OptionError("--interval is for point forecasts, and this table holds sample paths. Leave it out.")
        paths = fit.reconcile_paths(job.paths, **limits)
        return (
            labels,
            {"base": job.paths.ravel()[job.spots], "reconciled": paths.ravel()[job.spots]},
            paths.mean(axis=0),
        )
    if levels is None:
        result = fit.reconcile(job.base, **limits)
        frames = {"base": job.base, "reconciled": result}
    else:
        result = fit.intervals(
            job.base, levels, planning.interval_method or "gaussian", paths=planning.paths, seed=planning.seed, **limits
        )
        frames = {"base": job.base, "reconciled": result.forecast}
        for level in levels:
            frames |= {f"lower_{level}": result.lower[level], f"upper_{level}": result.upper[level]}
    spots = slice(None) if job.spots is None else job.spots
    return labels, {name: frame[names].to_numpy().ravel()[spots] for name, frame in frames.items()}, result


def path_rows(labels: pd.DataFrame, job: Job, fit: Reconciler, planning: PlanningOptions) -> pd.DataFrame:
    if job.paths is not None:
        raise OptionError("--paths-output draws paths about point forecasts, and this table holds paths already.")
    limits = planning.limits(fit._fitted.hierarchy.names, job.base)
    method = "gaussian" if planning.interval_method == "gaussian" else "bootstrap"
    paths = fit.sample(job.base, planning.paths, method, seed=planning.seed, **limits).reshape(planning.paths, -1)
    values = paths if job.spots is None else paths[:, job.spots]
    numbers = np.repeat(np.arange(1, len(paths) + 1), len(labels))
    return with_columns(
        labels.iloc[np.tile(np.arange(len(labels)), len(paths))], {"path": numbers, "reconciled": values.ravel()}
    )
