"""What a backend returns."""

import math
import sys
from dataclasses import dataclass, field

from .numerics.maps import Array, LinearMap

DEFAULT_TOLERANCE = 1e-6
LOCAL = "local_optimum"


def relative_gap(excess: float, objective: float, floor: float, infeasibility: float) -> float:
    """The objective's excess over a lower bound, as a share of it or of `floor`, or else a larger relative breach."""
    share = float(excess) / max(abs(float(objective)), float(floor), sys.float_info.min)
    return math.inf if math.isnan(share) or math.isnan(infeasibility) else max(share, float(infeasibility), 0.0)


@dataclass(frozen=True)
class Report:
    """How a problem was solved, and the proof that it was.

    Attributes
    ----------
    backend : str
        The backend that ran; never "auto".
    status : {"optimal", "inaccurate", "local_optimum"}
        "optimal" if `gap` meets the tolerance. A search over subsets that was not exhaustive says "local_optimum",
        and so does a statement whose rounds have settled.
    objective : float
        The problem's objective at the solution.
    gap : float
        For a regression, a bound on the objective's excess over the optimum, as a share of the objective. For MinT,
        the relative residual of the optimality conditions.
    iterations : int
        Newton steps, descent sweeps or the cvxpy solver's iterations; 0 for a closed form.
    seconds : float
        Wall time of this solve, without tuning.
    note : str
        Why "auto" did not use the fast backend for a user's statement: it names the term that was the reason. For a
        statement with `previous`, also the number of rounds.

    Examples
    --------
    >>> report = MinT("ols").fit(hierarchy).report_
    >>> report.backend, report.status
    ('closed_form', 'optimal')
    """

    backend: str
    status: str
    objective: float
    gap: float
    iterations: int
    seconds: float
    note: str = ""

    @classmethod
    def judge(cls, backend: str, objective: float, gap: float, tol: float, iterations: int, seconds: float) -> "Report":
        """The report whose status follows from `gap` and `tol`."""
        status = "optimal" if gap <= tol else "inaccurate"
        return cls(backend, status, float(objective), float(gap), int(iterations), seconds)

    @property
    def gap_to_meet(self) -> float:
        """The gap that the tolerance applies to. A local optimum says so in its status instead."""
        return 0.0 if self.status == LOCAL else self.gap


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum, with its report.

    Attributes
    ----------
    map : LinearMap
        The k × m matrix B, as factors: `apply(x)` gives xB, and `dense()` gives B. For a bounded problem it holds
        the forecasts, rows × m.
    report : Report
    intercept : ndarray of shape (m,), or 0
        c, if a user's statement has it.
    duals : list of ndarray
        The multipliers of a user's constraints, in their order, with cvxpy's signs.
    variables : dict of ndarray
        The values of the variables that a user's statement made itself, by their names.

    Examples
    --------
    >>> solve(PenalizedRegression(fitted, actual, lam=1.0)).map.shape
    (3, 3)
    """

    map: LinearMap
    report: Report
    intercept: Array | float = 0.0
    duals: list[Array] = field(default_factory=list)
    variables: dict[str, Array] = field(default_factory=dict)
