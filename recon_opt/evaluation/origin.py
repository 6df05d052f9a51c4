"""One origin of a backtest. It holds nothing from after that moment, so nothing later can reach a forecast."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_table
from ..core.cutoffs import fit_on_cutoffs
from ..core.extension import Extended
from ..core.reconciler import Reconciler
from ..data.history import has_horizons, tables_by_horizon
from ..errors import DataError, listing
from ..hierarchy import Hierarchy
from ..reconcilers.prototype import Prototype
from ..solvers.numerics.maps import Array
from ..solvers.sending import Probe
from ..tasks.cache import Result, digest
from ..tuning.validation import checked_choices
from .probabilistic import Scoring


@dataclass(frozen=True, eq=False)
class Origin:
    """The first m `inputs` are the series themselves."""

    hierarchy: Hierarchy
    actual: Array
    index: "pd.Index[Any]"
    stop: int  # the periods before it in the whole history
    horizon: int
    season: int
    fitted: Array | None = None  # T × k, or horizon × T × k
    base: Array = field(default_factory=lambda: np.zeros((0, 0)))
    inputs: list[str] = field(default_factory=list)
    multi_step: Array | None = None  # horizon × T × k, beside one table of fitted values

    @property
    def label(self) -> str:
        return f"origin {self.index[-1]}".removesuffix(" 00:00:00")

    def key(self) -> str | None:
        hierarchy = self.hierarchy
        return digest(
            hierarchy.S,
            hierarchy.bottom,
            hierarchy.levels,
            self.actual,
            self.index,
            self.fitted,
            self.base,
            self.inputs,
            self.multi_step,
        )

    def own_base(self) -> Array:
        return self.base[:, : self.hierarchy.n_series]

    def labelled(self, past: Array | None, inputs: list[str]) -> Any:
        """Past forecasts of the first inputs, as a data frame or as one for each horizon."""
        if past is None:
            return None
        if past.ndim == 2:
            return pd.DataFrame(past[:, : len(inputs)], self.index, inputs)
        return {lead: self.labelled(table, inputs) for lead, table in enumerate(past, start=1)}

    def supplied(self, fitted: Any, forecasts: Any, multi_step: Any = None) -> "Origin":
        names = self.hierarchy.names
        table = as_table(forecasts, f"forecasts at {self.label}", None)
        given = table.columns or [*names, *map(str, range(len(names), table.values.shape[1]))]
        known = set(names)
        inputs = names + [name for name in given if name not in known]
        table = as_table(forecasts, f"forecasts at {self.label}", inputs)
        if len(table.values) < self.horizon:
            raise DataError(
                f"The forecasts at {self.label} cover {len(table.values)} periods, and the horizon is {self.horizon}."
            )
        base = table.values[table.time_order()][: self.horizon]
        fitted = self._aligned_at_each_horizon(fitted, inputs)
        multi_step = self._aligned_at_each_horizon(multi_step, inputs)
        return replace(self, fitted=fitted, base=base, inputs=inputs, multi_step=multi_step)

    def _aligned_at_each_horizon(self, fitted: Any, inputs: list[str]) -> Array | None:
        if not has_horizons(fitted):
            return None if fitted is None else self._aligned(fitted, inputs)
        return np.array([self._aligned(table, inputs) for table in tables_by_horizon(fitted)])

    def _aligned(self, fitted: Any, inputs: list[str]) -> Array:
        """Row for row with the actuals: by label where the labels are the history's, or else ending at the origin."""
        table = as_table(fitted, f"fitted values at {self.label}", inputs, gaps=True)
        if table.index is not None and not isinstance(table.index, pd.RangeIndex):
            if not table.index.isin(self.index).any():
                raise DataError(f"The fitted values at {self.label} are for other periods: {listing(table.index)}.")
            return table.frame().reindex(self.index).to_numpy()
        values = table.values[-len(self.actual) :]
        absent = len(self.actual) - len(values)
        return np.pad(values, ((absent, 0), (0, 0)), constant_values=np.nan) if absent else values


def probe_of(origin: Origin, model: Reconciler) -> Probe | None:
    """What a worker checks its reading of the model's statements by. None if the model has none."""
    options = model.get_params().values()
    within = [part for value in options for part in (value if isinstance(value, list | tuple) else [value])]
    stated = [part.clone() for part in [model, *within] if isinstance(part, Prototype | Extended)]
    return partial(_probed, replace(origin, multi_step=None), stated) if stated else None


def _probed(origin: Origin, models: list[Any]) -> Array:
    """Each statement is built at λ = 1 and the first of any other values to try."""
    names = origin.hierarchy.names
    actual = pd.DataFrame(origin.actual, origin.index, names)
    found = []
    for model in models:
        inputs = origin.inputs if model.any_regressors else names
        fitted = origin.labelled(origin.fitted, inputs)
        tunes = [checked_choices(value) for name, value in model.get_params().items() if name.endswith("tune")]
        first = {name: values[0] for tune in tunes for name, values in tune.items()}
        past = fitted[1] if has_horizons(fitted) else fitted
        base = pd.DataFrame(origin.base[:, : len(inputs)], columns=inputs)
        found.append(model.settled({"lam": 1.0} | first).problem(origin.hierarchy, actual, past, base=base).probed())
    return np.concatenate(found)


def reconcile_at(origin: Origin, model: Reconciler, bounds: dict[str, Any], scoring: Scoring | None) -> Result:
    """`scoring` holds the actuals that followed. It reads them once the forecasts are made."""
    hierarchy = origin.hierarchy
    inputs = origin.inputs if model.any_regressors else hierarchy.names
    actual = pd.DataFrame(origin.actual, origin.index, hierarchy.names)
    ahead = pd.DataFrame(origin.base[:, : len(inputs)], columns=inputs)
    fitted = origin.labelled(origin.fitted, inputs)
    if has_horizons(fitted):
        fit_on_cutoffs(model, hierarchy, actual, fitted, ahead, "unknown")
    else:
        multi_step = origin.labelled(origin.multi_step, inputs)
        model.fit(hierarchy, actual, fitted, base=ahead, missing="unknown", multi_step=multi_step)
    base = ahead[model.maps_[0].inputs].to_numpy()
    arrays = {"forecasts": model.reconcile(base, **bounds)} | (scoring.of(model, base, bounds) if scoring else {})
    return Result(arrays, {"lam": model.maps_[0].lam, "kept": len(model.kept_), "gap": model.report_.gap})
