"""Claims about what `fit` and `reconcile` return. Each takes a case and a trial's name, and gives a residual."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from ..arrays import Array
from ..errors import ConvergenceWarning
from ..hierarchy import Hierarchy
from ..reconcilers.auto import Auto
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.mint import MinT
from ..reconcilers.single_level import MiddleOut, TopDown
from ..solvers.registry import registered_meanwhile
from ..solvers.solution import LOCAL
from . import formulas
from .case import Case
from .formulas import covariance
from .numerical import relative
from .penalised_trials import base_forecasts, penalised_trial
from .trials import CLOSED_FORMS, Trial, screened

CERTIFIED = ("mint_shrink", "lasso", "erm_lasso", "sparse_g_lasso")  # these take a user's backend
_LOOSE = 0.5  # a tolerance that stops a solver while its excess can still be measured
_FAR = 1e3  # times the largest actual
_UNREACHABLE = 1e-300
# The total; groups of two and of three; and their five series.
_TREE = np.vstack([np.ones(5), [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], np.eye(5)])
_SHORT = 9  # periods


def _trial(case: Case, name: str) -> Trial | None:
    return CLOSED_FORMS[name](case) if name in CLOSED_FORMS else penalised_trial(case, name)


def _fitted(model: Reconciler, case: Case) -> Reconciler:
    return model.fit(case.hierarchy, case.Y, case.X, base=base_forecasts(case))


def _fitted_and_warned(model: Reconciler, case: Case) -> bool:
    """Fit it, and say whether it warned that it had not converged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _fitted(model, case)
    return any(issubclass(each.category, ConvergenceWarning) for each in caught)


def coherent(case: Case, name: str) -> float | None:
    if (trial := _trial(case, name)) is None:
        return None
    forecasts = _fitted(trial.model, case).reconcile(base_forecasts(case))
    sums = forecasts[:, case.hierarchy.bottom] @ np.asarray(case.S, dtype=float).T
    return float(np.abs(forecasts - sums).max() / np.abs(case.Y).max())


def as_expected(case: Case, name: str) -> float | None:
    """The distance from the formula's forecasts, both of `reconcile` and of `coef_` and `intercept_`."""
    if (trial := _trial(case, name)) is None:
        return None
    model = _fitted(trial.model, case)
    base = base_forecasts(case)
    if name.startswith("sparse_g_lasso"):
        base = base[:1]  # only at these forecasts is its answer unique
    expected = trial.expected(base)
    errors = [model.reconcile(base) - expected, base @ model.coef_ + model.intercept_ - expected]
    return float(np.abs(errors).max() / np.abs(case.Y).max())


def kkt(case: Case, name: str) -> float:
    trial = penalised_trial(case, name)
    return trial.program.kkt_residual(trial.value(_fitted(trial.model, case).coef_))


def gap_bounds_excess(case: Case, name: str) -> float:
    """Check that the gap bounds the excess of a solve that is stopped early, and that its objective is true."""
    trial = penalised_trial(case, name)
    model = _fitted(trial.model.clone(tol=_LOOSE), case)
    answers: list[tuple[Array, Any]] = [(model.coef_, model.report_)]
    if hasattr(model, "path"):  # which stops earlier still
        last = model.path(case.hierarchy, case.Y, case.X, [1.5 * model.lam_, model.lam_])[-1]
        answers.append((last.coef, last.report))
    residuals = [0.0]
    for coef, report in answers:
        V = trial.value(coef)
        residuals.append(trial.program.excess(V) - report.gap)
        residuals.append(abs(report.objective / trial.program.objective(V) - 1))
    return float(np.max(residuals))


def honest_status(case: Case, name: str) -> float:
    """An optimal fit is within the tolerance. A miss says "inaccurate" and warns, and a search claims no more."""
    trial = penalised_trial(case, name)
    gives_up_soon = ":" not in name and name not in ("prototype", "extension")
    tol = float(case.random().choice([1e-3, 1e-6, _UNREACHABLE if gives_up_soon else 1e-6]))
    model = trial.model.clone(tol=tol)
    has_warned = _fitted_and_warned(model, case)
    report = model.report_
    expected = LOCAL if name.endswith("local_search") else "optimal" if report.gap <= tol else "inaccurate"
    if report.status != expected or has_warned != (expected == "inaccurate"):
        return 1.0
    excess = trial.program.excess(trial.value(model.coef_))
    return max(excess - tol, 0.0) if report.status == "optimal" else 0.0


def wrong_answer_is_flagged(case: Case, name: str) -> float | None:
    """A backend that returns a feasible point other than the optimum gets "inaccurate", a warning and a true gap."""
    if (trial := _trial(case, name)) is None:
        return None
    S = case.hierarchy.S.toarray()
    G = formulas.mint(S, np.diag(np.geomspace(1, 1e3, len(S))))
    if name == "lasso":
        G = (S @ G).T
    model = trial.model.clone(backend="planted")
    with registered_meanwhile("planted", lambda _: G):
        has_warned = _fitted_and_warned(model, case)
    is_flagged = has_warned and model.report_.status == "inaccurate"
    if name == "mint_shrink":
        best = formulas.mint(S, covariance("shrink", S, case.Y - case.X))
        return float(not is_flagged and relative(G, best) > 1e-3)
    penalised = penalised_trial(case, name)
    excess = penalised.program.excess(penalised.value(model.coef_))
    return 1.0 if excess > 1e-5 and not is_flagged else max(excess - model.report_.gap, 0.0)


def unbiased(case: Case, name: str) -> float | None:
    """GS = I, and so coherent forecasts come back as they are."""
    if (trial := _trial(case, name)) is None:
        return None
    model = _fitted(trial.model, case)
    identity = np.eye(case.hierarchy.n_bottom)
    return max(relative(model.G_ @ case.hierarchy.S, identity), relative(model.reconcile(case.Y), case.Y))


