"""A reconciler that runs another on a part of the hierarchy."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from ..arrays import Values
from ..core.reconciler import Reconciler
from ..data.history import History
from ..hierarchy import Hierarchy
from ..tuning.validation import Params


@dataclass(eq=False, repr=False)
class OnPart(Reconciler):
    """Its inputs are the series that have forecasts, and its outputs all m."""

    model: Reconciler
    given: list[str]

    any_regressors = True

    @property
    def learns(self) -> bool:
        return self.model.learns

    @property
    def needs_fitted(self) -> bool:
        return self.model.needs_fitted

    @property
    def uses_multi_step(self) -> bool:
        return self.model.uses_multi_step

    @property
    def _error_refits(self) -> int:  # type: ignore[override]
        return self.model._error_refits  # noqa: SLF001

    def settled(self, params: Params) -> Self:
        return replace(self, model=self.model.settled(params))

    def __repr__(self) -> str:
        return repr(self.model)


def history_of(part: Hierarchy, history: History) -> History:
    """The same history, of that hierarchy's series alone."""
    if part not in history.learnt:  # the horizons share their one-step history, and what was learnt from it
        history.learnt[part] = replace(
            history,
            hierarchy=part,
            actual=None if history.actual is None else _columns_in(part, history.actuals.frame()),
            fitted=_columns_in(part, history.fitted),  # type: ignore[arg-type]
            base=_columns_in(part, history.base),
            missing="unknown",
            one_step=history.one_step and history_of(part, history.one_step),
            whole=None,
            start=0,
        )
    return history.learnt[part]


def _columns_in(part: Hierarchy, frame: Values | None) -> pd.DataFrame | None:
    return frame.loc[:, frame.columns.isin(part.names)] if isinstance(frame, pd.DataFrame) else None
