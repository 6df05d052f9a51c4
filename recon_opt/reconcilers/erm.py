"""Empirical risk minimisation (Ben Taieb and Koo, 2019)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.design import Design
from ..core.regression import Regression
from ..data.history import History
from ..errors import DataError, require_choice
from ..fitting.preparation import Prepared
from ..options import require_count
from ..solvers import solve_path
from ..solvers.numerics.maps import Array
from ..solvers.problems import EntrywiseLasso, PathProblem, PenalizedRegression
from ..tuning.validation import Validation, score_path, validation_periods


@dataclass(eq=False, repr=False)
class ERM(Regression):
    """Fit ỹ = SGŷ to forecasts of a holdout, with no constraint and no intercept:

        min over G of  ‖Y − ŶG'S'‖²_F / 2T + λ Σ_ij |G_ij|

    Give forecasts that were made out of sample as `fitted`; on in-sample values, ERM without a penalty is EMinTU.

    Parameters
    ----------
    penalty : None takes the least-squares solution of least norm, by a thin SVD. "lasso" adds the penalty.
    lam : a number, or "cv": fit one path on the early part of the holdout, and score it on the last `folds` periods.
    holdout : how many final periods of the history to use. By default, all that have forecasts.
    backend, grid, rule, folds, tol : as in `IComb`.
    """

    penalty: str | None = None
    lam: float | str = "cv"
    holdout: int | None = None
    backend: str = "auto"

    @property
    def _penalised(self) -> bool:
        return self.penalty is not None and self.lam != 0

    def _design(self, history: History) -> Design:
        require_choice("penalty", self.penalty, (None, "lasso"))
        rows = history.rows("ERM")
        if self.holdout is not None:
            if require_count("holdout", self.holdout, 2) > len(rows.X):
                raise DataError(f"The holdout is {self.holdout} periods, but only {len(rows.X)} have forecasts.")
            rows = rows.last(self.holdout)
        return Design(history, rows)

    def _problem(self, design: Design, data: Prepared) -> PathProblem:
        if not self._penalised:
            return PenalizedRegression(data.X, data.Y)
        return EntrywiseLasso(data.X, data.Y, design.history.hierarchy.S, design.history.hierarchy.bottom)

    def _named_grid(self, name: str, problem: Any) -> Array:
        """30 values, ending as IComb's lasso grid does, by the spreads and not by the means."""
        require_choice("grid", name, ("relative",))
        largest = problem.largest_lam()
        typical = np.median(problem.X.std(axis=0)) * np.median((problem.Y @ problem.S).std(axis=0))
        return np.geomspace(largest, 1e-3 * min(largest, typical or np.inf), 30) if largest else np.ones(1)

    def _validate(self, design: Design, problem: PathProblem, lams: Array) -> Validation:
        first = validation_periods(len(design.rows.X), self.folds, design.history.lead)[0]
        past, block = design.window(design.rows_before(first)), slice(first, None)
        solutions = solve_path(self._problem(design, past.prepared), lams, self.backend, self.tol)
        inputs = design.inputs(past, block)
        return score_path(lams, solutions, lambda solution: design.errors(past, block, solution.map.apply(inputs)))
