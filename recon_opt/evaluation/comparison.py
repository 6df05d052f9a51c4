"""Solve one problem with every backend."""

import warnings
from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np
import pandas as pd

from ..arrays import Values, as_table
from ..core.reconciler import Reconciler
from ..data.history import History
from ..errors import ConvergenceWarning, IncoherenceWarning, OptionError
from ..hierarchy import Hierarchy
from ..solvers import backends_for
from ..solvers.numerics.maps import Array
from ..solvers.registry import choose_backend

_COLUMNS = ["status", "objective", "gap", "distance", "incoherence", "iterations", "seconds", "error"]


def compare_backends(
    model: Reconciler,
    hierarchy: Hierarchy,
    actual: Values | None = None,
    fitted: Values | None = None,
    *,
    base: Values | None = None,
    backends: Sequence[str] | None = None,
    on_start: Callable[[str], None] | None = None,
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

    Returns
    -------
    DataFrame
        A row for each backend, with the fields of its report and:

        - distance: the largest difference of its forecasts from the reference's, relative to the largest forecast.
          These are forecasts of the history, or of `base` or the identity where there is none; coefficients need not
          be unique. The reference is the closed form, or else the lowest objective. `attrs["reference"]` names it.
        - incoherence: the largest gap between a sum and its parts in those forecasts, on the same scale.
        - error: why it failed, if its status is "failed".

    Examples
    --------
    >>> compare_backends(IComb(), hierarchy, actual, fitted, backends=["closed_form", "osqp"]).status.tolist()
    ['optimal', 'optimal']
    """
    if not hasattr(model, "problem"):
        raise OptionError(f"{model!r} optimises nothing, so it has no backends. Use MinT, IComb, ERM or SparseG.")
    import cvxpy  # noqa: F401  (so that no solver is charged for the import)

    history = History(hierarchy, actual, fitted, base)
    automatic = model.clone(backend="auto")
    settled = automatic.settled(automatic.map_for(history).params)
    problem = settled.problem(hierarchy, actual, fitted, base=base)
    names = backends_for(problem) if backends is None else list(backends)
    probes = _probes(history)
    rows = {}
    forecasts = {}
    for name in names:
        if on_start:
            on_start(name)
        start = perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the table has the status and the incoherence
                warnings.simplefilter("ignore", IncoherenceWarning)
                if choose_backend(problem, name).compiles:  # loading the kernels is not the solver's time
                    settled.clone(backend=name).map_for(history)
                solved = settled.clone(backend=name).fit(hierarchy, actual, fitted, base=base)
            rows[name] = vars(solved.report_) | {"error": ""}
            forecasts[name] = np.asarray(solved.reconcile(probes))
        except Exception as error:  # whatever a solver does, the others still run
            seconds = perf_counter() - start
            rows[name] = {"status": "failed", "seconds": seconds, "error": f"{type(error).__name__}: {error}"}

    table = pd.DataFrame(list(rows.values()), index=pd.Index(names, name="backend"), columns=_COLUMNS)
    table = table.astype({"iterations": "Int64", "distance": float, "incoherence": float})
    reference = _reference(table.loc[list(forecasts)]) if forecasts else ""
    table.attrs = {"problem": problem.description, "lam": getattr(problem, "lam", None), "reference": reference or None}
    for name, values in forecasts.items():
        size = np.abs(forecasts[reference]).max() or 1.0
        table.loc[name, "distance"] = np.abs(values - forecasts[reference]).max() / size
        table.loc[name, "incoherence"] = hierarchy.incoherence(values) / size
    return table


def _reference(solved: pd.DataFrame) -> str:
    """The closed form, or else the first of those with the lowest objective."""
    if "closed_form" in solved.index:
        return "closed_form"
    if (solved.status != "inaccurate").any():  # an inaccurate answer may be infeasible
        solved = solved[solved.status != "inaccurate"]
    least = solved.objective.min()
    return str((solved.objective <= least + 1e-10 * abs(least)).idxmax())


def _probes(history: History) -> Array:
    if history.actual is not None and history.fitted is not None:
        past = history.forecasts("The comparison", any_regressors=True).values
        if (complete := ~np.isnan(past).any(axis=1)).any():
            return past[complete]
    names = history.hierarchy.names
    if history.base is None:
        return np.eye(min(len(names), 100), len(names))
    return as_table(history.base, "base forecasts", names).values
