"""A reconciler's errors on past periods that it was not fitted on."""

from typing import TYPE_CHECKING

import numpy as np

from ..data.history import History
from ..errors import DataError, only_convergence_warnings
from ..solvers.numerics.maps import Array

if TYPE_CHECKING:
    from .reconciler import Reconciler

LEAST_TRAINING = 3


def rolling_errors(model: "Reconciler", history: History, count: int, refits: int) -> Array:
    """Actuals less reconciled forecasts in the last `count` periods, from an expanding window refitted `refits` times.

    Periods with gaps are left out, and so are those whose past is too short to fit on.
    """
    X, Y = history.forecasts("Rolling validation", model._any_regressors).values, history.actuals.values
    periods = np.flatnonzero(~np.isnan(X.sum(axis=1) + Y.sum(axis=1)))
    periods = periods[periods >= LEAST_TRAINING + history.lead - 1][-count:]
    errors = [np.zeros((0, Y.shape[1]))]
    with only_convergence_warnings():
        if not model._learns:
            return Y[periods] - model._fit(history).apply(X[periods])
        for block in np.array_split(periods, max(min(refits, len(periods)), 1)) if len(periods) else []:
            try:
                fitted = model._fit(history.before(block[0] - history.lead + 1, model._any_regressors))
            except DataError:
                continue
            if fitted.drift is not None and len(block) > 1:  # it starts from the last actual, so it serves one period
                return rolling_errors(model, history, count, count)
            errors.append(Y[block] - fitted.apply(X[block]))
    return np.vstack(errors)
