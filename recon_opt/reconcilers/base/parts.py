"""Run a method on the forecasts of only some series, or on one forecast of each that pools several models'."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Array, Indices, Mask, Table, as_table, only_columns
from ...data.forecasts import Forecasts, averaging, mean_by_series
from ...data.history import History
from ...errors import DataError, listing
from ...fitting.composition import after, on_inputs, to_whole
from ...fitting.fitted_map import FittedMap
from ...hierarchy import Hierarchy
from ...hierarchy.parts import Part, determining_rows, part_of
from ...solvers.numerics.maps import LinearMap, Sparse

if TYPE_CHECKING:
    from .reconciler import Reconciler

_ANY_METHOD = "A combination of models"


@dataclass(frozen=True, eq=False)
class Pool:
    """How k models' forecasts become one for each series that has any."""

    linear: LinearMap
    of_past: Callable[[Array], Array]  # the same, for values that may have gaps
    periods_used: Indices | None = None  # for each model's forecast, if the pool was learnt

    @classmethod
    def mean(cls, columns: Forecasts) -> "Pool":
        covered, series = covered_series(columns)
        return cls(Sparse(averaging(series, len(covered))), lambda past: mean_by_series(past, series, len(covered)))


def covered_series(columns: Forecasts) -> tuple[Indices, Indices]:
    """The series that have forecasts, and each column's place among those."""
    return np.unique(columns.series, return_inverse=True)


def map_after_pooling(model: "Reconciler", history: History, pool: Pool) -> FittedMap:
    """The model's map for a history of named models, which it sees as one."""
    columns = history.by_model
    assert columns is not None
    covered, series = covered_series(columns)
    given = [history.hierarchy.names[i] for i in covered]
    whole = after(pool.linear, columns.inputs, series, map_on_given(model, pooled(history, pool), given))
    return whole if pool.periods_used is None else replace(whole, periods_used=pool.periods_used)


def pooled(history: History, pool: Pool) -> History:
    """The history with the pooled forecasts, in columns that are named after their series."""
    if pool not in history.learnt:  # the horizons share their one-step history, and what was learnt from it
        columns = history.by_model
        assert columns is not None
        names = history.hierarchy.names
        given = [names[i] for i in covered_series(columns)[0]]

        def table(values: object, what: str) -> Table | None:
            if values is None:
                return None
            own = as_table(values, what, None, gaps=True)
            return Table(pool.of_past(own.frame().reindex(columns=columns.inputs).to_numpy()), given, own.index)

        changes: dict[str, Any] = {
            "base": table(history.base, "base forecasts"),
            "given_residuals": table(history.given_residuals, "residuals") if history.has_only_residuals else None,
            "one_step": history.one_step and pooled(history.one_step, pool),
            "any_regressors": False,
        }
        if history.actual is None or history.fitted is None:
            history.learnt[pool] = replace(history, fitted=None, **changes)
        else:
            past = history.forecasts(_ANY_METHOD)
            own = Forecasts.of(Table(pool.of_past(past.values), given, past.index), names)
            history.learnt[pool] = history.restated(history.actuals, own, **changes)
    return history.learnt[pool]


def map_on_given(model: "Reconciler", history: History, given: list[str]) -> FittedMap:
    """The model's map from the forecasts of the `given` series, which are in the hierarchy's order, to all m."""
    hierarchy = history.hierarchy
    if len(given) == hierarchy.n_series:
        return model.map_for(history)
    if model._reads_one_level:  # noqa: SLF001
        own = model.map_for(replace(history, any_regressors=False))
        return on_inputs(own, given, f"{model!r} needs", "Add them, or choose another method")
    is_given = pd.Index(hierarchy.names).isin(given)
    part = determining_part(hierarchy, is_given, history)
    return to_whole(model.map_for(history_of(part.hierarchy, history)), part, is_given)


def determining_part(hierarchy: Hierarchy, is_given: Mask, history: History) -> Part:
    """The hierarchy that the given series make. The others follow from its forecasts."""
    known = (history.one_step or history).learnt
    if (Part, is_given.tobytes()) not in known:
        determining = determining_rows(hierarchy, is_given)
        if (determining < 0).any():
            unknown = listing(repr(hierarchy.names[i]) for i in hierarchy.bottom[determining < 0])
            raise DataError(
                f"The forecasts given do not determine {unknown}. Add forecasts for these; or share out an upper "
                "level's with `TopDown()` or `MiddleOut()`, and the history."
            )
        known[Part, is_given.tobytes()] = part_of(hierarchy, is_given, determining)
    return known[Part, is_given.tobytes()]


def are_determining(hierarchy: Hierarchy, series: Indices | Mask) -> bool:
    """Whether forecasts of those series give all the others."""
    is_given = np.zeros(hierarchy.n_series, bool)
    is_given[series] = True
    return bool((determining_rows(hierarchy, is_given) >= 0).all())


def history_of(part: Hierarchy, history: History) -> History:
    """The same history, of that hierarchy's series alone."""
    if part not in history.learnt:  # the horizons share their one-step history, and what was learnt from it
        history.learnt[part] = replace(
            history,
            hierarchy=part,
            actual=None if history.actual is None else columns_in(part, history.actuals),
            fitted=columns_in(part, history.fitted),
            base=columns_in(part, history.base),
            given_residuals=columns_in(part, history.given_residuals),
            missing="unknown",
            any_regressors=False,
            one_step=history.one_step and history_of(part, history.one_step),
            whole=None,
            start=0,
        )
    return history.learnt[part]


def columns_in(part: Hierarchy, table: object) -> pd.DataFrame | None:
    """The columns of a labelled table that belong to that hierarchy's series, be they their own or a model's."""
    frame = table.frame() if isinstance(table, Table) else table
    if not isinstance(frame, pd.DataFrame):
        return None
    return only_columns(frame, frame.columns[Forecasts.named(list(frame.columns), part.names).series >= 0])
