"""Claims about whole numbers. Each is on plain sums of up to four bottom series, so that all outcomes can be listed."""

import itertools

import numpy as np
from scipy.special import gammaln

from ..errors import collecting
from ..hierarchy import Hierarchy
from ..reconcilers.conditioning import Conditioning
from ..reconcilers.single_level import BottomUp
from .case import Case

METHODS = {"conditioning": Conditioning()}
_MOST_PARTS = 4
_MOST_COUNT = 14
_PATHS = 40_000


def _plain_sums(case: Case) -> Hierarchy:
    """The pattern of the case's summing matrix, with up to three random sums that may cross it."""
    pattern = np.asarray(case.S)[:, :_MOST_PARTS] != 0
    random = case.random()
    pattern = np.vstack([pattern, random.random((random.integers(4), pattern.shape[1])) < 0.6])
    return Hierarchy.from_summing_matrix(pattern[pattern.any(axis=1)].astype(float))


def as_enumerated(case: Case, method: str) -> float:
    """The largest gap between a series' drawn distribution function and its enumerated one, for Poisson forecasts."""
    hierarchy = _plain_sums(case)
    S = hierarchy.S.toarray()
    means = S.sum(axis=1) * case.random().choice([0.3, 1.0, 3.0], len(S))  # so that they disagree
    outcomes = np.array(list(itertools.product(range(_MOST_COUNT), repeat=S.shape[1]))) @ S.T
    weights = np.exp(outcomes @ np.log(means) - gammaln(outcomes + 1).sum(axis=1))
    drawn = METHODS[method].clone().fit(hierarchy).sample(means, _PATHS, seed=case.seed)[:, 0]
    gaps = [
        weights @ (outcomes <= count) / weights.sum() - np.mean(drawn <= count, axis=0) for count in range(_MOST_COUNT)
    ]
    return float(np.abs(gaps).max() + hierarchy.incoherence(drawn))


def whole_units(case: Case, _: str) -> float:
    """How far the rounding is from adding up; or from moving less than 1, or else as little as any rounding can."""
    hierarchy = _plain_sums(case)
    S = hierarchy.S.toarray()
    bottom = case.random().choice([0.0, 0.5, *case.random().uniform(0, 1, 3)], S.shape[1])
    candidates = np.array(list(itertools.product(range(-1, 3), repeat=len(bottom))))
    least = np.abs((candidates - bottom) @ S.T).max(axis=1).min()
    with collecting():
        whole = BottomUp().fit(hierarchy).reconcile(S @ bottom, integer=True)
    move = np.abs(whole - S @ bottom).max()
    return hierarchy.incoherence(whole) + (0.0 if move < 1 else float(least < 1) + move - least)
