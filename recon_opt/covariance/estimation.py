"""The table of covariances, and the one route from any of them, ours or a user's, to MinT's W."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from ..arrays import Array, Indices
from ..data.history import History
from ..errors import OptionError, ZeroVarianceWarning, listing, require_choice, warn
from ..parameters import own_copy
from ..solvers import Covariance
from .by_model import ShrinkageByModel
from .cross_sectional import (
    Identity,
    Novelist,
    OracleShrinkage,
    PrincipalComponents,
    Sample,
    Shrinkage,
    Structural,
    Variances,
)
from .matrices import GivenCovariance, as_covariance
from .moments import Blocks, outlier_weights
from .temporal import (
    Autocovariances,
    Autoregressive,
    OrderVariances,
    ShrinkageByOrder,
    ShrinkageBySeries,
    StructuralAcross,
    SummedShrinkage,
)


@runtime_checkable
class ScikitEstimator(Protocol):
    """An estimator in scikit-learn's style, whose `fit` sets `covariance_`."""

    def fit(self, X: Array, /) -> object: ...


Estimator = Callable[..., GivenCovariance]
CovarianceOption: TypeAlias = str | Estimator | ScikitEstimator | GivenCovariance

COVARIANCES: dict[str, Estimator] = {
    "ols": Identity(),
    "wls_struct": Structural(),
    "wls_var": Variances(),
    "sample": Sample(),
    "shrink": Shrinkage(),
    "shrink_pc": PrincipalComponents(),
    "novelist": Novelist(),
    "oas": OracleShrinkage(),
    "oas_diagonal": OracleShrinkage("diagonal"),
    "shrink_model": ShrinkageByModel(),
    "wls_order": OrderVariances(),
    "shrink_order": ShrinkageByOrder(),
    "shrink_series": ShrinkageBySeries(),
    "ar1_struct": Autoregressive("wls_struct"),
    "ar1_order": Autoregressive(),
    "ar1_var": Autoregressive("wls_var"),
    "autocov_order": Autocovariances(),
    "wls_struct_series": StructuralAcross("series"),
    "wls_struct_time": StructuralAcross("time"),
    "shrink_periods": SummedShrinkage("periods"),
    "shrink_bottom": SummedShrinkage("bottom"),
}


def estimate_covariance(
    option: CovarianceOption, history: History, center: bool = False, decay: float = 1.0, robust: bool = False
) -> tuple[Covariance, Indices | None]:
    """W, and the number of periods behind each variance."""
    names = history.hierarchy.names
    estimator = _estimator(option)
    if estimator is None:
        return as_covariance(own_copy(option), names, "covariance"), None
    label = repr(getattr(option, "__name__", option))
    if "hierarchy" in _arguments(estimator):
        estimator = partial(estimator, hierarchy=history.hierarchy)
    if not needs_residuals(option):
        return as_covariance(estimator(), names, f"covariance from {label}"), None

    residuals = history.residuals(
        f"MinT with the {label} covariance",
        '; or give the residuals, or W itself as the covariance; or use "ols" or "wls_struct", which need no history',
    )
    counts = _prepare(residuals, center, decay, robust)
    estimate = estimator(residuals)
    del residuals  # as large as the history
    W = as_covariance(estimate, names, f"covariance from {label}")
    if perfect := [repr(names[i]) for i in np.flatnonzero(W.variances == 0)]:
        warn(
            f"The residuals of {listing(perfect)} are all zero. MinT keeps such a series at its base forecast "
            "wherever the others can absorb the difference.",
            ZeroVarianceWarning,
        )
    return W, counts


def needs_residuals(option: CovarianceOption) -> bool:
    """An estimator gets the residuals as its first argument, unless that is named `hierarchy`."""
    estimator = _estimator(option)
    return estimator is not None and _arguments(estimator)[:1] != ["hierarchy"]


def is_given(option: CovarianceOption) -> bool:
    """Whether the option is W itself."""
    return _estimator(option) is None


def by_scale(option: CovarianceOption) -> Callable[[Blocks, int], Covariance] | None:
    """The estimator's form for errors that come scale by scale and not in whole cycles, if it has one."""
    return getattr(_estimator(option), "_by_scale", None)


def _estimator(option: CovarianceOption) -> Estimator | None:
    """The estimator that the option stands for, or None if the option is W itself."""
    if isinstance(option, type):
        raise OptionError(f"covariance is the class {option.__name__}. Give an instance: {option.__name__}().")
    if option is None or np.isscalar(option):
        require_choice("covariance", option, COVARIANCES)
        return COVARIANCES[str(option)]
    if isinstance(option, ScikitEstimator) and callable(option.fit):
        return partial(_fit_scikit, option)
    return option if callable(option) else None


def _fit_scikit(estimator: ScikitEstimator, residuals: Array) -> GivenCovariance:
    fitted = deepcopy(estimator)  # folds may run at once, and the user's own stays unfitted
    fitted.fit(residuals)
    if not hasattr(fitted, "covariance_"):
        raise OptionError(f"{estimator!r} sets no covariance_. Give an estimator such as those of sklearn.covariance.")
    return fitted.covariance_


def _arguments(estimator: Estimator) -> list[str]:
    return next((arguments for known, arguments in _BUILT_IN if known is estimator), None) or _read_arguments(estimator)


def _read_arguments(estimator: Estimator) -> list[str]:
    try:
        arguments = inspect.signature(estimator).parameters.values()
    except ValueError:  # a compiled function may not say
        return ["residuals"]
    required = [each.name for each in arguments if each.default is each.empty and "VAR" not in each.kind.name]
    if not arguments or len(set(required) - {"hierarchy"}) > 1:
        raise OptionError(
            f"A covariance function takes the residuals, and may take hierarchy by name, but this one needs: "
            f"{listing(required) or 'nothing'}. Fix any others with functools.partial."
        )
    return [each.name for each in arguments]


_BUILT_IN = [(each, _read_arguments(each)) for each in COVARIANCES.values()]  # a fit asks many times


def _prepare(residuals: Array, center: bool, decay: float, robust: bool) -> Indices:
    """Centre, weight and fill the residuals in place. Returns each series' number of periods.

    Gaps become zeros, and each series is scaled to keep its own variance. So E'E/T is still positive semidefinite.
    """
    T, m = residuals.shape
    gaps = np.isnan(residuals)
    if not (center or decay < 1 or robust or gaps.any()):
        return np.full(m, T)
    residuals[gaps] = 0.0
    weights = decay ** np.arange(T)[::-1]
    if robust:
        weights = weights * outlier_weights(residuals)
    totals = np.einsum("t,ti->i", weights, ~gaps).clip(min=np.finfo(float).tiny * T)
    if center:
        residuals -= weights @ residuals / totals
        residuals[gaps] = 0.0
    residuals *= np.sqrt(weights)[:, None]
    residuals *= np.sqrt(T / totals)
    return T - gaps.sum(axis=0)
