"""Choose a method's parameters. Every method that tunes anything does it through `search`."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import GridEdgeWarning, OptionError, warn
from ..solvers.solve import warn_if_inaccurate
from .validation import Choices, Folds, Params, Validation, validate

_REACH = 2  # values added on a side at a time
ChoiceRule = Callable[[Validation], int]  # gives the place of the chosen candidate


def search(
    choices: Choices, lams: Array | None, rule: ChoiceRule, set_up: Callable[[], Folds]
) -> tuple[Params, Validation | None]:
    """The best of the choices and the grid of λ. If there is only one candidate, no folds are set up."""
    if lams is None and not has_alternatives(choices):
        return first_choice(choices), None
    folds = set_up()
    if folds.rough is None or lams is None:
        validation = validate(folds, choices, lams)
    else:
        rough = _validate_outwards(partial(validate, folds.rough, choices), lams, lams[0])
        validation = _validate_outwards(partial(validate, folds, choices), lams, rough.lams[least_error(rough)])
    warn_if_inaccurate(validation.gaps, folds.tol, folds.backend)
    return validation.candidates[rule(validation)], validation


def first_choice(choices: Choices) -> Params:
    return {name: values[0] for name, values in choices.items()}


def has_alternatives(choices: Choices) -> bool:
    return any(len(values) > 1 for values in choices.values())


def checked_choices(tune: object) -> dict[str, list[object]]:
    """The `tune` option, with each parameter's values as a list."""
    if tune is None:
        return {}
    if not isinstance(tune, Mapping):
        raise OptionError(f'tune must be a dict of the values to try, such as {{"rank": [1, 2, 4]}}, not {tune!r}.')
    choices = {}
    for name, values in tune.items():
        values = values.tolist() if isinstance(values, np.ndarray) and values.ndim < 2 else values
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := list(values)):
            raise OptionError(f"tune[{name!r}] must be a list of one or more values to try, not {values!r}.")
        choices[name] = listed
    return choices


def least_error(validation: Validation) -> int:
    return int(np.argmin(validation.scores))


def _within_one_standard_error(validation: Validation) -> int:
    best = least_error(validation)
    return int(np.argmax(validation.scores <= validation.scores[best] + validation.standard_errors[best]))


# Each takes the first candidate that qualifies, which on a grid of λ is the largest.
RULES = {"min": least_error, "1se": _within_one_standard_error}


def warn_at_grid_edge(lam: float, lams: Array) -> None:
    if len(lams) == 1 or lams[0] > lam > lams[-1]:
        return
    advice = "smallest value of its grid: less shrinkage may do better. Give a grid with smaller values"
    if lam == lams[0]:
        advice = (
            "largest value of its grid: the forecasts seem to add little. Compare with MinT, or give a grid "
            "with larger values"
        )
    warn(f"Validation chose λ = {lam:.4g}, the {advice}.", GridEdgeWarning)


def _validate_outwards(score: Callable[[Array], Validation], lams: Array, first_guess: float) -> Validation:
    """Go up and down the descending grid from a guess, until the error on each side is clearly past its least.

    The far ends are where a solver is slowest. A side is past once its last two values are both worse than the
    best, and the last by more than its standard error.
    """
    middle = int(np.argmin(np.abs(lams - first_guess)))
    start = max(middle - _REACH, 0)
    stop = min(middle + _REACH + 1, len(lams))
    validation = score(lams[start:stop])
    while True:
        if start > 0 and not _is_past_the_least(validation, lams[start], lams[start + 1]):
            start, known = max(start - _REACH, 0), start
            validation = _joined(score(lams[start:known]), validation)
        elif stop < len(lams) and not _is_past_the_least(validation, lams[stop - 1], lams[stop - 2]):
            stop, known = min(stop + _REACH, len(lams)), stop
            validation = _joined(validation, score(lams[known:stop]))
        else:
            return validation


def _is_past_the_least(validation: Validation, last: float, before: float) -> bool:
    if len(validation.errors) == 1:  # one period has no standard error
        return False
    scores = validation.scores
    best = int(np.argmin(scores))
    clearly_worse = scores[validation.lams == last].min() > scores[best] + validation.standard_errors[best]
    return bool(clearly_worse and scores[validation.lams == before].min() > scores[best])


def _joined(larger: Validation, smaller: Validation) -> Validation:
    """Join two validations in the order of one grid: by the other parameters, and then by descending λ."""
    parts = (larger, smaller)
    combinations = np.concatenate([np.arange(len(part.lams)) // len(set(part.lams)) for part in parts])
    order = np.argsort(combinations, kind="stable")
    settings = larger.settings + smaller.settings
    return Validation(
        np.concatenate([part.lams for part in parts])[order],
        np.hstack([part.errors for part in parts])[:, order],
        np.hstack([part.gaps for part in parts])[:, order],
        [settings[i] for i in order] if settings else [],
    )
