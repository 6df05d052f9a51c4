"""The bounds that the bottom series' own put on the aggregates."""

import numpy as np
from scipy import sparse

from ..numerics.maps import Array
from ..problems import NearestFeasible


class ImpliedBounds:
    def __init__(self, problem: NearestFeasible) -> None:
        self._bottom = problem.bottom
        self._adding = sparse.csr_array(problem.S.maximum(0))
        self._subtracting = sparse.csr_array(problem.S.minimum(0))
        self._adding.eliminate_zeros()  # a stored zero times an infinite bound would be NaN
        self._subtracting.eliminate_zeros()

    def __call__(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """From one row's bounds on all m series. A bottom series has none implied."""
        bottom = self._bottom
        implied_lower = self._adding @ lower[bottom] + self._subtracting @ upper[bottom]
        implied_upper = self._adding @ upper[bottom] + self._subtracting @ lower[bottom]
        implied_lower[bottom] = -np.inf
        implied_upper[bottom] = np.inf
        return implied_lower, implied_upper
