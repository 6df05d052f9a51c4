"""The validation loop: score every candidate on every split."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import Progress, as_finished, count_workers
from ..solvers.numerics.threads import one_blas_thread
from ..solvers.sending import Probe
from ..solvers.solution import DEFAULT_TOLERANCE
from .splits import Split

Params = dict[str, Any]  # a value for each parameter, by name
Choices = Mapping[str, Sequence[object]]  # the values to try for each parameter, by name
Memory = dict[Any, Any]  # what a solver keeps from one fold to start the next
# From a split, the parameters other than λ, any grid of λ and a memory: the errors, λ × test periods, and each λ's gap.
Fold = Callable[[Split, Params, Array | None, Memory], tuple[Array, Array]]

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
        """The standard error of each candidate's score."""
        return self.errors.std(axis=0, ddof=int(len(self.errors) > 1)) / np.sqrt(len(self.errors))

    def along(self, name: str, params: Params) -> "Validation":
        """Keep only the candidates that differ from `params` in nothing but the named parameter."""
        kept = [
            all(key == name or value is params[key] or repr(value) == repr(params[key]) for key, value in each.items())
            for each in self.candidates
        ]
        settings = [each for each, keep in zip(self.settings, kept, strict=False) if keep]
        return Validation(self.lams[kept], self.errors[:, kept], self.gaps[:, kept], settings)


@dataclass(frozen=True, eq=False)
class Folds:
    """How to score a method on some splits: on threads, or on processes for work that holds the GIL."""

    fold: Fold
    splits: list[Split]
    _: KW_ONLY
    n_jobs: int = 1
    threads: bool = True
    data_bytes: float = 1.0
    progress: Progress | None = None
    warm_starts: bool = False  # whether a fold gains from following its neighbour
    probe: Probe | None = None  # of a user's statement, which another process must read as this one does
    tol: float = DEFAULT_TOLERANCE  # that the gaps must meet
    backend: str = "auto"  # for the warning if they do not
    rough: "Folds | None" = None  # for a grid too costly to score whole: cheap folds that say where to start on it


def validate(folds: Folds, choices: Choices, lams: Array | None) -> Validation:
    """Score every combination of the choices. A grid of λ goes to each fold whole, so that it can follow a path."""
    combinations = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    length = _WARM_FOLDS if folds.warm_starts else 1
    runs = [folds.splits[i : i + length] for i in range(0, len(folds.splits), length)]
    results = _run(folds, [(run, params, lams) for run, params in product(runs, combinations)])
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


def _run(folds: Folds, calls: list[tuple[object, ...]]) -> list[list[tuple[Array, Array]]]:
    workers = count_workers(folds.n_jobs, len(calls), _COPIES_PER_FOLD * folds.data_bytes)
    report = folds.progress or (lambda done, total: None)
    report(0, len(calls))
    results = {}
    with one_blas_thread() if workers > 1 else nullcontext():
        for position, result in as_finished(partial(_in_a_row, folds.fold), calls, workers, folds.threads, folds.probe):
            results[position] = result
            report(len(results), len(calls))
    return [results[position] for position in range(len(calls))]


def _in_a_row(fold: Fold, splits: list[Split], params: Params, lams: Array | None) -> list[tuple[Array, Array]]:
    memory: Memory = {}
    return [fold(split, params, lams, memory) for split in splits]
