"""Three questions about any reconciler."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

from ..errors import DataError, HierarchyError, OptionError, StatementError
from ..fitting.stated_map import StatedMap
from ..reconcilers.base.reconciler import Reconciler
from ..solvers.errors import NoSolutionError
from .case import Case, cases
from .search import counterexample
from .strategies import forecast_histories

# Relative, in the order of `_residuals`. A flat objective leaves a general solver's forecasts only so precise.
_TOLERANCES = 1e-5, 1e-5, 1e-3, 1e-5
_REFUSALS = DataError, HierarchyError, OptionError, StatementError
_OTHER_UNIT = 128.0
_LIFT = 8.0  # times the largest value, which also lifts the base forecasts drawn about it
_INTERCEPT = "G has SGS = S, but the intercept then moves every forecast. Try intercept=False."


@dataclass(frozen=True, eq=False)
class Verdict:
    """True if no case broke the property. `counterexample` is the first that did, and `cause` says why, if known."""

    worst: float
    counterexample: Case | None
    cause: str = ""

    def __bool__(self) -> bool:
        return self.counterexample is None

    def __str__(self) -> str:
        return f"{'yes' if self else 'no':<4}(worst relative residual {self.worst:.0e}) {self.cause}".rstrip()


@dataclass(frozen=True, eq=False)
class Properties:
    coherent: Verdict
    keeps_coherent_forecasts: Verdict
    unit_free: Verdict
    cases: int

    def __str__(self) -> str:
        return (
            f"Always coherent:       {self.coherent}\n"
            f"Keeps SGS = S:         {self.keeps_coherent_forecasts}\n"
            f"Independent of units:  {self.unit_free}\n"
            f"On {self.cases} random cases. Each no has a counterexample. A yes is evidence, not proof."
        )


def check_reconciler(model: Reconciler, examples: int = 20, seed: int = 0) -> Properties:
    """Ask whether a method is always coherent, keeps SGS = S, and only rescales when the units change.

    It is fitted as it is configured, on random hierarchies, except that it tunes on two folds unless it sets `folds`.
    Hierarchies that it refuses are skipped. A statement that is not defined for negative data gets positive data.

    Parameters
    ----------
    model : Reconciler
    examples, seed : int
        The number of random cases, and their seed.

    Returns
    -------
    Properties
        With `coherent`, `keeps_coherent_forecasts` and `unit_free`. Each is true, or has a `counterexample`.

    Examples
    --------
    >>> bool(check_reconciler(MinT(), examples=3).keeps_coherent_forecasts)
    True
    """
    quick = {"folds": 2, "n_jobs": 1}
    settings = {
        name: quick[own_name]
        for name, value in model.get_params().items()
        if (own_name := name.rpartition("__")[2]) == "n_jobs" or (own_name == "folds" and value is None)
    }
    model = model.clone().set_params(**settings)
    seen: list[tuple[Case, list[float]]] = []
    refusals = []

    def record(case: Case) -> bool:
        try:
            seen.append(_tried(model, case))
        except _REFUSALS as error:  # such as a level that this hierarchy lacks, or sums that cannot be positive
            refusals.append(error)
        return False

    counterexample(cases(forecast_histories(st.sampled_from([1.0, 0.1, 10.0]))), record, examples, seed, shrink=False)
    if not seen:
        raise refusals[0]

    def verdict(i: int) -> Verdict:
        first = next((case for case, residuals in seen if not residuals[i] <= _TOLERANCES[i]), None)
        return Verdict(max(residuals[i] for _, residuals in seen), first)

    keeps = verdict(1)
    if not keeps and verdict(3):
        keeps = replace(keeps, cause=_INTERCEPT)
    return Properties(verdict(0), keeps, verdict(2), len(seen))


def _tried(model: Reconciler, case: Case) -> tuple[Case, list[float]]:
    """The case that the model could take, and its residuals."""
    with suppress(StatementError, NoSolutionError), np.errstate(all="ignore"):
        return case, _residuals(model, case)
    lift = _LIFT * max(np.abs(case.X).max(), np.abs(case.Y).max()) * case.hierarchy.S.sum(axis=1)
    positive = replace(case, actual=case.Y + lift, regressors=case.X + lift)
    return positive, _residuals(model, positive)


def _residuals(model: Reconciler, case: Case) -> list[float]:
    hierarchy = case.hierarchy
    Y = case.Y
    X = case.X
    unit = _OTHER_UNIT
    base = X[-1] + X.std(axis=0) * case.random().normal(size=(4, X.shape[1]))
    size = np.abs(Y).max()
    forecasts = model.fit(hierarchy, Y, X, base=base).reconcile(base)
    coherent = hierarchy.aggregate(base[:, hierarchy.bottom])
    moved = model.reconcile(coherent) - coherent
    is_stated = isinstance(model.maps_[0].linear, StatedMap)  # it has no intercept, and may be undefined at zero
    moved_by_G = moved if is_stated else moved - model.reconcile(np.zeros(coherent.shape))
    rescaled = model.fit(hierarchy, unit * Y, unit * X, base=unit * base).reconcile(unit * base) / unit - forecasts
    changes = [np.abs(each).max() / size for each in (moved, rescaled, moved_by_G)]
    return [hierarchy.incoherence(forecasts) / size, *changes]
