"""Every reconciler that an iterative solver or a search fits, set up at random for a case, beside its program."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..reconcilers.base.reconciler import Reconciler
from ..reconcilers.erm import ERM
from ..reconcilers.icomb import IComb
from ..reconcilers.prototype import Prototype
from ..reconcilers.sparse_g import SparseG
from . import formulas
from .case import Case
from .formulas import Scaled, covariance
from .programs import Program
from .trials import Trial, preparation

_L1_RATIO = 0.6  # which the lasso must ignore


@dataclass(frozen=True, eq=False)
class PenalisedTrial(Trial):
    program: Program
    value: Callable[[Array], Array]  # the program's V, from a fitted model's `coef_`


def _in_B(model: Reconciler, data: Scaled, program: Program) -> PenalisedTrial:
    return PenalisedTrial(model, lambda x: data.forecaster(program.minimiser)(x), program, data.scaled)


def _in_G(model: Reconciler, case: Case, program: Program) -> PenalisedTrial:
    S = case.hierarchy.S
    bottom = case.hierarchy.bottom
    return PenalisedTrial(model, lambda x: x @ program.minimiser @ S.T, program, lambda coef: coef[:, bottom])


def _useful_lam(program: Program, random: np.random.Generator) -> float:
    """Somewhat below where V = 0 is optimal, so that some rows are kept and some are not. The program is at λ = 1."""
    pull = program.pull(np.zeros((len(program.t), len(program.R))))
    largest = np.linalg.norm(pull, 2 if program.norm == 2 else np.inf, axis=1) / program.t
    return float(largest.max() * 10 ** random.uniform(-2.5, -0.2))


def _elastic_net(alpha: float, case: Case) -> PenalisedTrial:
    random = case.random()
    options = preparation(random)
    data = Scaled.of(case.X, case.Y, **options)
    w = np.power(10.0, random.uniform(-0.5, 0.5, case.X.shape[1]))
    program = Program(data.X, data.Y, np.eye(case.Y.shape[1]), alpha * w)
    lam = _useful_lam(program, random)
    w[0] *= random.integers(2)  # perhaps unpenalised
    model = IComb("lasso" if alpha == 1 else "elastic_net", lam, l1_ratio=_L1_RATIO, penalty_weights=w, **options)
    return _in_B(model, data, replace(program, t=lam * alpha * w, ridge=lam * (1 - alpha) * w))


def _users(is_extension: bool, case: Case) -> PenalisedTrial:
    """The elastic net again, as a user would state it, or add it to ridge."""
    import cvxpy as cp

    random = case.random()
    options = preparation(random)
    options["decay"] = 1.0
    data = Scaled.of(case.X, case.Y, **options)
    ones = np.ones(case.X.shape[1])
    program = Program(data.X, data.Y, np.eye(case.Y.shape[1]), ones)
    weight = _useful_lam(program, random)
    ridge = 0.01 * float(np.median(np.sum(data.X**2, axis=0)))

    def row_norms(B: Any) -> Any:
        return weight * cp.sum(cp.norm(B, 2, axis=1))

    def statement(B: Any, X: Array, Y: Array, lam: Any) -> Any:
        return cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B) + row_norms(B)

    model = (
        IComb("ridge", ridge, **options).extend(row_norms) if is_extension else Prototype(statement, ridge, **options)
    )
    return _in_B(model, data, replace(program, t=weight * ones, ridge=ridge * ones))


def _regressor_subset(case: Case) -> PenalisedTrial:
    random = case.random()
    options = preparation(random)
    data = Scaled.of(case.X, case.Y, **options)
    w = np.power(10.0, random.uniform(-0.5, 0.5, case.X.shape[1]))
    lam = float(np.sum(data.Y**2) * 10 ** random.uniform(-3, -1))
    ridge = float(random.choice([0, 0.1]) * np.median(np.sum(data.X**2, axis=0)))
    program = Program(data.X, data.Y, np.eye(case.Y.shape[1]), lam * w, 0, ridge)
    return _in_B(IComb("subset", lam, ridge=ridge, penalty_weights=w, **options), data, program)


def _bottom_regression(norm: int, case: Case) -> PenalisedTrial:
    """ERM's lasso, or with the 2-norm the empirical lasso."""
    S = case.hierarchy.S.toarray()
    data = Scaled.of(case.X, case.Y)
    ols_norms = np.linalg.norm(np.linalg.pinv(S), axis=0).clip(min=1e-5)  # zero, for a series pinned to zero
    w = np.ones(len(S)) if norm == 1 else 1 / ols_norms
    program = Program(data.X, data.Y, S.T, w, norm)
    lam = _useful_lam(program, case.random()) / 10  # uncentred means raise the largest useful λ
    model = ERM("lasso", lam) if norm == 1 else SparseG("empirical_lasso", lam=lam)
    return _in_G(model, case, replace(program, t=lam * w))


def _selection(method: str, case: Case) -> PenalisedTrial:
    """The loss is at the first of the base forecasts."""
    random = case.random()
    S = case.hierarchy.S.toarray()
    W = covariance("shrink", S, case.Y - case.X)
    whitener = np.linalg.inv(np.linalg.cholesky(W))
    y = base_forecasts(case)[:1]
    lam = 10 ** random.uniform(-1.5, 0.5)
    ridge = 10 ** random.uniform(-2, 0)
    program = Program(y, y @ whitener.T, (whitener @ S).T, np.full(len(S), lam), 0, S=S)
    programs = {
        "lasso": replace(program, t=lam / np.linalg.norm(formulas.mint(S, W), axis=0), norm=2),
        "subset": replace(program, ridge=2 * ridge),
        "parsimonious": replace(program, W=W),
    }
    return _in_G(SparseG(method, lam=lam, ridge=ridge), case, programs[method])


def base_forecasts(case: Case) -> Array:
    """New ones, like those of the history."""
    return case.X[-3:] + case.X.std(axis=0) * np.random.default_rng(case.seed + 1).normal(size=case.X[-3:].shape)


_METHODS: dict[str, Callable[[Case], PenalisedTrial]] = {
    "lasso": partial(_elastic_net, 1.0),
    "elastic_net": partial(_elastic_net, _L1_RATIO),
    "prototype": partial(_users, False),
    "extension": partial(_users, True),
    "erm_lasso": partial(_bottom_regression, 1),
    "empirical_lasso": partial(_bottom_regression, 2),
    "subset": _regressor_subset,
    **{f"sparse_g_{method}": partial(_selection, method) for method in ("lasso", "subset", "parsimonious")},
}
# A method, and after a colon the backend if it is not "auto". IComb's lassos come last: on a first run, the
# propositions are compiling their kernels meanwhile.
CONVEX = (
    "erm_lasso",
    "empirical_lasso",
    "sparse_g_lasso",
    "sparse_g_lasso:splitting",
    "prototype",
    "extension",
    "lasso",
    "lasso:clarabel",
    "elastic_net",
    "lasso:coordinate_descent",
    "elastic_net:coordinate_descent",
)
ENUMERATED = ("subset", "sparse_g_subset", "sparse_g_parsimonious")
SEARCHED = tuple(f"{name}:local_search" for name in ENUMERATED)


def penalised_trial(case: Case, name: str) -> PenalisedTrial:
    method, _, backend = name.partition(":")
    trial = _shared_trial(case, method)
    return replace(trial, model=trial.model.clone(backend=backend or "auto"))


@lru_cache(maxsize=512)
def _shared_trial(case: Case, method: str) -> PenalisedTrial:
    """Several claims meet the same case, and Clarabel need solve its program only once."""
    return _METHODS[method](case)
