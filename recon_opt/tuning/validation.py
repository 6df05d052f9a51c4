"""Rolling validation on an expanding window."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, GridEdgeWarning, OptionError, warn
from ..parallel import as_finished
from ..solvers.numerics.maps import Array
from ..solvers.numerics.memory import free_bytes
from ..solvers.numerics.threads import one_blas_thread
from ..solvers.solution import Solution, gaps_to_meet

RULES = ("min", "1se")
_MOST_DEFAULT_FOLDS = 40
_LEAST_FOLDS = 2
_LEAST_TRAINING = 3

Progress = Callable[[int, int], None]
# From a period t: the mean squared error at t, and the gap, of each λ fitted on the periods before t.
Fold = Callable[[int], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Validation:
    """The validation curve.

    Attributes
    ----------
    lams : the grid, descending.
    errors : folds × λ, each the mean squared error over all series, on the data's scale.
    gaps : folds × λ, the certificate of each fit.
    """

    lams: Array
    errors: Array
    gaps: Array

    @property
    def scores(self) -> Array:
        return self.errors.mean(axis=0)

    @property
    def standard_errors(self) -> Array:
        return self.errors.std(axis=0, ddof=int(len(self.errors) > 1)) / np.sqrt(len(self.errors))


def validation_periods(T: int, folds: int | None, lead: int = 1) -> range:
    """The last `folds` periods: by default a third of them, and at most 40."""
    if folds is None:
        folds = max(min(T // 3, _MOST_DEFAULT_FOLDS), _LEAST_FOLDS)
    elif not isinstance(folds, int | np.integer) or folds < _LEAST_FOLDS:
        raise OptionError(f"folds must be a whole number of at least {_LEAST_FOLDS}, not {folds!r}.")
    if (needed := folds + _LEAST_TRAINING + lead - 1) > T:
        raise DataError(
            f"The history is too short to choose λ: {folds} validation periods need {needed} "
            f"periods in all, and there are {T}. Give more history, fewer folds, or a number for lam."
        )
    return range(T - folds, T)


def count_workers(n_jobs: int, folds: int, bytes_per_fold: float) -> int:
    from joblib import effective_n_jobs

    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    return max(1, min(effective_n_jobs(int(n_jobs)), folds, int(free_bytes() / bytes_per_fold)))


def validate(
    fold: Fold, lams: Array, periods: range, workers: int, threads: bool, progress: Progress | None
) -> Validation:
    """Run the folds on threads, or on processes for a backend that holds the GIL."""
    report, results = progress or (lambda done, total: None), {}
    report(0, len(periods))
    with one_blas_thread() if workers > 1 else nullcontext():
        for i, result in as_finished(fold, [(t,) for t in periods], workers, threads):
            results[i] = result
            report(len(results), len(periods))
    errors, gaps = np.array([results[i] for i in range(len(periods))]).swapaxes(0, 1)
    return Validation(lams, errors, gaps)


def score_path(lams: Array, solutions: Iterable[Solution], errors: Callable[[Solution], Array]) -> Validation:
    """Validate one path on a block of periods. `errors` gives a solution's errors there, periods × series."""
    solutions = list(solutions)
    squares = np.array([np.mean(errors(solution) ** 2, axis=1) for solution in solutions]).T
    return Validation(lams, squares, gaps_to_meet(solutions)[None])


def choose_lam(validation: Validation, rule: str) -> float:
    """The first minimum, or under "1se" the largest λ within one standard error of it."""
    scores, lams = validation.scores, validation.lams
    best = int(np.argmin(scores))
    chosen = int(np.argmax(scores <= scores[best] + validation.standard_errors[best])) if rule == "1se" else best
    if len(lams) > 1 and chosen in (0, len(lams) - 1):
        meaning = (
            "largest value of its grid: the forecasts seem to add little. Compare with MinT, or give a grid "
            "with larger values"
            if chosen == 0
            else "smallest value of its grid: less shrinkage may do better. Give a grid with smaller values"
        )
        warn(f"Validation chose λ = {lams[chosen]:.4g}, the {meaning}.", GridEdgeWarning)
    return float(lams[chosen])
