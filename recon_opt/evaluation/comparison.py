"""Solve one problem with every backend."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any, cast

import numpy as np
import pandas as pd

from ..arrays import Array, Values, as_table
from ..data.history import History
from ..errors import ConvergenceWarning, IncoherenceWarning, OptionError
from ..fitting.fitted_map import as_last_solved
from ..hierarchy import Hierarchy
from ..options import require_number
from ..reconcilers.base.reconciler import Reconciler
from ..solvers import Report, Solution, backends_for, solve
from ..solvers.audit import judged
from ..solvers.numerics.apart import OutOfTime, run_apart
from ..solvers.problems import PenalizedRegression, Problem
from ..solvers.problems.forecasts import StatedForecasts
from ..solvers.registry import choose_backend
from ..solvers.sending import Sent
from ..solvers.solution import DEFAULT_TOLERANCE

_COLUMNS = ["status", "objective", "gap", "distance", "incoherence", "iterations", "seconds", "error"]
DEFAULT_TIME_LIMIT = 60.0
_FOR_EVER = 1e6  # seconds


def compare_backends(
    model: Reconciler,
    hierarchy: Hierarchy,
    actual: Values | None = None,
    fitted: Values | None = None,
    *,
    base: Values | None = None,
    backends: Sequence[str] | None = None,
    on_start: Callable[[str], None] | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    on_row: Callable[["pd.Series[Any]"], None] | None = None,
) -> pd.DataFrame:
    """Fit a model with each backend that accepts its problem, at one λ: the model's own, or the one it tunes to.

    Parameters
    ----------
    model : Reconciler
        One that has a `problem`.
    hierarchy, actual, fitted, base
        As in `Reconciler.fit`: `actual` is T × m and `fitted` is T × k.
    backends : list of str, optional
        By default, all that accept the problem.
    on_start : callable, optional
        Called with each backend's name before it runs.
    time_limit : float or None
        Seconds for each backend, which runs in a process of its own. Past them it is stopped, and its status is
        "time_limit". None runs every backend to its end, in this process.
    on_row : callable, optional
        Called with each backend's row as it finishes. Its distance is from the reference among the rows so far.

    Returns
    -------
    DataFrame
        A row for each backend, with the fields of its report. The objective, gap and status are worked out again from
        its answer, so that no backend is taken at its word. It also has:

        - distance: the largest difference of its forecasts from the reference's, relative to the largest forecast.
          These are forecasts of the history, or of `base` or the identity where there is none; coefficients need not
          be unique. The reference is the closed form, or else the lowest objective. `attrs["reference"]` names it.
        - incoherence: the largest difference between a sum and its parts in those forecasts, on the same scale.
        - error: why it has no answer, if its status is "failed" or "time_limit".

    Examples
    --------
    >>> compare_backends(IComb(), hierarchy, actual, fitted, backends=["closed_form", "osqp"]).status.tolist()
    ['optimal', 'optimal']
    """
    if not hasattr(model, "problem"):
        raise OptionError(f"{model!r} optimises nothing, so it has no backends. Use MinT, IComb, ERM or SparseG.")
    if time_limit is not None:
        seconds = require_number("time_limit", time_limit, 1e-9, np.inf, "a positive number of seconds, or None")
        time_limit = seconds if seconds < _FOR_EVER else None
    import cvxpy  # noqa: F401  (so that no solver is charged for the import)

    history = History(hierarchy, actual, fitted, base, any_regressors=model.any_regressors)
    automatic = model.clone(backend="auto")
    with warnings.catch_warnings(action="ignore", category=IncoherenceWarning):  # the table has the incoherence
        settled = automatic.settled(automatic.params_for(history))
    problem = cast(Any, settled).problem(hierarchy, actual, fitted, base=base)
    tol = next((value for name, value in model.get_params().items() if name.endswith("tol")), DEFAULT_TOLERANCE)
    probes = problem.base if isinstance(problem, StatedForecasts) else _probes(history)
    rows: dict[str, dict[str, object]] = {}
    forecasts = {}
    for name in backends_for(problem) if backends is None else backends:
        if on_start:
            on_start(name)
        start = perf_counter()
        try:
            fit = partial(_fit, settled.clone(backend=name), history, probes)
            if choose_backend(problem, name).compiles:
                _load_kernels(problem, name)
                start = perf_counter()
            report, solution, forecasts[name] = fit() if time_limit is None else run_apart(Sent(fit), time_limit)
            report = report if solution is None else judged(problem, solution, tol)
            rows[name] = vars(report) | {"error": ""}
        except OutOfTime:
            rows[name] = {"status": "time_limit", "seconds": time_limit, "error": f"Stopped after {time_limit:g} s."}
        except Exception as error:  # whatever a solver does, the others still run
            forecasts.pop(name, None)
            seconds = perf_counter() - start
            rows[name] = {"status": "failed", "seconds": seconds, "error": f"{type(error).__name__}: {error}"}
        if on_row:
            on_row(_table(problem, hierarchy, rows, forecasts).iloc[list(rows).index(name)])
    return _table(problem, hierarchy, rows, forecasts)


def _load_kernels(problem: Problem, name: str) -> None:
    """So that this counts neither as the backend's time nor against its limit. The automatic fit has loaded those of
    the other problems, which have one compiled backend each."""
    if isinstance(problem, PenalizedRegression):
        solve(PenalizedRegression(np.eye(2), np.ones((2, 2)), 0.1, 1.0), name)


def _fit(model: Reconciler, history: History, probes: Array) -> tuple[Report, Solution | None, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table has the status and the incoherence
        warnings.simplefilter("ignore", IncoherenceWarning)
        model.fit(history.hierarchy, history.actual, history.fitted, base=history.base)
        forecasts = np.asarray(model.reconcile(probes))
    solved = as_last_solved(model.maps_[0])
    return solved.report, solved.solution, forecasts


def _table(
    problem: Problem, hierarchy: Hierarchy, rows: dict[str, dict[str, object]], forecasts: dict[str, Array]
) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="backend"), columns=_COLUMNS)
    table = table.astype({"iterations": "Int64", "distance": float, "incoherence": float})
    reference = _reference(table.loc[list(forecasts)]) if forecasts else ""
    table.attrs = {"problem": problem.description, "lam": getattr(problem, "lam", None), "reference": reference or None}
    for name, values in forecasts.items():
        size = np.abs(forecasts[reference]).max() or 1.0
        table.loc[name, "distance"] = np.abs(values - forecasts[reference]).max() / size
        table.loc[name, "incoherence"] = hierarchy.incoherence(values) / size
    return table


def _reference(solved: pd.DataFrame) -> str:
    """The backend to compare with: the closed form if it is accurate, or else the first with the lowest objective."""
    if (solved.status != "inaccurate").any():  # an inaccurate answer may be infeasible
        solved = solved[solved.status != "inaccurate"]
    if "closed_form" in solved.index:
        return "closed_form"
    least = solved.objective.min()
    return str((solved.objective <= least + 1e-10 * abs(least)).idxmax())


def _probes(history: History) -> Array:
    if history.actual is not None and history.fitted is not None:
        past = history.forecasts("The comparison").values
        if (complete := ~np.isnan(past).any(axis=1)).any():
            return past[complete]
    names = history.hierarchy.names
    if history.base is None:
        return np.eye(min(len(names), 100), len(names))
    return as_table(history.base, "base forecasts", names).values
