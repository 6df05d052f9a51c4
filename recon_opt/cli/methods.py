"""The command's names for the reconcilers."""

import sys
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, NamedTuple

from .. import ERM, Auto, BottomUp, IComb, MiddleOut, MinT, MinTRegression, Prototype, SparseG, TopDown
from ..core.reconciler import Reconciler, configured
from ..covariance.estimation import COVARIANCES
from ..errors import FileError, OptionError, require_choice
from .options import MethodOptions


class Method(NamedTuple):
    build: Callable[..., Reconciler]
    options: tuple[str, ...] = ()


_SOLVING = ("backend", "tol")
_TUNING = (*_SOLVING, "lam", "grid", "rule", "folds")
_PREPARING = ("standardize", "intercept")
_WEIGHTING = (*_PREPARING, "decay", "anchor")
_SPARSE = (*_SOLVING, "lam", "grid", "holdout")
_KEYWORDS = {"proportions": "method"}

METHODS = {
    "auto": Method(Auto),
    "bottom-up": Method(BottomUp),
    "top-down": Method(TopDown, ("proportions", "path")),
    "middle-out": Method(MiddleOut, ("proportions", "path", "level")),
    **{f"mint-{kind.replace('_', '-')}": Method(partial(MinT, kind), _SOLVING) for kind in COVARIANCES},
    "mint-regression": Method(MinTRegression, _TUNING),
    "icomb-ols": Method(partial(IComb, None), (*_SOLVING, *_WEIGHTING)),
    "icomb-ridge": Method(partial(IComb, "ridge"), (*_TUNING, *_WEIGHTING)),
    "icomb-lasso": Method(partial(IComb, "lasso"), (*_TUNING, *_WEIGHTING)),
    "icomb-elastic-net": Method(partial(IComb, "elastic_net"), (*_TUNING, *_WEIGHTING, "l1_ratio")),
    "icomb-subset": Method(partial(IComb, "subset"), (*_TUNING, *_WEIGHTING, "ridge")),
    "erm": Method(ERM, (*_SOLVING, "holdout")),
    "erm-lasso": Method(partial(ERM, "lasso"), (*_TUNING, "holdout")),
    "sparse-g-empirical-lasso": Method(partial(SparseG, "empirical_lasso"), _SPARSE),
    "sparse-g-subset": Method(partial(SparseG, "subset"), (*_SPARSE, "covariance", "ridge")),
    "sparse-g-lasso": Method(partial(SparseG, "lasso"), (*_SPARSE, "covariance")),
    "sparse-g-parsimonious": Method(partial(SparseG, "parsimonious"), (*_SPARSE, "covariance")),
}
METHOD_HELP = f"{', '.join(METHODS)}; or FILE.py:NAME for a statement or reconciler of your own."
# The names in the papers' tables.
_ALIASES = {
    "ols": "mint-ols",
    "wls-struct": "mint-wls-struct",
    "wls-var": "mint-wls-var",
    "emintu": "icomb-ols",
    "elasso": "sparse-g-empirical-lasso",
}


def build_reconcilers(names: list[str], options: MethodOptions) -> dict[str, Reconciler]:
    """Each method takes the options that apply to it. One that applies to none is an error."""
    methods = {name: _method(name) for name in names}
    given = {option: value for option, value in vars(options).items() if value is not None}
    for option in given:
        if not any(option in method.options for method in methods.values()):
            raise OptionError(
                f"--{option.replace('_', '-')} does not apply to --method {', '.join(names)}. Leave it out."
            )
    if given.get("lam", "cv") != "cv":
        if idle := [option for option in ("grid", "rule", "folds") if option in given]:
            raise OptionError(f"--{idle[0]} is for choosing λ, which --lam has fixed. Leave one of them out.")
        try:
            given["lam"] = "shrink" if given["lam"] == "shrink" else float(given["lam"])
        except ValueError:
            raise OptionError(f"--lam must be a number or cv, not {given['lam']!r}.") from None
    for option in given.keys() & {"proportions", "anchor", "covariance"}:
        given[option] = given[option].replace("-", "_")
    return {
        name: method.build(
            **{_KEYWORDS.get(option, option): given[option] for option in method.options if option in given}
        )
        for name, method in methods.items()
    }


def _method(text: str) -> Method:
    file, _, attribute = text.rpartition(":")
    if file.endswith(".py"):
        found = _load(Path(file), attribute)
        model = found if isinstance(found, Reconciler) else Prototype(found)
        return Method(partial(configured, model), tuple(field.name for field in fields(model)))  # type: ignore[arg-type]
    name = text.lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    require_choice("--method", name, METHODS)
    return METHODS[name]


def _load(path: Path, attribute: str) -> Any:
    """Run the user's file. Its module is then forgotten, so that worker processes get its functions by value."""
    spec = spec_from_file_location("_recon_opt_method", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FileError(f"--method names the file {path}, which does not exist.")
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[spec.name]
    if not hasattr(module, attribute):
        raise OptionError(f"{path} defines no {attribute!r}. Give --method {path}:NAME, with your function's name.")
    return getattr(module, attribute)