def nonnegative(case: Case, backend: str) -> float | None:
    """Under plain sums, non-negative MinT is non-negative least squares in the bottom series, in W's metric."""
    S = case.hierarchy.S.toarray()
    if S.min() < 0:
        return None
    base = base_forecasts(case) - case.X.mean(axis=0) * case.random().uniform(0, 2, len(S))
    name = str(case.random().choice(["wls_var", "shrink"]))
    whitener = np.linalg.inv(np.linalg.cholesky(covariance(name, S, case.Y - case.X)))
    expected = np.array([S @ nnls(whitener @ S, whitener @ row)[0] for row in base])
    found = _fitted(MinT(name), case).reconcile(base, nonnegative=True, backend=backend)
    return float(np.abs(found - expected).max() / np.abs(base).max())


def across_time(case: Case, name: str) -> float | None:
    """MinT with that covariance, on cycles of two periods."""
    S = np.kron(case.hierarchy.S.toarray(), formulas.CYCLE)
    if not S.any(axis=1).all():
        return None  # a series that is pinned to zero has no structural variance
    hierarchy = case.hierarchy.across_time(2)
    Y = _in_cycles(case.Y)
    X = _in_cycles(case.X)
    X = X + X.std(axis=0) * case.random().normal(0, 0.3, X.shape)  # or each cycle's sum would be coherent
    G = formulas.mint(S, covariance(name, S, Y - X))
    return relative(MinT(name).fit(hierarchy, Y, X).reconcile(X), X @ G.T @ S.T)


def _in_cycles(values: Array) -> Array:
    cycles = values[: len(values) // 2 * 2].reshape(-1, 2, values.shape[1])
    return np.einsum("op,tpi->tio", formulas.CYCLE, cycles).reshape(len(cycles), -1)


def forecast_proportions(case: Case, name: str) -> float:
    base = np.abs(case.Y).max() * case.random().uniform(0.1, 1, len(_TREE))
    groups = base[1:3]
    if name == "top_down":
        groups = base[0] * groups / groups.sum()
    parts = [group * each / each.sum() for group, each in zip(groups, np.split(base[3:], [2]), strict=True)]
    model = TopDown("forecast_proportions") if name == "top_down" else MiddleOut(1, "forecast_proportions")
    found = model.fit(Hierarchy.from_summing_matrix(_TREE)).reconcile(base)
    return relative(found, _TREE @ np.concatenate(parts))


def auto(case: Case, name: str) -> float:
    """Check Auto against its formula, with less than a full history of fitted values or with more."""
    S = case.hierarchy.S.toarray()
    Y = case.Y
    X = case.X
    base = base_forecasts(case)[:2]
    if name == "no_history":
        model = Auto().fit(case.hierarchy)
        expected = base @ (S @ np.linalg.pinv(S))
    elif name == "no_fitted":  # it has only learnt the errors' sizes, so it must keep forecasts that add up
        model = Auto().fit(case.hierarchy, Y)
        base = expected = base[:, case.hierarchy.bottom] @ S.T
    elif name == "short":
        model = Auto().fit(case.hierarchy, Y[:_SHORT], X[:_SHORT])
        expected = base @ formulas.robust_mint(S, *screened(case, Y[:_SHORT], X[:_SHORT]))
    elif name == "outliers":
        Y, X = _with_outliers(case)
        model = Auto().fit(case.hierarchy, Y, X)
        expected = base @ formulas.auto(S, *screened(case, Y, X))
    else:
        two_ahead = X + (Y - X).std(axis=0) * case.random().normal(size=X.shape)
        model = Auto().fit(case.hierarchy, Y, X, multi_step={1: X, 2: two_ahead})
        later = formulas.later_auto(S, *screened(case), *screened(case, Y, two_ahead))
        expected = np.array([base[0] @ formulas.auto(S, *screened(case)), base[1] @ later])
    return relative(model.reconcile(base), expected)


def _with_outliers(case: Case) -> tuple[Array, Array]:
    """The history with a wild first fitted value in one series, and an early spike in one at the bottom."""
    random = case.random()
    size = _FAR * np.abs(case.Y).max()
    Y = case.Y.copy()
    X = case.X.copy()
    X[0, random.integers(X.shape[1])] += size
    Y[3] += size * case.hierarchy.S.toarray()[:, random.integers(case.hierarchy.n_bottom)]
    return Y, X


def combination(case: Case, name: str) -> float:
    """Check MinT on two models, of which the second skips some series, against generalised least squares."""
    hierarchy = case.hierarchy
    random = case.random()
    m = hierarchy.n_series
    is_covered = (random.random(m) < 0.5) | (np.arange(m) == random.integers(m))
    series = np.r_[np.arange(m), np.flatnonzero(is_covered)]
    spreads = (case.Y - case.X).std(axis=0)
    first = np.vstack([case.X, base_forecasts(case)])
    second = np.where(is_covered, first + spreads * random.normal(size=first.shape), np.nan)
    T = len(case.Y)
    stacked = np.hstack([first, second[:, is_covered]])
    S = hierarchy.S.toarray()
    errors = case.Y[:, series] - stacked[:T]
    if name == "shrink_model":
        blocks = np.split(errors, [m], axis=1)
        W = block_diag(*(covariance("shrink" if own.shape[1] > 1 else "wls_var", S, own) for own in blocks))
    else:
        W = covariance(name, S[series], errors)
    model = MinT(name).fit(hierarchy, case.Y, {"first": first[:T], "second": second[:T]})
    found = model.reconcile({"first": first[T:], "second": second[T:]})
    return relative(found, stacked[T:] @ formulas.optimal_combination(S, W, series))
