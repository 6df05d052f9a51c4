"""What `reconcile` works out for one job, as the rows that it writes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import Intervals, Reconciler
from ..errors import OptionError, collecting
from ..tables import Inputs, Job, result_table
from .planning import PlanningOptions


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: Inputs
    job: Job
    fit: Reconciler
    planning: PlanningOptions

    @cached_property
    def bounds(self) -> dict[str, Any]:
        return self.inputs.bounds_for(self.job, self.fit, self.planning.bounds(self._names, self.job.base))

    @cached_property
    def result(self) -> Any:
        """The forecasts, the intervals or the sample paths, as the library gives them."""
        job = self.job
        levels = self.planning.levels()
        if levels and job.paths is not None:
            raise OptionError("--interval is for point forecasts, and this table holds sample paths. Leave it out.")
        if not levels:
            return self._reconciled(self.bounds)
        method = self.planning.interval_method or "gaussian"
        uncertainty = job.uncertainty if method == "gaussian" else None
        return self.fit.intervals(job.base, levels, method, uncertainty=uncertainty, **self._drawing, **self.bounds)

    @property
    def forecasts(self) -> pd.DataFrame:
        """Of sample paths, their mean."""
        if self.job.paths is not None:
            return pd.DataFrame(self.result.mean(axis=0), self.job.base.index, self._names)
        return self._units

    def rows(self) -> pd.DataFrame:
        job = self.job
        columns = {"base": job.base if job.paths is None else job.paths, "reconciled": self._labelled(self._units)}
        if isinstance(self.result, Intervals):
            for level, lower in self.result.lower.items():
                columns |= {f"lower_{level}": lower, f"upper_{level}": self.result.upper[level]}
        else:
            companions = job.restated(self.fit, **self._drawing, **self.bounds)
            columns |= {each.label: frame for each, frame in companions.items()}
        return result_table(self.inputs, job, columns | self._revenue(self._units))

    def path_rows(self) -> pd.DataFrame:
        job = self.job
        if job.paths is not None:
            raise OptionError("--paths-output draws paths about point forecasts, and this table holds paths already.")
        asked = self.planning.interval_method
        method = "gaussian" if asked == "gaussian" else "bootstrap"
        uncertainty = job.uncertainty if asked in (None, "gaussian") else None
        paths = self.fit.sample(job.base, method=method, uncertainty=uncertainty, **self._drawing, **self.bounds)
        return result_table(self.inputs, job, {"reconciled": self._labelled(paths)} | self._revenue(paths))

    def explanation(self, series: str | None) -> pd.DataFrame:
        if self.job.paths is not None:
            raise OptionError("--explain is for point forecasts, and this table holds sample paths. Leave it out.")
        return self.fit.explain(self.job.base, series=series, **self.bounds)

    def largest_rounding(self) -> tuple[float, str]:
        """The most that whole units moved a forecast, and its series."""
        with collecting():  # the whole units have had the same warnings
            unrounded = self._reconciled(self.bounds | {"integer": False})
        moves = np.abs(self._values(self._units) - self._values(unrounded))
        return float(moves.max()), self._names[np.argmax(moves) % len(self._names)]

    def _reconciled(self, bounds: dict[str, Any]) -> Any:
        job = self.job
        if job.paths is None:
            return self.fit.reconcile(job.base, **bounds)
        return self.fit.reconcile_paths(job.paths, periods=job.base.index, **bounds)

    def _revenue(self, units: Any) -> dict[str, Any]:
        if self.inputs.prices is None:
            return {}
        return {"revenue": self._labelled(self.inputs.revenue(self.job, self.fit.hierarchy_, self._values(units)))}

    def _values(self, results: Any) -> np.ndarray:
        """In the order of the fit's series."""
        return results[self._names].to_numpy() if isinstance(results, pd.DataFrame) else results

    def _labelled(self, results: Any) -> Any:
        """An array is put in the order of the job's series, which a saved model need not have."""
        if isinstance(results, pd.DataFrame) or self._names == self.job.hierarchy.names:
            return results
        return results[..., pd.Index(self._names).get_indexer(pd.Index(self.job.hierarchy.names))]

    @property
    def _units(self) -> Any:
        return self.result.forecast if isinstance(self.result, Intervals) else self.result

    @property
    def _names(self) -> list[str]:
        return self.fit.hierarchy_.names

    @property
    def _drawing(self) -> dict[str, Any]:
        return {"paths": self.planning.paths, "seed": self.planning.seed}
