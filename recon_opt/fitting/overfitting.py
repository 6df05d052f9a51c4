"""Notice fitted values that are too good to be forecasts, as the in-sample ones of boosted trees are."""

import numpy as np

from ..arrays import Array
from ..covariance.moments import mean_squares
from ..data.history import History
from ..data.stand_in import stand_in_forecasts
from ..errors import SmallErrorsWarning, warn
from ..hierarchy import Hierarchy

_LEAST_PERIODS = 8
_MOST_COLUMNS = 48  # of each model
_ROUNDING = 1e-6  # in an incoherence, beside the errors
# docs/safeguards.md says how these fare.
_SMALL = 0.6  # of a simple model's errors, if the base forecasts also add up worse than the fitted values did
_TINY = 0.2  # if that cannot be told
_WORSE = 1.5


def error_ratio(history: History) -> float | None:
    """A typical series' one-step error in the later half of the history, beside a simple model's. Of several models,
    the least. None if there is too little to compare."""
    if history.actual is None or history.fitted is None:
        return None
    table = history.forecasts("An interval")
    models = np.array(table.models, dtype=object)
    ratios = []
    for model in dict.fromkeys(models[table.series >= 0]):
        columns = np.flatnonzero((models == model) & (table.series >= 0))
        columns = columns[:: -(-len(columns) // _MOST_COLUMNS)]
        ratios += _median_ratio(history.actuals.values[:, table.series[columns]], table.values[:, columns])
    return min(ratios, default=None)


def _median_ratio(actual: Array, fitted: Array) -> list[float]:
    errors = np.array([actual - fitted, actual - stand_in_forecasts(actual)])[:, len(actual) // 2 :]
    is_known = ~np.isnan(errors).any(axis=0)
    own, simple = np.sum(np.where(is_known, errors, 0.0) ** 2, axis=1)
    usable = (is_known.sum(axis=0) >= _LEAST_PERIODS) & (simple > 0)
    return [float(np.median(np.sqrt(own[usable] / simple[usable])))] if usable.any() else []


def warn_of_small_errors(ratio: float | None, hierarchy: Hierarchy, past_errors: Array | None, base: Array) -> None:
    """A model with good regressors has small errors too. But its forecasts then add up as well as its fitted values."""
    if ratio is None or ratio >= _SMALL:
        return
    growth = None if past_errors is None else _growth_of_incoherence(hierarchy, past_errors, base)
    if ratio < _TINY if growth is None else growth > _WORSE:
        evidence = "" if growth is None else f", and the base forecasts add up {growth:.1f} times as badly as they did"
        warn(
            f"The fitted values' errors are only {ratio:.0%} of a simple model's{evidence}. If the model was fitted on "
            "those same periods, the intervals are far too narrow. Give past forecasts from cutoffs instead, or the "
            "model's own intervals.",
            SmallErrorsWarning,
        )


def _growth_of_incoherence(hierarchy: Hierarchy, past_errors: Array, base: Array) -> float | None:
    """The actuals add up, so the errors are as incoherent as the fitted values. None if those add up too."""
    past = mean_squares(past_errors @ hierarchy.S_perp)
    is_incoherent = past > _ROUNDING**2 * (abs(hierarchy.S_perp).T @ mean_squares(past_errors))
    if not is_incoherent.any():
        return None
    return float(np.sqrt(np.mean(mean_squares(base @ hierarchy.S_perp)[is_incoherent] / past[is_incoherent])))
