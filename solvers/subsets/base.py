"""Problems that have a closed form once a subset is fixed. A set's objective is `value(set) + λ · Σ costs[set]`."""

from abc import ABC, abstractmethod
from math import comb
from typing import NamedTuple

import numpy as np

from ..numerics.maps import Array, Indices, LinearMap, Mask
from ..problems import PathProblem

Members = tuple[int, ...]


class Neighbours(NamedTuple):
    """Values, which are infinite for a set that is not allowed."""

    value: float
    toggles: Array  # with candidate j put in or taken out
    swaps: Array = np.zeros(0)  # if asked for: with the i-th member replaced by candidate j


class Subsets(ABC):
    """One problem's closed form on any subset of its candidates."""

    costs: Array
    largest: int  # the most members that a set can have
    least_value: float  # of any set
    cheap_count: int  # the most sets that "auto" enumerates
    compiles = False

    @abstractmethod
    def __init__(self, problem: PathProblem) -> None: ...

    @abstractmethod
    def members(self, kept: Mask) -> Indices:
        """The set that stands for keeping these inputs."""

    @abstractmethod
    def neighbours(self, members: Indices, swaps: bool) -> Neighbours: ...

    @abstractmethod
    def solution(self, members: Indices, lam: float) -> tuple[LinearMap, float]:
        """The map, and the problem's own objective at it."""

    def count(self) -> int:
        """The number of sets, or any number past the most that can be listed."""
        return sum(comb(len(self.costs), size) for size in range(min(self.largest, 21) + 1))
