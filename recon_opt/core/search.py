"""Rolling validation of whole reconcilers, each fitted afresh in every fold."""

from collections.abc import Callable

import numpy as np

from ..data.history import History
from ..errors import collecting
from ..solvers.numerics.maps import Array
from ..solvers.solution import DEFAULT_TOLERANCE
from ..solvers.solve import warn_if_inaccurate
from ..tuning.splits import Split, rolling_splits, validation_periods
from ..tuning.validation import Choices, Params, Validation, Workers, validate
from .reconciler import Reconciler
from .rolling import held_out_errors


def validate_models(
    model_at: Callable[[Params], Reconciler],
    choices: Choices,
    history: History,
    workers: Workers,
    folds: int | None = None,
    window: int | None = None,
) -> Validation:
    first = model_at({name: values[0] for name, values in choices.items()})
    periods = history.complete_periods("Tuning", first.any_regressors)
    splits = rolling_splits(validation_periods(periods, folds, history.lead), history.lead, None, window)

    def fold(split: Split, params: Params) -> tuple[Array, Array]:
        with collecting():  # the final fit gives its own warnings, and a missed tolerance shows in the gap
            errors, report = held_out_errors(model_at(params), history, split)
        return np.mean(errors**2, axis=1)[None], np.array([report.gap_to_meet])

    validation = validate(fold, splits, choices, None, workers)
    warn_if_inaccurate(validation.gaps, getattr(first, "tol", DEFAULT_TOLERANCE), getattr(first, "backend", "auto"))
    return validation
