"""Past errors, and what they leave unknown, as Student t errors or as a bootstrap. docs/intervals.md has more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..covariance.moments import mean_squares
from .steps import Step, StepErrors

_DECAY = 0.9  # errors change in size, so the latest count most
_PARAMETERS = 4  # of a typical base model, whose in-sample errors miss the error of estimating them
_LEAST_FREEDOM = 3  # below it, Student's t has no variance
_LASTING_ERRORS = 14  # over the number of errors: the share of a Gaussian path's variance that lasts the horizon
_FEW_ERRORS = 6  # independent ones. A bootstrap of so few misses as much as it shows


class StudentStep(NamedTuple):
    """A step's error is z @ root / √(χ²/freedom), for standard normal z."""

    root: Array  # origins × m
    freedom: float
    past: Step
    unseen_share: float = 0.0  # of root's variance: what a bootstrap of the past errors would miss


def student_steps(errors: StepErrors, steps: Iterator[Step]) -> Iterator[StudentStep]:
    """Mean squares are about zero, not about the errors' mean, so that a bias widens the interval."""
    periods = errors.past.periods
    for earlier_steps, step in enumerate(steps):
        count = len(step.reconciled)
        if periods is None:
            yield StudentStep(step.reconciled / np.sqrt(count), count, step)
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
        unseen = widening - 1 + min(_FEW_ERRORS / (new_share * count), 1.0) ** 1.5
        root = step.reconciled * np.sqrt(widening * weights)[:, None]
        yield StudentStep(root, freedom, step, unseen / widening)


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
            for step in student_steps(errors, errors.every_path())
        ]
    )


def draw_gaussian(errors: StepErrors, paths: int, random: np.random.Generator, block: int | None) -> Iterator[Array]:
    """All the steps of a path mix the origins in the same way, which carries their dependence over time.

    A part of it mixes the periods in the same way instead. That part lasts, and each step's own variance is the same.
    """
    from scipy.special import chdtri

    by_origin = random.standard_normal((paths, errors.count))
    ranks = random.uniform(size=(paths, 1))
    by_period = random.standard_normal((paths, errors.count))
    lasting = 0.0 if errors.past.periods is None else min(_LASTING_ERRORS / errors.count, 1 / 2)
    for step in student_steps(errors, errors.every_path(block)):
        mixtures = np.sqrt(1 - lasting) * by_origin + np.sqrt(lasting) * by_period[:, step.past.ages]
        yield mixtures / np.sqrt(chdtri(step.freedom, ranks) / step.freedom) @ step.root


def draw_bootstrap(errors: StepErrors, paths: int, random: np.random.Generator, block: int | None) -> Iterator[Array]:
    """Blocks of past errors, plus a lasting Student t shift for all that so few errors cannot show."""
    (own,) = random.spawn(1)
    by_period = own.standard_normal((paths, errors.count))
    # What the past has not shown is mostly small, and now and then large.
    by_period /= np.sqrt(own.chisquare(_LEAST_FREEDOM, (paths, 1)) / _LEAST_FREEDOM)
    for step in student_steps(errors, errors.with_drawn_paths(paths, random, block)):
        drawn = np.sqrt(step.unseen_share) * by_period[:, step.past.ages] @ step.root
        drawn += step.past.drawn
        yield drawn
