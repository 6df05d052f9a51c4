"""What a backend returns."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .numerics.maps import Array, LinearMap

DEFAULT_TOLERANCE = 1e-6
LOCAL = "local_optimum"


@dataclass(frozen=True)
class Report:
    """How a problem was solved, and the proof that it was.

    Attributes
    ----------
    backend : the backend that ran; never "auto".
    status : "optimal" if `gap` meets the tolerance, else "inaccurate". A search over subsets that was not
        exhaustive says "local_optimum".
    objective : the problem's objective at the solution.
    gap : for a regression, a bound on the objective's excess over the optimum, as a share of the
        objective; for MinT, the relative residual of the optimality conditions.
    iterations : Newton steps, descent sweeps or the cvxpy solver's iterations; 0 for a closed form.
    seconds : wall time of this solve, without tuning.
    """

    backend: str
    status: str
    objective: float
    gap: float
    iterations: int
    seconds: float

    @classmethod
    def judge(cls, backend: str, objective: float, gap: float, tol: float, iterations: int, seconds: float) -> "Report":
        status = "optimal" if gap <= tol else "inaccurate"
        return cls(backend, status, float(objective), float(gap), int(iterations), seconds)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimal map, with its report."""

    map: LinearMap
    report: Report


def gaps_to_meet(solutions: Iterable[Solution]) -> Array:
    """The gaps that the tolerance applies to. A local optimum says so in its status instead."""
    return np.array([0.0 if each.report.status == LOCAL else each.report.gap for each in solutions])
