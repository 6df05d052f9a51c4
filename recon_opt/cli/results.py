"""One fit's rows of the command's output."""

import pandas as pd

from .. import Intervals, Reconciler
from ..errors import OptionError
from ..tables import Inputs, Job, result_table
from .planning import PlanningOptions


def result_rows(
    inputs: Inputs, job: Job, fit: Reconciler, planning: PlanningOptions
) -> tuple[pd.DataFrame, pd.DataFrame | Intervals]:
    """The rows, and the forecasts or intervals as the library gives them."""
    hierarchy = fit.hierarchy_
    levels = planning.levels()
    bounds = planning.bounds(hierarchy.names, job.base)
    if job.paths is not None:
        if levels:
            raise OptionError("--interval is for point forecasts, and this table holds sample paths. Leave it out.")
        paths = fit.reconcile_paths(job.paths, **bounds)
        mean = pd.DataFrame(paths.mean(axis=0), job.base.index, hierarchy.names)
        return result_table(inputs, job, {"base": job.paths, "reconciled": paths}), mean
    if levels is None:
        result = fit.reconcile(job.base, **bounds)
        restated = job.restated(fit, paths=planning.paths, seed=planning.seed, **bounds)
        columns = {"base": job.base, "reconciled": result} | {each.label: frame for each, frame in restated.items()}
    else:
        method = planning.interval_method or "gaussian"
        stated = job.uncertainty if method == "gaussian" else None
        result = fit.intervals(
            job.base, levels, method, paths=planning.paths, seed=planning.seed, uncertainty=stated, **bounds
        )
        columns = {"base": job.base, "reconciled": result.forecast}
        for level in levels:
            columns |= {f"lower_{level}": result.lower[level], f"upper_{level}": result.upper[level]}
    return result_table(inputs, job, columns), result


def path_rows(inputs: Inputs, job: Job, fit: Reconciler, planning: PlanningOptions) -> pd.DataFrame:
    if job.paths is not None:
        raise OptionError("--paths-output draws paths about point forecasts, and this table holds paths already.")
    bounds = planning.bounds(fit.hierarchy_.names, job.base)
    method = "gaussian" if planning.interval_method == "gaussian" else "bootstrap"
    stated = job.uncertainty if planning.interval_method in (None, "gaussian") else None
    paths = fit.sample(job.base, planning.paths, method, seed=planning.seed, uncertainty=stated, **bounds)
    return result_table(inputs, job, {"reconciled": paths})
