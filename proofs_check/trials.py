"""Every reconciler, set up at random for a case, beside what it should forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.combination import Combination
from ..reconcilers.erm import ERM
from ..reconcilers.formula import Formula
from ..reconcilers.icomb import IComb
from ..reconcilers.level_conditional import LevelConditional
from ..reconcilers.mint import MinT
from ..reconcilers.mint_regression import MinTRegression
from ..reconcilers.reduced_rank import ReducedRank
from ..reconcilers.scaled_ridge import ScaledRidge
from ..reconcilers.single_level import BottomUp, MiddleOut, TopDown
from ..reconcilers.tuned import Tuned
from . import formulas
from .case import Case
from .formulas import ACROSS_SERIES, Forecaster, Scaled, covariance

_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Trial:
    model: Reconciler
    expected: Forecaster


def _linear(model: Reconciler, B: Array) -> Trial:
    return Trial(model, lambda x: x @ B)


def preparation(random: np.random.Generator) -> dict[str, Any]:
    """Options that `IComb` and `Scaled.of` both take."""
    return {
        "standardize": str(random.choice(["none", "x", "xy"])),
        "intercept": bool(random.integers(3)),
        "decay": float(random.choice([1.0, 0.9])),
    }


def _ridge_lam(data: Scaled, random: np.random.Generator) -> float:
    return float(np.median(np.sum(data.X**2, axis=0)) * 10 ** random.uniform(-2, 0))


def _projection(case: Case, name: str, Y: Array, X: Array) -> Forecaster:
    S = case.hierarchy.S.toarray()
    G = formulas.mint(S, covariance(name, S, Y - X))
    return lambda x: x @ G.T @ S.T


def _bottom_up_map(case: Case) -> Array:
    return np.eye(case.hierarchy.n_series)[:, case.hierarchy.bottom] @ case.hierarchy.S.toarray().T


def _least_squares(case: Case) -> Trial:
    options = preparation(case.random())
    data = Scaled.of(case.X, case.Y, **options)
    return Trial(IComb(None, **options), data.forecaster(np.linalg.pinv(data.X) @ data.Y))


def _ridge(case: Case) -> Trial:
    """A trial of ridge with penalty weights, of which one may be zero."""
    random = case.random()
    options = preparation(random)
    data = Scaled.of(case.X, case.Y, **options)
    lam = _ridge_lam(data, random)
    weights = np.power(10.0, random.uniform(-1, 1, case.X.shape[1]))
    weights[0] *= random.integers(2)
    model = IComb("ridge", lam, penalty_weights=weights, **options)
    return Trial(model, data.forecaster(formulas.ridge(data, lam * weights)))


def _anchored_ridge(case: Case) -> Trial:
    anchor = _projection(case, "ols", case.Y, case.X)
    data = Scaled.of(case.X, case.Y - anchor(case.X), intercept=True)
    lam = _ridge_lam(data, case.random())
    correction = data.forecaster(formulas.ridge(data, np.full(case.X.shape[1], lam)))
    return Trial(IComb("ridge", lam, anchor="ols"), lambda x: anchor(x) + correction(x))


def _random_walk_ridge(case: Case) -> Trial:
    """A regression of the changes since the last actual. It has no intercept, so no drift."""
    last = case.Y[:-1]
    data = Scaled.of(case.X[1:] - last, case.Y[1:] - last)
    lam = _ridge_lam(data, case.random())
    B = formulas.ridge(data, np.full(case.X.shape[1], lam))
    model = IComb("ridge", lam, intercept=False, anchor="random_walk")
    return Trial(model, lambda x: case.Y[-1] + (x - case.Y[-1]) @ B)


def screened(case: Case, Y: Array | None = None, X: Array | None = None) -> tuple[Array, Array]:
    """The case's history, or this one of its hierarchy, without its outliers."""
    hierarchy = case.hierarchy
    Y = case.Y if Y is None else Y
    return formulas.without_outliers(hierarchy.S.toarray(), hierarchy.bottom, Y, case.X if X is None else X)


def _scaled_ridge(case: Case) -> Trial:
    random = case.random()
    lam = 10 ** random.uniform(-1, 2)
    power = random.uniform(0, 2)
    decay = random.uniform(0.8, 1)
    return _linear(
        ScaledRidge(lam, power=power, decay=decay), formulas.scaled_ridge(*screened(case), lam, power, decay)
    )


def _tuned_ridge(case: Case) -> Trial:
    random = case.random()
    options = preparation(random)
    grid = _ridge_lam(Scaled.of(case.X, case.Y, **options), random) * np.geomspace(100, 0.01, 9)

    weights = np.ones(case.X.shape[1])
    weights[0] = random.integers(2)

    def fit(lam: float, Y: Array, X: Array) -> Forecaster:
        data = Scaled.of(X, Y, **options)
        return data.forecaster(formulas.ridge(data, lam * weights))

    best = min(grid, key=lambda lam: formulas.rolling_score(partial(fit, lam), case.Y, case.X, _FOLDS))
    model = IComb("ridge", grid=grid, folds=_FOLDS, n_jobs=1, penalty_weights=weights, **options)
    return Trial(model, fit(best, case.Y, case.X))


def _reduced_rank(case: Case) -> Trial:
    random = case.random()
    options = preparation(random)
    data = Scaled.of(case.X, case.Y, **options)
    lam = _ridge_lam(data, random)
    rank = 1 + case.hierarchy.n_bottom // 3
    return Trial(ReducedRank(rank, lam, **options), data.forecaster(formulas.reduced_rank(data, lam, rank)))


