"""Solve one problem with every backend."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_table
from ..data.history import History
from ..errors import ConvergenceWarning, IncoherenceWarning, OptionError
from ..hierarchy import Hierarchy
from ..options import is_word
from ..solvers import backends_for

_COMPILED = ("newton", "coordinate_descent", "active_set", "enumeration")
_COLUMNS = ["status", "objective", "gap", "distance", "incoherence", "iterations", "seconds", "error"]


def compare_backends(
    model: Any,
    hierarchy: Hierarchy,
    actual: Any = None,
    fitted: Any = None,
    *,
    base: Any = None,
    backends: Sequence[str] | None = None,
    on_start: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Fit the model with each backend that accepts its problem, at one λ: the model's own, or the one it tunes to.

    Returns a row for each backend, with the fields of its report and:

    - distance: the largest difference of its forecasts from the reference's, relative to the largest forecast. These
      are forecasts of the history, or of `base` or the identity where there is none; coefficients need not be unique.
      The reference is the closed form, or else the lowest objective. `attrs["reference"]` names it.
    - incoherence: the largest gap between a sum and its parts in those forecasts, on the same scale.
    - error: why it failed, if its status is "failed".
    """
    if not hasattr(model, "problem"):
        raise OptionError(f"{model!r} optimises nothing, so it has no backends. Use MinT, IComb, ERM or SparseG.")
    import cvxpy  # noqa: F401  (so that no solver is charged for the import)

    problem = replace(model, backend="auto").problem(hierarchy, actual, fitted, base=base)
    settled = {
        name: getattr(problem, name)
        for name in ("lam", "ridge")
        if is_word(getattr(model, name, None), "cv") and hasattr(problem, name)
    }
    names = backends_for(problem) if backends is None else list(backends)
    probes = _probes(History(hierarchy, actual, fitted), base)
    rows, forecasts = {}, {}
    for name in names:
        if on_start:
            on_start(name)
        start = perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the table has the status and the incoherence
                warnings.simplefilter("ignore", IncoherenceWarning)
                if name in _COMPILED:  # the first solve loads the kernels, which is not the solver's time
                    replace(model, backend=name, **settled).fit(hierarchy, actual, fitted, base=base)
                solved = replace(model, backend=name, **settled).fit(hierarchy, actual, fitted, base=base)
            rows[name], forecasts[name] = vars(solved.report_) | {"error": ""}, np.asarray(solved.reconcile(probes))
        except Exception as error:  # whatever a solver does, the others still run
            rows[name] = {
                "status": "failed",
                "seconds": perf_counter() - start,
                "error": f"{type(error).__name__}: {error}",
            }

    table = pd.DataFrame(list(rows.values()), index=pd.Index(names, name="backend"), columns=_COLUMNS)
    table = table.astype({"iterations": "Int64", "distance": float, "incoherence": float})
    table.attrs = {"problem": problem.description, "lam": getattr(problem, "lam", None), "reference": None}
    if forecasts:
        reference = forecasts[name := _reference(table.loc[list(forecasts)])]
        size, table.attrs["reference"] = np.abs(reference).max() or 1.0, name
        for name, values in forecasts.items():
            table.loc[name, "distance"] = np.abs(values - reference).max() / size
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


def _probes(history: History, base: Any) -> Any:
    if history.actual is not None and history.fitted is not None:
        past = history.forecasts("The comparison", any_regressors=True).values
        if (complete := ~np.isnan(past).any(axis=1)).any():
            return past[complete]
    m = history.hierarchy.n_series
    return np.eye(min(m, 100), m) if base is None else as_table(base, "base forecasts", history.hierarchy.names).values
