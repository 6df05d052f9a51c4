"""Reconcile across time scales that make no cycles. There is one row of forecasts, so W is estimated scale by scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array
from ..covariance.estimation import by_scale
from ..covariance.moments import Blocks, mean_squares
from ..errors import DataError, OptionError
from ..hierarchy import Hierarchy
from ..hierarchy.time_scales import Spans
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.mint import MinT
from ..solvers import Covariance

_LEAST_ERRORS = 3  # at a scale. With fewer, those of the single periods say more


@dataclass(frozen=True, eq=False)
class Scales:
    """The series, the spans that they are forecast for, and at each scale the past errors: sums × series."""

    series: Hierarchy
    spans: Spans
    errors: list[Array] | None

    def model_for(self, model: Reconciler) -> Reconciler:
        """The model in a form that needs no history on the joint hierarchy."""
        if isinstance(model, Auto):
            model = MinT("wls_struct" if self.errors is None else "wls_order")
        if not model.learns:
            return model
        estimator = by_scale(model.covariance) if isinstance(model, MinT) else None
        if estimator is None:
            raise OptionError(
                f"{model!r} learns from whole cycles, and these time scales make none. Choose `Auto()`, `BottomUp()`, "
                '`MinT("ols")`, `MinT("wls_struct")`, `MinT("wls_order")` or `MinT("shrink_order")`.'
            )
        if self.errors is None:
            raise DataError(
                f'{model!r} needs the history and fitted values. Give them, or choose `MinT("wls_struct")`.'
            )
        return model.clone(covariance=partial(self._covariance, estimator=estimator))

    def _covariance(self, hierarchy: Hierarchy, estimator: Callable[[Blocks, int], Covariance]) -> Covariance:
        """W for the series in `hierarchy`, which may be only a part of the joint one."""
        m = self.series.n_series
        blocks = [(self.spans.columns(scale, m), self._residuals(scale)) for scale in np.unique(self.spans.scales)]
        names = pd.Index(self.spans.names(self.series))
        W = estimator(blocks, len(names))
        if hierarchy.names == list(names):
            return W
        kept = names.get_indexer(pd.Index(hierarchy.names))
        return Covariance(W.variances[kept], W.weight, W.U[:, kept])

    def _residuals(self, scale: int) -> Array:
        """The scale's errors, without gaps. A series with too few gets a sum of single periods' errors."""
        assert self.errors is not None
        own = _without_gaps(self.errors[scale])
        lacking = np.sum(~np.isnan(self.errors[scale]), axis=0) < _LEAST_ERRORS
        if not lacking.any():
            return own
        singles = self.errors[-1]
        if (is_unknown := lacking & np.isnan(singles).all(axis=0)).any():
            name = self.series.names[int(np.argmax(is_unknown))]
            raise DataError(
                f'There are no past errors for {name!r}. Give its fitted values, or choose `MinT("wls_struct")`.'
            )
        summed = _without_gaps(singles) * np.sqrt(self.spans.sizes[self.spans.scales == scale].mean())
        if lacking.all():
            return summed
        signs = np.resize([1.0, -1.0], (len(own), 1))
        return np.where(lacking, signs * np.sqrt(mean_squares(summed)), own)


def _without_gaps(errors: Array) -> Array:
    """Gaps become zeros, and each series is scaled to keep its mean square."""
    counts = np.sum(~np.isnan(errors), axis=0)
    return np.nan_to_num(errors) * np.sqrt(len(errors) / np.maximum(counts, 1))
