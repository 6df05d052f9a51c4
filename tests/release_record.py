"""What a release promises, as data: its interface, a set of its results, and models that it saved.

With the release to be recorded first on the path, `python tests/release_record.py` writes the files in tests/released/.
"""

import inspect
import json
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import typer.main
from support import PAIR, TREE, history, monthly

from recon_opt import (
    ERM,
    Auto,
    BottomUp,
    IComb,
    MiddleOut,
    MinT,
    MinTRegression,
    Prototype,
    ReconOpt,
    SparseG,
    TopDown,
    backtest,
    forecast_base,
)
from recon_opt.cli import app
from recon_opt.proofs_check import CLAIMS, check_reconciler, verify

FOLDER = Path(__file__).parent / "released"
MODULES = [
    "",
    ".covariance",
    ".tables",
    ".solvers",
    ".solvers.problems",
    ".proofs_check",
    ".errors",
    ".plots",
    ".simulation",
]
ACTUAL, FITTED, BASE = history(periods=60)


def arguments(function):
    """[name, kind, default] for each argument. The name of *args or **kwargs is no part of the promise."""
    found = []
    for each in inspect.signature(function).parameters.values():
        name = "" if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) else each.name
        is_plain = each.default is None or isinstance(each.default, str | int | float | tuple)
        default = "required" if each.default is each.empty else repr(each.default) if is_plain else "an object"
        found.append([name, each.kind.name, default])
    return found


def members(cls):
    """Each public member, with its arguments if it is a method."""
    names = {name for name in [*dir(cls), *getattr(cls, "__dataclass_fields__", ())] if not name.startswith("_")}
    values = {name: getattr(cls, name, None) for name in sorted(names)}
    return {
        name: arguments(value) if inspect.isfunction(getattr(value, "__func__", value)) else None
        for name, value in values.items()
    }


def returned_objects():
    """One of each kind that users get from a call and never build."""
    model = IComb(folds=2, grid=[1e3, 1, 1e-3]).fit(TREE, ACTUAL, FITTED)
    properties = check_reconciler(BottomUp(), examples=1)
    return {
        "path point": model.path(TREE, ACTUAL, FITTED)[0],
        "validation": model.validation_,
        "intervals": model.intervals(BASE),
        "backtest": backtest(TREE, ACTUAL, [], horizon=1, window=58, base="seasonal_naive", n_jobs=1),
        "base forecasts": forecast_base(TREE, ACTUAL, 1, "seasonal_naive"),
        "time scales": PAIR.across_time(2).time,
        "properties": properties,
        "verdict": properties.coherent,
        "outcome": verify(CLAIMS["a-top-down"], examples=1),
    }


def public_objects():
    for suffix in MODULES:
        module = import_module(f"recon_opt{suffix}")
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        for name in sorted({*getattr(module, "__all__", ()), *(name for name in own if not name.startswith("_"))}):
            yield f"{module.__name__}.{name}", getattr(module, name)


def interface():
    """Every public name, with its arguments or None."""
    found = {}
    for name, value in public_objects():
        if inspect.isclass(value) and issubclass(value, BaseException):
            found |= {f"{name} is a {parent.__name__}": None for parent in value.__mro__}
        elif inspect.isclass(value):
            found[name] = arguments(value)
            found |= {f"{name}.{member}": each for member, each in members(value).items()}
        else:
            found[name] = arguments(value) if callable(value) else None
    for name, value in returned_objects().items():
        found |= {f"{name}: {member}": each for member, each in members(type(value)).items()}
    found |= {f"claim {name}": None for name in CLAIMS}
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for option in command.params:
            for flag in [*option.opts, *option.secondary_opts]:
                form = f"required={option.required}, repeated={option.multiple}, switch={option.is_flag}"
                found[f"recon-opt {name} {flag}: {form}, default={option.default!r}"] = None
    return found


def stated_ridge(B, X, Y, lam, W=1.0):
    import cvxpy as cp

    return W * cp.sum_squares(Y - X @ B) / (2 * len(Y)) + lam / 2 * cp.sum_squares(B), []


