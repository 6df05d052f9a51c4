"""The covariance of several models' errors. Each forecast is a series of its own, in a hierarchy that repeats them."""

import numpy as np

from ..arrays import Array, Indices, as_table
from ..data.history import History
from ..hierarchy import Hierarchy
from ..hierarchy.parts import Repeated
from ..parameters import Parameterised
from ..solvers import Covariance
from .cross_sectional import Shrinkage
from .moments import shrunk_blocks


class ShrinkageByModel(Parameterised):
    """For each model, the shrunk covariance across its series; none between models. Its name is "shrink_model".

    With one model it is `Shrinkage`.

    Examples
    --------
    >>> models = {"first": fitted, "second": fitted + 1}
    >>> MinT(ShrinkageByModel()).fit(hierarchy, actual, models).coef_.shape
    (6, 3)
    """

    def __call__(self, residuals: Array, hierarchy: Hierarchy) -> Covariance:
        if not isinstance(hierarchy, Repeated):
            return Shrinkage()(residuals)
        return shrunk_in_groups(residuals, hierarchy.models)


def shrunk_in_groups(residuals: Array, groups: Indices) -> Covariance:
    """Block diagonal, with a shrunk block for each group of columns."""
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    return shrunk_blocks([(own[None], residuals[:, own]) for own in members if len(own)], len(groups))


def repeated_history(history: History, part: Hierarchy, series: Indices) -> History:
    """The errors of named models' forecasts, as the residuals of a hierarchy. Each is of one of the part's `series`."""
    columns = history.by_model
    assert columns is not None
    hierarchy = Repeated.of(part, columns.inputs, series, np.unique(columns.models, return_inverse=True)[1])
    if history.has_only_residuals:
        return History(hierarchy, given_residuals=as_table(history.given_residuals, "residuals", None, True).values)
    if history.actual is None or history.fitted is None:
        return History(hierarchy, history.actual)
    errors = history.actuals.values[:, columns.series] - history.forecasts("MinT").values
    # Models start up at different times. While half the history is left, the periods that all of them have serve best.
    starts = np.argmax(~np.isnan(errors), axis=0)
    latest_start = max(starts[hierarchy.models == model].min() for model in np.unique(hierarchy.models))
    errors = errors[latest_start:] if 2 * latest_start <= len(errors) else errors
    return History(hierarchy, given_residuals=errors, is_by_horizon=history.is_by_horizon)
