"""Student t errors, with the covariance over series and steps that the past errors had. docs/intervals.md has more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..covariance.moments import mean_squares
from .steps import StepErrors

_DECAY = 0.9  # errors change in size, so the latest count most
_PARAMETERS = 4  # of a typical base model, whose in-sample errors miss the error of estimating them
_LEAST_FREEDOM = 3  # below it, Student's t has no variance


class StudentStep(NamedTuple):
    """A step's error is z @ root / √(χ²/freedom), for standard normal z."""

    root: Array  # origins × m
    freedom: float


def student_steps(errors: StepErrors, block: int | None = None) -> Iterator[StudentStep]:
    """Mean squares are about zero, not about the errors' mean, so that a bias widens the interval."""
    periods = errors.past.periods
    for earlier_steps, step in enumerate(errors.every_path(block)):
        count = len(step.reconciled)
        if periods is None:
            yield StudentStep(step.reconciled / np.sqrt(count), count)
            continue
        variances = mean_squares(step.reconciled)
        if not earlier_steps:
            one_step_variances = variances
        new_share = _new_share(one_step_variances, variances, earlier_steps) if errors.grows else 1.0
        # Neighbouring errors share the part that is not new. So they say less, and a longer past is needed.
        weights = _DECAY ** (new_share * step.ages)
        weights /= weights.sum()
        freedom = max(new_share / (weights @ weights), _LEAST_FREEDOM)
        # A wrong parameter, such as a drift, does its harm again at each step that the errors carry over.
        exposed_steps = 1 + earlier_steps * (1 - new_share)
        widening = 1 + _PARAMETERS * min(exposed_steps / periods, 1 / 2)
        yield StudentStep(step.reconciled * np.sqrt(widening * weights)[:, None], freedom)


def _new_share(one_step_variances: Array, variances: Array, earlier_steps: int) -> float:
    """The share of a typical series' variance at this step that one-step errors explain."""
    varies = variances > 0
    if not varies.any():
        return 1.0
    shares = np.minimum(one_step_variances[varies] / variances[varies], 2.0)
    return float(np.clip(shares.mean(), 1 / (1 + earlier_steps), 1.0))


def gaussian_widths(errors: StepErrors, levels: list[float]) -> Array:
    """The half-widths of the intervals, steps × levels × m."""
    from scipy.special import stdtrit

    probabilities = 0.5 + np.array(levels) / 200
    return np.array(
        [
            np.outer(stdtrit(step.freedom, probabilities), np.linalg.norm(step.root, axis=0))
            for step in student_steps(errors)
        ]
    )


def draw_gaussian(errors: StepErrors, paths: int, random: np.random.Generator, block: int | None) -> Iterator[Array]:
    """All the steps of a path mix the origins in the same way, which carries their dependence over time."""
    from scipy.special import chdtri

    mixtures = random.standard_normal((paths, errors.count))
    ranks = random.uniform(size=(paths, 1))
    for step in student_steps(errors, block):
        yield mixtures / np.sqrt(chdtri(step.freedom, ranks) / step.freedom) @ step.root