def _formula(case: Case) -> Trial:
    options = preparation(case.random())
    model = Formula(lambda X, Y: np.linalg.pinv(X) @ Y, **options)
    return Trial(model, _least_squares(case).expected)


def _erm(case: Case) -> Trial:
    holdout = len(case.X) - 2
    B = np.linalg.lstsq(case.X[-holdout:], case.Y[-holdout:])[0]
    return Trial(ERM(holdout=holdout), lambda x: x @ B)


def _mint(name: str, case: Case) -> Trial | None:
    if name == "wls_struct" and not case.hierarchy.S.toarray().any(axis=1).all():
        return None  # a series that is pinned to zero has no variance, and the formula needs W's inverse
    random = case.random()
    center = bool(random.integers(2))
    bias = np.mean(case.Y - case.X, axis=0) * center
    model = MinT(name, str(random.choice(["constraint", "structural"])), center)
    return Trial(model, _projection(case, name, case.Y - bias, case.X))


def _weighted_mint(case: Case) -> Trial:
    errors = np.subtract(*screened(case))
    decay = case.random().uniform(0.8, 1)
    weights = formulas.outlier_weights(errors) * formulas.decay_weights(decay, len(errors))
    return _linear(MinT(decay=decay, robust=True), formulas.weighted_mint(case.hierarchy.S.toarray(), errors, weights))


def _mint_regression(case: Case) -> Trial:
    lam = 10 ** case.random().uniform(-2, 1)
    S_perp = case.hierarchy.S_perp.toarray()
    return Trial(MinTRegression(lam), formulas.mint_regression(S_perp, case.Y, case.X, _bottom_up_map(case), lam))


def _bottom_up(case: Case) -> Trial:
    return _linear(BottomUp(), _bottom_up_map(case))


def _covering_level(case: Case, largest_first: bool) -> list[int] | None:
    """Plain sums that cover each bottom series once, with at least one aggregate."""
    S = case.hierarchy.S.toarray()
    sums = [i for i, row in enumerate(S) if i not in case.hierarchy.bottom and set(row) <= {0, 1} and row.any()]
    if not sums:
        return None
    first = (max if largest_first else min)(sums, key=lambda i: S[i].sum())
    return [first, *case.hierarchy.bottom[S[first] == 0].tolist()]


def _shared_out(case: Case, level: list[int], method: str) -> Forecaster:
    S = case.hierarchy.S.toarray()
    G = np.zeros(S.T.shape)
    for i in level:
        below = S[i] == 1
        G[below, i] = formulas.historical_shares(case.Y[:, case.hierarchy.bottom[below]], method)
    return lambda x: x @ G.T @ S.T


def _top_down(case: Case) -> Trial | None:
    level = _covering_level(case, largest_first=True)
    if level is None or len(level) > 1:
        return None
    method = str(case.random().choice(["average_proportions", "proportion_averages"]))
    return Trial(TopDown(method), _shared_out(case, level, method))


def _middle_out(case: Case) -> Trial | None:
    level = _covering_level(case, largest_first=False)
    if level is None:
        return None
    method = str(case.random().choice(["average_proportions", "proportion_averages"]))
    return Trial(MiddleOut([str(i) for i in level], method), _shared_out(case, level, method))


def _level_conditional(case: Case) -> Trial | None:
    level = _covering_level(case, largest_first=False)
    if level is None:
        return None
    variances = np.mean((case.Y - case.X) ** 2, axis=0)
    is_kept = bool(case.random().integers(2))
    expected = formulas.level_conditional(case.hierarchy.S.toarray(), variances, case.hierarchy.bottom, level, is_kept)
    model = LevelConditional([str(i) for i in level], constraints="exogenous" if is_kept else "endogenous")
    return Trial(model, expected)


def _combination(case: Case) -> Trial:
    mint = _projection(case, "wls_var", case.Y, case.X)
    model = Combination([MinT("wls_var"), BottomUp()], [3, 1])
    return Trial(model, lambda x: 0.75 * mint(x) + 0.25 * x @ _bottom_up_map(case))


def _tuned(case: Case) -> Trial | None:
    if case.hierarchy.n_series < 3:
        return None
    fits = {name: partial(_projection, case, name) for name in ("ols", "wls_var")}
    best = min(fits.values(), key=lambda fit: formulas.rolling_score(fit, case.Y, case.X, _FOLDS))
    return Trial(Tuned(MinT(), {"covariance": list(fits)}, folds=_FOLDS), best(case.Y, case.X))


def _auto(case: Case) -> Trial:
    return _linear(Auto(), formulas.auto(case.hierarchy.S.toarray(), *screened(case)))


# None stands for a hierarchy that the method does not take.
CLOSED_FORMS: dict[str, Callable[[Case], Trial | None]] = {
    "least_squares": _least_squares,
    "ridge": _ridge,
    "anchored_ridge": _anchored_ridge,
    "tuned_ridge": _tuned_ridge,
    "random_walk_ridge": _random_walk_ridge,
    "scaled_ridge": _scaled_ridge,
    "reduced_rank": _reduced_rank,
    "formula": _formula,
    "erm": _erm,
    **{f"mint_{name}": partial(_mint, name) for name in ACROSS_SERIES},
    "mint_weighted": _weighted_mint,
    "mint_regression": _mint_regression,
    "bottom_up": _bottom_up,
    "top_down": _top_down,
    "middle_out": _middle_out,
    "level_conditional": _level_conditional,
    "combination": _combination,
    "tuned": _tuned,
    "auto": _auto,
}
