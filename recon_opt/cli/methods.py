"""The command's names for the reconcilers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .. import BottomUp, IComb, MiddleOut, MinT, TopDown
from ..errors import OptionError, require_choice
from ..reconcilers.base import Reconciler
from ..reconcilers.mint import COVARIANCES


class Method(NamedTuple):
    build: Callable[..., Reconciler]
    options: tuple[str, ...] = ()


_SOLVING = ("backend", "tol")
_REGRESSION = (*_SOLVING, "standardize", "intercept")
_TUNING = ("grid", "rule", "folds", "jobs")
_PENALISED = (*_REGRESSION, "lam", *_TUNING)
_KEYWORDS = {"proportions": "method", "jobs": "n_jobs"}

METHODS = {
    "bottom-up": Method(BottomUp),
    "top-down": Method(TopDown, ("proportions", "path")),
    "middle-out": Method(MiddleOut, ("proportions", "path", "level")),
    **{f"mint-{kind.replace('_', '-')}": Method(partial(MinT, kind), _SOLVING) for kind in COVARIANCES},
    "icomb-ols": Method(partial(IComb, None), _REGRESSION),
    "icomb-ridge": Method(partial(IComb, "ridge"), _PENALISED),
    "icomb-lasso": Method(partial(IComb, "lasso"), _PENALISED),
    "icomb-elastic-net": Method(partial(IComb, "elastic_net"), (*_PENALISED, "l1_ratio")),
}
# The names in the paper's tables.
_ALIASES = {
    "ols": "mint-ols",
    "wls-struct": "mint-wls-struct",
    "wls-var": "mint-wls-var",
    "emintu": "icomb-ols",
}


def build_reconciler(method: str, **options: Any) -> Reconciler:
    """Options that are None were not given. One that would have no effect is an error."""
    name = method.lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    require_choice("--method", name, METHODS)
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in METHODS[name].options:
            raise OptionError(f"--{option.replace('_', '-')} does not apply to --method {name}. Leave it out.")
    if given.get("lam", "cv") != "cv":
        try:
            given["lam"] = float(given["lam"])
        except ValueError:
            raise OptionError(f"--lam must be a number or cv, not {given['lam']!r}.") from None
        if idle := [option for option in ("grid", "rule", "folds") if option in given]:
            raise OptionError(f"--{idle[0]} is for choosing λ, which --lam has fixed. Leave one of them out.")
    if "proportions" in given:
        given["proportions"] = given["proportions"].replace("-", "_")
    return METHODS[name].build(**{_KEYWORDS.get(option, option): value for option, value in given.items()})
