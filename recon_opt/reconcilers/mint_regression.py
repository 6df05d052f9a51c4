"""MinT as a regression on the incoherencies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.design import Design
from ..core.regression import Regression
from ..data.history import History
from ..errors import require_choice
from ..fitting.preparation import Prepared
from ..options import is_word
from ..solvers.numerics.maps import Array, Sparse
from ..solvers.problems import PathProblem, PenalizedRegression
from ..tuning.grids import relative_grid, shrinkage_lam
from ..tuning.validation import Validation
from .single_level import BottomUp

_ROUNDING = 1e-12


@dataclass(eq=False, repr=False)
class MinTRegression(Regression):
    """Regress bottom-up's errors E on the past incoherencies Z = ŶS⊥, and correct bottom-up by that regression:

        Ψ = (Z'Z + λ diag(Z'Z))⁻¹ Z'E

    λ = 0 is MinT with the sample covariance. A larger λ shrinks Z'Z, which is far smaller than W, and moves the
    forecasts towards bottom-up. Every λ keeps SGS = S.

    Parameters
    ----------
    lam : a number, "shrink" to take it from the shrinkage intensity of Z, or "cv" for rolling validation.
    backend, grid, rule, folds, tol, n_jobs, progress : as in `IComb`.
    """

    lam: float | str = "shrink"
    backend: str = "auto"

    _any_regressors = False

    def _design(self, history: History) -> Design:
        rows, S_perp = history.rows("MinTRegression", any_regressors=False), history.hierarchy.S_perp
        broken = (np.abs(rows.X @ S_perp) > _ROUNDING * (np.abs(rows.X) @ abs(S_perp))).any(axis=0)
        incoherencies = sparse.csr_array(S_perp[:, broken] if broken.any() else (S_perp.shape[0], 1))
        return Design(history, rows, anchor=BottomUp(), regressors=Sparse(incoherencies))

    def _problem(self, design: Design, data: Prepared) -> PenalizedRegression:
        return PenalizedRegression(data.X, data.Y, penalty_weights=data.mean_squares())

    def _named_grid(self, name: str, problem: Any) -> Array:
        require_choice("grid", name, ("relative",))
        return relative_grid(problem)

    def _choose_lam(self, design: Design, problem: PathProblem) -> tuple[float, Validation | None]:
        return (shrinkage_lam(problem), None) if is_word(self.lam, "shrink") else super()._choose_lam(design, problem)
