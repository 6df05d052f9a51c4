"""The validation loop: score every candidate on every split, and choose one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..errors import GridEdgeWarning, OptionError, warn
from ..parallel import Progress, Result, as_finished, count_workers
from ..solvers.numerics.maps import Array
from ..solvers.numerics.threads import one_blas_thread
from ..solvers.sending import Probe
from .splits import Split

Params = dict[str, Any]  # a value for each parameter, by name
Choices = Mapping[str, Sequence[object]]  # the values to try for each parameter, by name
Memory = dict[Any, Any]  # what a solver keeps from one fold to start the next
# From a split and the parameters other than λ: mean squared errors, λ × test periods, and the gap at each λ.
# With warm starts it also takes a memory.
Fold = Callable[..., tuple[Array, Array]]

_COPIES_PER_FOLD = 8  # of the data, while a fold is prepared and factored
_WARM_FOLDS = 10  # in a row. It is fixed, so that the results do not depend on the number of workers.


@dataclass(frozen=True, eq=False)
class Validation:
    """The scores of the C candidates that were tried.

    Attributes
    ----------
    lams : ndarray of shape (C,)
        Each candidate's λ, or NaN if it has none. A grid descends.
    errors : ndarray of shape (validation periods, C)
        Each is the mean squared error over all series, on the data's scale. For a prototype that fits a
        quantile, it is the statement's own loss.
    gaps : ndarray of shape (fits, C)
        The certificate of each fit.
    settings : list of dict
        Each candidate's other parameters, if there are any.
    """

    lams: Array
    errors: Array
    gaps: Array
    settings: list[Params] = field(default_factory=list)

    @property
    def candidates(self) -> list[Params]:
        """Each candidate's parameters by name, λ among them."""
        lams = [{} if np.isnan(lam) else {"lam": lam} for lam in self.lams.tolist()]
        return [lam | others for lam, others in zip(lams, self.settings or [{}] * len(lams), strict=True)]

    @property
    def scores(self) -> Array:
        """Each candidate's mean error."""
        return self.errors.mean(axis=0)

    @property
    def standard_errors(self) -> Array:
        """Of the scores."""
        return self.errors.std(axis=0, ddof=int(len(self.errors) > 1)) / np.sqrt(len(self.errors))

    def along(self, name: str, params: Params) -> "Validation":
        """Only the candidates that differ from `params` in nothing but that parameter."""
        kept = [
            all(key == name or value is params[key] or repr(value) == repr(params[key]) for key, value in each.items())
            for each in self.candidates
        ]
        settings = [each for each, keep in zip(self.settings, kept, strict=False) if keep]
        return Validation(self.lams[kept], self.errors[:, kept], self.gaps[:, kept], settings)


@dataclass(frozen=True)
class Workers:
    """How to run folds: on threads, or on processes for work that holds the GIL."""

    n_jobs: int = 1
    threads: bool = True
    data_bytes: float = 1.0
    progress: Progress | None = None
    warm_starts: bool = False  # whether a fold gains from following its neighbour
    probe: Probe | None = None  # of a user's statement, which another process must read as this one does


def run_folds(fold: Callable[..., Result], calls: Sequence[tuple[object, ...]], workers: Workers) -> list[Result]:
    """The loop behind all tuning and all out-of-sample errors. Results come in the order of the calls."""
    count = count_workers(workers.n_jobs, len(calls), _COPIES_PER_FOLD * workers.data_bytes)
    report = workers.progress or (lambda done, total: None)
    report(0, len(calls))
    results = {}
    with one_blas_thread() if count > 1 else nullcontext():
        for position, result in as_finished(fold, calls, count, workers.threads, workers.probe):
            results[position] = result
            report(len(results), len(calls))
    return [results[position] for position in range(len(calls))]


def validate(fold: Fold, splits: list[Split], choices: Choices, lams: Array | None, workers: Workers) -> Validation:
    """Score every combination of the choices. A grid of λ goes to each fold whole, so that it can follow a path."""
    combinations = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    length = _WARM_FOLDS if workers.warm_starts else 1
    runs = [splits[i : i + length] for i in range(0, len(splits), length)]
    results = run_folds(partial(_in_a_row, fold, workers.warm_starts), list(product(runs, combinations)), workers)
    by_run = [results[i : i + len(combinations)] for i in range(0, len(results), len(combinations))]
    by_split = [row for run in by_run for row in zip(*run, strict=True)]
    errors = np.block([[squares.T for squares, _ in row] for row in by_split])
    gaps = np.block([[gaps for _, gaps in row] for row in by_split])
    settings = [each for each in combinations for _ in range(1 if lams is None else len(lams))]
    if lams is None:
        lams = np.array(
            [lam if isinstance(lam := each.get("lam"), int | float) else np.nan for each in settings], float
        )
    else:
        lams = np.tile(lams, len(combinations))
    return Validation(lams, errors, gaps, settings if choices else [])


def _in_a_row(fold: Fold, warm_starts: bool, splits: list[Split], params: Params) -> list[tuple[Array, Array]]:
    memory: Memory = {}
    return [fold(split, params, memory) if warm_starts else fold(split, params) for split in splits]


def _least_error(validation: Validation) -> int:
    return int(np.argmin(validation.scores))


def _within_one_standard_error(validation: Validation) -> int:
    best = _least_error(validation)
    return int(np.argmax(validation.scores <= validation.scores[best] + validation.standard_errors[best]))


# Each takes the first candidate that qualifies, which on a grid of λ is the largest.
RULES = {"min": _least_error, "1se": _within_one_standard_error}


def choose(validation: Validation, rule: str) -> Params:
    return validation.candidates[RULES[rule](validation)]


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
