"""The command's names for the reconcilers."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import NamedTuple

from .. import (
    ERM,
    Auto,
    BottomUp,
    Conditioning,
    Formula,
    IComb,
    LevelConditional,
    MiddleOut,
    MinT,
    MinTRegression,
    Prototype,
    Reconciler,
    ReducedRank,
    ScaledRidge,
    SparseG,
    TopDown,
)
from ..covariance import COVARIANCES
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
    **{f"mint-{kind.replace('_', '-')}": Method(partial(MinT, kind), (*_SOLVING, "decay")) for kind in COVARIANCES},
    "level-conditional": Method(LevelConditional, ("level", "covariance", "correlations")),
    "mint-regression": Method(MinTRegression, _TUNING),
    "icomb-ols": Method(partial(IComb, None), (*_SOLVING, *_WEIGHTING)),
    "icomb-ridge": Method(partial(IComb, "ridge"), (*_TUNING, *_WEIGHTING)),
    "icomb-lasso": Method(partial(IComb, "lasso"), (*_TUNING, *_WEIGHTING)),
    "icomb-elastic-net": Method(partial(IComb, "elastic_net"), (*_TUNING, *_WEIGHTING, "l1_ratio")),
    "icomb-subset": Method(partial(IComb, "subset"), (*_TUNING, *_WEIGHTING, "ridge")),
    "icomb-reduced-rank": Method(ReducedRank, ("rank", "lam", "rule", "folds", *_WEIGHTING)),
    "icomb-scaled-ridge": Method(ScaledRidge, (*_TUNING, "decay", "anchor")),
    "erm": Method(ERM, (*_SOLVING, "holdout")),
    "erm-lasso": Method(partial(ERM, "lasso"), (*_TUNING, "holdout")),
    "sparse-g-empirical-lasso": Method(partial(SparseG, "empirical_lasso"), _SPARSE),
    "sparse-g-subset": Method(partial(SparseG, "subset"), (*_SPARSE, "covariance", "ridge")),
    "sparse-g-lasso": Method(partial(SparseG, "lasso"), (*_SPARSE, "covariance")),
    "sparse-g-parsimonious": Method(partial(SparseG, "parsimonious"), (*_SPARSE, "covariance")),
    "condition": Method(Conditioning),
}
_TOP_DOWN = "condition+"
METHOD_HELP = (
    f"{', '.join(METHODS)}; {_TOP_DOWN}METHOD to condition counts from the top down; or FILE.py:NAME for a method of "
    "your own."
)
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
        tunes_others = any(option in method.options for method in methods.values() for option in ("tune", "rank"))
        for_lam = ("grid",) if tunes_others else ("grid", "rule", "folds")
        if idle := [option for option in for_lam if option in given]:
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


def method_file(text: str | None) -> Path | None:
    """The file of a method that is given as FILE.py:NAME."""
    file = (text or "").removeprefix(_TOP_DOWN).rpartition(":")[0]
    return Path(file) if file.endswith(".py") else None


def _method(text: str) -> Method:
    if text.startswith(_TOP_DOWN):
        upper = _method(text.removeprefix(_TOP_DOWN))
        return Method(partial(_from_the_top_down, upper), (*upper.options, "level"))
    if method_file(text):
        model = _as_reconciler(defined_at(text, "--method"), text)
        return Method(model.clone, tuple(model.get_params(deep=False)))
    name = canonical_name(text)
    require_choice("--method", name, METHODS)
    return METHODS[name]


def _from_the_top_down(upper: Method, level: str | None = None, **options: object) -> Reconciler:
    return Conditioning(upper.build(**options), level)


def canonical_name(text: str) -> str:
    name = text.lower().replace("_", "-")
    return _ALIASES.get(name, name)


def _as_reconciler(found: object, text: str) -> Reconciler:
    """A function's arguments say what it is: B, G or y makes it a statement, and residuals a covariance."""
    if isinstance(found, Reconciler):
        return found
    if not callable(found):
        raise OptionError(f"--method {text} is {found!r}. It must be a reconciler, its class, or a function.")
    if isinstance(found, type) and issubclass(found, Reconciler):
        try:
            return found()
        except TypeError as error:
            raise OptionError(f"--method {text} cannot be built ({error}). Name an instance of it instead.") from None
    arguments = inspect.signature(found).parameters
    required = {name for name, each in arguments.items() if each.default is each.empty}
    if "B" in arguments or required & {"G", "y"}:
        return Prototype(found)
    return MinT(found) if "residuals" in arguments else Formula(found)


def defined_at(text: str, flag: str) -> object:
    """What FILE.py:NAME names. The file is run and then forgotten, so that workers get its functions by value."""
    file, _, attribute = text.rpartition(":")
    path = Path(file)
    spec = spec_from_file_location("_recon_opt_method", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FileError(f"{flag} names the file {path}, which does not exist.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it. It comes last, so that they shadow no library.
    module = sys.modules[spec.name] = module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[spec.name]
    if not hasattr(module, attribute):
        raise OptionError(f"{path} defines no {attribute!r}. Give {flag} {path}:NAME, with your function's name.")
    return getattr(module, attribute)
