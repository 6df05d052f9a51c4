"""One instance on which a claim is checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array
from ..hierarchy import Hierarchy
from .strategies import History, hierarchies


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One instance on which a claim is checked. Its repr is code that builds it again.

    Parameters
    ----------
    S : array_like of shape (m, n)
    actual : array_like of shape (T, m)
        Also offered as the array `Y`.
    regressors : array_like of shape (T, k)
        Also offered as the array `X`.
    seed : int
        It settles the rest: the penalty, the weights, the intercept.

    Examples
    --------
    >>> Case(S=[[1, 1], [1, 0], [0, 1]], actual=[[3, 1, 2]], regressors=[[4]]).hierarchy.n_bottom
    2
    """

    S: ArrayLike
    actual: ArrayLike
    regressors: ArrayLike
    seed: int = 0

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """Built directly, since constraints may pin a series to zero, which a summing matrix from a user may not."""
        S = np.asarray(self.S, dtype=float)
        bottom = [np.flatnonzero((unit == S).all(axis=1))[-1] for unit in np.eye(S.shape[1])]
        return Hierarchy(sparse.csr_array(S), [str(i) for i in range(len(S))], np.array(bottom))

    @property
    def Y(self) -> Array:
        return np.asarray(self.actual, dtype=float)

    @property
    def X(self) -> Array:
        return np.asarray(self.regressors, dtype=float)

    def random(self) -> np.random.Generator:
        """A generator that starts from the case's seed."""
        return np.random.default_rng(self.seed)

    def __repr__(self) -> str:
        S, Y, X = (np.asarray(values).tolist() for values in (self.S, self.actual, self.regressors))
        return f"Case(S={S}, actual={Y}, regressors={X}, seed={self.seed})"


def cases(histories: st.SearchStrategy[History]) -> st.SearchStrategy[Case]:
    return st.builds(
        lambda past, seed: Case(past[0].S.toarray(), past[1], past[2], seed), histories, st.integers(0, 2**16)
    )


def fitting_cases() -> st.SearchStrategy[Case]:
    """Hierarchies whose subsets can all be tried, with series of different sizes and correlated errors."""
    return st.builds(_fitting_case, hierarchies().filter(lambda each: each.n_series <= 8), st.integers(0, 2**16))


def _fitting_case(hierarchy: Hierarchy, seed: int) -> Case:
    S = hierarchy.S.toarray()
    random = np.random.default_rng([seed, len(S)])
    m, n = S.shape
    T = m + int(random.integers(10, 30))
    actual = random.normal(5, 1.5, (T, n)) * random.uniform(0.5, 3, n) @ S.T
    errors = random.normal(0.2, 1, (T, m)) + random.normal(size=(T, 1))
    unit = 10.0 ** random.integers(-6, 7)
    return Case(S, unit * actual, unit * (actual + errors * random.uniform(0.5, 2, m)), int(random.integers(2**16)))
