"""Minimum-trace reconciliation."""

from dataclasses import dataclass
from typing import Any

from ..core.reconciler import Reconciler
from ..covariance.estimation import estimate_covariance
from ..data.history import History
from ..errors import require_choice
from ..fitting.fitted_map import FittedMap
from ..hierarchy import Hierarchy
from ..options import require_flag, require_hierarchy, require_tolerance
from ..solvers import MinTrace, solve
from ..solvers.numerics.maps import Indices
from ..solvers.problems.min_trace import FORMS
from ..solvers.solution import DEFAULT_TOLERANCE


@dataclass(eq=False, repr=False)
class MinT(Reconciler):
    """Project the base forecasts onto the coherent subspace, with the least total error variance.

        min over G of  tr(S G W G' S')   subject to  GS = I

    Parameters
    ----------
    covariance : W. "ols" is the identity, and "wls_struct" counts each series' bottom series; neither needs
        history. From the residuals E, "sample" is E'E/T, "wls_var" its diagonal, and "shrink" the first shrunk
        towards the second. Or give an m × m positive semidefinite matrix, or m variances. Temporal
        hierarchies also have "wls_order", "shrink_order" and "shrink_series".
    form : "constraint" works on S⊥ and "structural" on S. They have the same solution.
    center : subtract each series' mean residual first, as hierarchicalforecast does.
    backend : "auto", "closed_form", "osqp", "ecos" or "clarabel".
    tol : the relative KKT residual above which a `ConvergenceWarning` is given.

    Examples
    --------
    >>> h = Hierarchy.from_summing_matrix([[1, 1], [1, 0], [0, 1]])
    >>> MinT(covariance="ols").fit(h).reconcile([12, 4, 5])
    array([11.,  5.,  6.])
    """

    covariance: Any = "shrink"
    form: str = "constraint"
    center: bool = False
    backend: str = "auto"
    tol: float = DEFAULT_TOLERANCE

    def problem(self, hierarchy: Hierarchy, actual: Any = None, fitted: Any = None, *, base: Any = None) -> MinTrace:
        """The problem that `fit` solves. Its `to_cvxpy()` gives the statement."""
        return self._stated(History(require_hierarchy(hierarchy), actual, fitted))[0]

    @property
    def _learns(self) -> bool:
        return isinstance(self.covariance, str) and self.covariance not in ("ols", "wls_struct")

    def _stated(self, history: History) -> tuple[MinTrace, Indices | None]:
        require_choice("form", self.form, FORMS)
        W, periods_used = estimate_covariance(self.covariance, history, require_flag("center", self.center))
        return MinTrace(history.hierarchy.S, history.hierarchy.bottom, W, self.form), periods_used

    def _fit(self, history: History) -> FittedMap:
        problem, periods_used = self._stated(history)
        solution = solve(problem, self.backend, require_tolerance(self.tol))
        names = history.hierarchy.names
        return FittedMap(solution.map, names, solution.report, periods_used=periods_used, metric=problem.W)