MODELS = {
    "bottom-up": BottomUp(),
    **{f"top-down {how}": TopDown(how) for how in ("average_proportions", "proportion_averages")},
    "top-down forecast_proportions": TopDown("forecast_proportions"),
    "middle-out": MiddleOut(1, "forecast_proportions"),
    **{f"mint {kind}": MinT(kind) for kind in ("ols", "wls_struct", "wls_var", "sample", "shrink")},
    "mint centred": MinT("shrink", "structural", True),
    "mint given": MinT(np.cov((ACTUAL - FITTED).T)),
    "mint osqp": MinT(backend="osqp"),
    "emintu": IComb(None),
    **{f"ridge {how}": IComb(standardize=how) for how in ("none", "x", "xy")},
    "ridge paper": IComb(intercept=False, grid="paper", rule="1se", folds=9, tol=1e-7, n_jobs=1),
    "ridge shrink": IComb(lam="shrink"),
    "ridge weighted": IComb(decay=0.95, row_weights=np.linspace(1, 2, 60), penalty_weights={"A": 0, "B": 2}),
    **{f"ridge on {anchor}": IComb(anchor=anchor) for anchor in ("ols", "shrink", "bottom_up", "random_walk")},
    "ridge on a model": IComb(anchor=MinT("wls_var"), folds=5),
    "lasso": IComb("lasso", folds=8),
    "lasso xy": IComb("lasso", standardize="xy", backend="coordinate_descent", folds=4),
    "lasso clarabel": IComb("lasso", 0.5, backend="clarabel"),
    "elastic net": IComb("elastic_net", l1_ratio=0.3, folds=5),
    "subset": IComb("subset", ridge=0.1, folds=4),
    "erm": ERM(holdout=30),
    "erm lasso": ERM("lasso"),
    "mint regression": MinTRegression(),
    "mint regression cv": MinTRegression("cv"),
    **{f"sparse-g {how}": SparseG(how) for how in ("empirical_lasso", "lasso", "parsimonious", "subset")},
    "sparse-g holdout": SparseG("subset", "ols", holdout=12, grid="paper"),
    "prototype": Prototype(stated_ridge, grid=[100, 1, 0.01], folds=3, n_jobs=1),
    "auto": Auto(),
}
SAVED = ["auto", "mint shrink", "ridge xy", "sparse-g subset", "prototype"]


def answers(model, base=BASE):
    return {
        "forecasts": model.reconcile(base),
        "bounded": model.reconcile(base, upper={"Total": 70}, lower=17),
        "interval": model.intervals(base).upper[80],
    }


def of_model(name):
    model = MODELS[name].fit(TREE, ACTUAL, FITTED, base=BASE)
    found = answers(model) | {"paths": model.sample(BASE, 2), "periods": model.periods_used_}
    if model.validation_ is not None:
        found |= {"lams": model.validation_.lams, "scores": model.validation_.scores}
    if model.lam_ is not None:
        found["lam"] = model.lam_
    labels = [repr(model), str(ReconOpt(model)._init_params), model.report_.backend, model.report_.status]
    return found | {"labels": [*labels, *model.kept_]}


def by_horizon(model):
    model.fit(TREE, ACTUAL, {1: FITTED, 2: history(periods=60, seed=1)[1]}, base=BASE)
    return answers(model, BASE[:2])


def with_gaps(model):
    fitted = monthly(FITTED.copy())
    fitted.iloc[[3, 50], [1, 4]] = np.nan
    return answers(model.fit(TREE, monthly(ACTUAL), fitted))


def across_time(covariance):
    hierarchy = PAIR.across_time(4)
    actual = hierarchy.time.arrange(history(PAIR, 80)[0]).to_numpy()
    fitted = actual + np.random.default_rng(0).normal(size=actual.shape)
    return {"forecasts": MinT(covariance).fit(hierarchy, actual, fitted).reconcile(fitted[:2])}


def of_backtest():
    models = [MinT(), IComb(folds=3)]
    result = backtest(TREE, ACTUAL, models, horizon=2, step=6, base="seasonal_naive", level=80, paths=20, n_jobs=1)
    return {"msfe": result.msfe(), "crps": result.crps(), "labels": list(result.forecasts)}


RESULTS = {
    **{name: partial(of_model, name) for name in MODELS},
    **{f"horizons {model!r}": partial(by_horizon, model) for model in (MinT(), IComb(), SparseG(), Auto())},
    **{f"gaps {model!r}": partial(with_gaps, model) for model in (MinT(), IComb(), ERM("lasso"), Auto())},
    **{f"time {kind}": partial(across_time, kind) for kind in ("wls_order", "shrink_order", "shrink_series")},
    "backtest": of_backtest,
}


def rounded(values):
    """Twelve digits, which keeps the file small."""
    values = np.asarray(values)
    return values.tolist() if values.dtype.kind == "U" else [float(f"{value:.12g}") for value in values.ravel()]


def write_lines(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_lines("interface.json", interface())
    results = {name: {key: rounded(value) for key, value in work().items()} for name, work in RESULTS.items()}
    write_lines("results.json", results)
    for name in SAVED:
        MODELS[name].save(FOLDER / f"{name.replace(' ', '_')}.npz")
