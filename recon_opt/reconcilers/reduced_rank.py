"""Reduced-rank IComb."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.history import History
from ..errors import only_convergence_warnings
from ..fitting.fitted_map import FittedMap
from ..options import is_word, require_count
from ..parallel import Progress
from ..solvers import product_of
from ..solvers.numerics.linalg import thin_svd
from ..solvers.numerics.maps import LinearMap
from .base.reconciler import Reconciler
from .formula import Formula
from .icomb import IComb


def reduced_rank_ridge(X: Array, Y: Array, lam: float, rank: int) -> LinearMap:
    """With X = U diag(s) V', ridge's fit is diag(s / √(s² + Tλ)) U'Y in a rotated space. This cuts that to its rank."""
    U, s, Vt = thin_svd(X)
    root = np.sqrt(s**2 + len(X) * lam)
    fit = (s / root)[:, None] * (U.T @ Y)
    directions = np.linalg.eigh(fit @ fit.T).eigenvectors[:, -rank:]
    return product_of(Vt.T / root @ directions, directions.T @ fit)


@dataclass(eq=False, repr=False)
class ReducedRank(Reconciler):
    """Ridge IComb through a few combinations of the forecasts.

        min over B (k × m) of  ‖Y − XB‖²_F / 2T + λ/2 ‖B‖²_F  subject to  rank B ≤ `rank`

    The rows of B are combinations of the rows of Y, so the forecasts are coherent.

    Parameters
    ----------
    rank : int or "cv"
        "cv" tries 1, 2, 4 and so on, and the full rank.
    lam : float or "cv"
        "cv" takes the λ that validation chooses for plain ridge.
    standardize, intercept, decay, anchor, rule, folds, window, n_jobs, progress
        As in `IComb`.

    References
    ----------
    Mukherjee and Zhu (2011), "Reduced rank ridge regression and its kernel extensions".

    Examples
    --------
    >>> int(np.linalg.matrix_rank(ReducedRank(rank=1).fit(hierarchy, actual, fitted).coef_))
    1
    """

    rank: int | str = "cv"
    lam: float | str = "cv"
    _: KW_ONLY
    standardize: str = "none"
    intercept: bool = True
    decay: float = 1.0
    anchor: str | Reconciler | None = None
    rule: str = "min"
    folds: int | None = None
    window: int | None = None
    n_jobs: int = -1
    progress: Progress | None = None

    any_regressors = True

    def learn(self, history: History) -> FittedMap:
        options = self._options()
        if is_word(self.lam, "cv"):
            with only_convergence_warnings():  # plain ridge's advice about its grid does not apply here
                options["lam"] = IComb(**options).set_params(progress=None).map_for(history).lam
        if is_word(self.rank, "cv"):
            full = min(history.hierarchy.n_bottom, *history.forecasts("ReducedRank").values.shape)
            ranks = sorted({min(2**power, full) for power in range(full.bit_length() + 1)})
        else:
            ranks = [require_count("rank", self.rank)]
        return Formula(reduced_rank_ridge, {"rank": ranks}, **options).map_for(history)

    def past_errors(self, fitted_map: FittedMap, history: History) -> Array:
        formula = Formula(reduced_rank_ridge, {"rank": [fitted_map.params["rank"]]}, **self._options())
        return formula.past_errors(fitted_map, history)

    def _options(self) -> dict[str, Any]:
        """The options that it shares with `IComb` and `Formula`."""
        return {name: value for name, value in self.get_params(deep=False).items() if name != "rank"}
