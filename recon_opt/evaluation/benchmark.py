"""Backtest methods beside the standard ones, over many data sets and base models."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .. import datasets, errors
from ..datasets import DataSet
from ..errors import (
    FailureWarning,
    OptionError,
    ReconError,
    listing,
    require_choice,
    warn,
)
from ..files import user_cache
from ..options import require_count
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.icomb import IComb
from ..reconcilers.mint import MinT
from ..reconcilers.single_level import BottomUp
from ..workflow.base_forecasts import checked_models
from ..workflow.cache import Cache
from ..workflow.runner import Runner
from .benchmark_run import FAILED, NOTE_COLUMNS, BenchmarkRun
from .fits import Asked, named
from .scored import BASE
from .verdict import BenchmarkResult

_STANDARD = {
    "bottom-up": BottomUp(),
    "mint-ols": MinT("ols"),
    "mint-wls-var": MinT("wls_var"),
    "mint-shrink": MinT(),
    "icomb-ridge": IComb(),
    "auto": Auto(),
}
# The quick run leaves out the largest sets that need no download, so that even a tuned statement takes a few minutes.
_TOO_LARGE_FOR_QUICK = ("prisonlf", "us_births", "us_employment")
_QUICK_ORIGINS = 10
_QUICK_REFITS = 5

Sets = str | DataSet | Sequence[str | DataSet] | None


def benchmark(
    reconcilers: Mapping[str, Reconciler] | Sequence[Reconciler] = (),
    *,
    sets: Sets = None,
    origins: int | None = None,
    base: str | Sequence[str] | Mapping[str, Any] = "additive_ets",
    standard: bool = True,
    limits: Mapping[str, Any] | None = None,
    level: ArrayLike | None = None,
    interval_method: str = "gaussian",
    paths: int = 500,
    seed: int = 0,
    cache: str | Path | bool = True,
    n_jobs: int = -1,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> BenchmarkResult:
    """Backtest reconcilers on real data sets, beside the standard ones.

    A method that fails on a data set is reported with a `FailureWarning`, and the run goes on.

    Parameters
    ----------
    reconcilers : dict or list of Reconciler
        By name, as in `backtest`.
    sets : list of str or DataSet, optional
        Of `datasets.names()`, or of your own. "suite" stands for all 39, and "offline" for those that need no
        download. By default, a quick run on eleven of the latter, in which a `Prototype` tunes with `refits=5`.
    origins : int, optional
        Use only this many of each data set's origins, evenly spread. By default all, or 10 in the quick run.
    base : str, list or dict
        The base models, each of which gets backtests of its own. They are named as in `forecast_base`, and "ets+arima"
        pools two. A dict names them, and may hold functions as `backtest` takes them. One that has an argument
        `season` is given the data set's.
    standard : bool
        Add bottom-up, MinT with three covariances, ridge IComb and Auto.
    limits, level, interval_method, paths, seed, n_jobs, scheduler
        As in `backtest`.
    cache : bool, str or Path
        Where to keep the base forecasts and the built-in methods' fits: in the user's cache folder, in this one, or
        nowhere. Fits by your own code stay there only until the run ends, so that a stopped run resumes.
    progress : callable, optional
        Called with (the data set's name, tasks done, tasks in all).

    Returns
    -------
    BenchmarkResult
        Print it for the verdict.

    Examples
    --------
    >>> result = benchmark({"mine": MinT(decay=0.9)}, sets=["cigar"], origins=3, cache=False, n_jobs=1)
    >>> result.backtests["additive_ets", "cigar"].forecasts["mine"].shape
    (3, 2, 52)
    """
    own = named(reconcilers)
    models = own | _standard_beside(own) if standard else own
    if not models:
        raise OptionError("There is no method to run. Give one, or leave the standard ones in.")
    bases = _bases(base)
    asked = Asked.checked(limits, level, interval_method, paths, seed)
    if origins is not None:
        origins = require_count("origins", origins)
    if sets is None:
        sets = [name for name in datasets.names("offline") if name not in _TOO_LARGE_FOR_QUICK]
        origins = origins or _QUICK_ORIGINS
        models = {name: _with_few_refits(model) for name, model in models.items()}
    folder = user_cache() / "benchmark" if cache is True else cache or None
    run = BenchmarkRun(
        models, asked, Runner(Cache(folder), n_jobs, scheduler), progress or (lambda name, done, total: None)
    )

    windows = run.loaded(_chosen(sets), origins)
    run.total = len(bases) * sum(map(len, windows.values())) * run.tasks_at_origin
    backtests = {}
    for base_name, base_model in bases.items():
        for data, own_windows in windows.items():
            if result := run.backtest(data, own_windows, base_name, base_model):
                backtests[base_name, data.name] = result
    run.runner.forget_provisional()

    notes = pd.DataFrame(run.notes, columns=NOTE_COLUMNS)
    failures = notes[notes.kind == FAILED].drop(columns="kind").reset_index(drop=True)
    if not backtests:
        raise ReconError(f"No data set could be run. On {failures.set[0]}: {failures.message[0]}")
    _warn_once_each(notes, own)
    credits = {data.name: data.credit for data in windows}
    warned = notes[notes.kind != FAILED].reset_index(drop=True)
    return BenchmarkResult(backtests, list(models), failures, warned, credits, list(own))


def _standard_beside(own: Mapping[str, Reconciler]) -> dict[str, Reconciler]:
    """The standard methods, less any whose name the user has taken."""
    return {name: model for name, model in _STANDARD.items() if name not in own}


def _with_few_refits(model: Reconciler) -> Reconciler:
    """A copy whose prototypes tune quickly, unless they have `refits` of their own."""
    params = model.get_params()
    options = [name.removesuffix("statement") + "refits" for name in params if name.split("__")[-1] == "statement"]
    unset = [name for name in options if name in params and params[name] is None]
    return model.clone().set_params(**dict.fromkeys(unset, _QUICK_REFITS)) if unset else model


def _bases(base: str | Sequence[str] | Mapping[str, Any]) -> dict[str, Any]:
    """Each base model by name, as `backtest` takes it."""
    if isinstance(base, str):
        base = [name.strip() for name in base.split(",")]
    listed = [base] if callable(base) else base
    given = listed if isinstance(listed, Mapping) else {getattr(each, "__name__", str(each)): each for each in listed}
    if not given:
        raise OptionError("Name at least one base model.")
    for name, each in given.items():
        if not (callable(each) or isinstance(each, str)):
            raise OptionError(
                f"The base model {name!r} must be a model's name or a function, not {type(each).__name__}."
            )
    return {name: each if callable(each) else checked_models(each.split("+")) for name, each in given.items()}


def _chosen(sets: Sets) -> dict[str, str | DataSet]:
    """By name, with each group's members in its place."""
    if isinstance(sets, str):
        sets = [name.strip() for name in sets.split(",")]
    groups = {group: datasets.names(group) for group in ("suite", "offline", "all")}
    known = {name: [name] for name in datasets.names()} | groups
    chosen: dict[str, str | DataSet] = {}
    for each in [sets] if isinstance(sets, DataSet) else sets or []:
        if not isinstance(each, DataSet):
            require_choice("data set", each, known)
        members = {each.name: each} if isinstance(each, DataSet) else {name: name for name in known[each]}
        for name, member in members.items():
            if chosen.setdefault(name, member) != member:
                raise OptionError(f"Two data sets have the name {name!r}. Give each its own.")
    if not chosen:
        raise OptionError("Name at least one data set.")
    return chosen


def _warn_once_each(notes: pd.DataFrame, own: Mapping[str, Reconciler]) -> None:
    """Warn once for each method and kind. Of the standard methods' warnings, only a missed tolerance matters here."""
    for (method, kind), rows in notes.groupby(["method", "kind"], sort=False):
        first, *others = rows.set.unique()
        message = rows.message.iloc[0] + (f" The same on {listing(others)}." if others else "")
        if kind == FAILED:
            subject = {"": "Loading", BASE: "The base model"}.get(str(method), method)
            warn(f"{subject} failed on {first}. {message}", FailureWarning)
        elif method in (BASE, *own) or kind == errors.ConvergenceWarning.__name__:
            warn(f"{method} on {first}. {message}", getattr(errors, str(kind)))
