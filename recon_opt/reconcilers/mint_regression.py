"""MinT as a regression on the incoherencies."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..data.history import History
from ..errors import require_choice
from ..options import is_word
from ..solvers.numerics.maps import Sparse
from ..solvers.problems import PenalizedRegression
from ..tuning.grids import relative_grid, shrinkage_lam
from ..tuning.validation import Params
from .base.design import Design, Window
from .base.regression import ProblemRegression
from .single_level import BottomUp

_ROUNDING = 1e-12


@dataclass(eq=False, repr=False)
class MinTRegression(ProblemRegression):
    """Regress bottom-up's errors E (T × m) on the past incoherencies Z = ŶS⊥, and correct bottom-up by that.

        Ψ = (Z'Z + λ diag(Z'Z))⁻¹ Z'E

    λ = 0 is MinT with the sample covariance. A larger λ shrinks Z'Z, which is far smaller than W, and moves the
    forecasts towards bottom-up. Every λ keeps SGS = S.

    Parameters
    ----------
    lam : float, "shrink" or "cv"
        "shrink" takes it from the shrinkage intensity of Z, and "cv" from rolling validation.
    backend, grid, rule, folds, window, tol, n_jobs, progress
        As in `IComb`.

    References
    ----------
    Nguyen, Vahid and Wickramasuriya (2025), "Hierarchical forecasting: The role of information".

    Examples
    --------
    >>> models = MinTRegression(lam=0), MinT("sample")
    >>> np.allclose(*(model.fit(hierarchy, actual, fitted).coef_ for model in models))
    True
    """

    lam: float | str = "shrink"
    backend: str = "auto"

    any_regressors = False

    def _named_grid(self, name: str, design: Design) -> Array:
        require_choice("grid", name, ("relative",))
        return relative_grid(self._problem(design, design.whole, {}))

    def _design(self, history: History) -> Design:
        rows = history.rows("MinTRegression")
        S_perp = history.hierarchy.S_perp
        broken = (np.abs(rows.X @ S_perp) > _ROUNDING * (np.abs(rows.X) @ abs(S_perp))).any(axis=0)
        incoherencies = sparse.csr_array(S_perp[:, broken] if broken.any() else (S_perp.shape[0], 1))
        return Design(history, rows, anchor=BottomUp(), regressors=Sparse(incoherencies))

    def _problem(self, design: Design, window: Window, params: Params) -> PenalizedRegression:
        data = window.prepared
        return PenalizedRegression(data.X, data.Y, penalty_weights=data.mean_squares())

    def _given_lam(self, design: Design) -> float | None:
        if is_word(self.lam, "shrink"):
            return shrinkage_lam(self._problem(design, design.whole, {}))
        return super()._given_lam(design)
