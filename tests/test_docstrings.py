"""Every public class and function has a NumPy-style docstring, and its example runs."""

import doctest
import inspect
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import recon_opt

PUBLIC_MODULES = [
    "",
    ".covariance",
    ".datasets",
    ".plots",
    ".proofs_check",
    ".simulation",
    ".solvers",
    ".solvers.problems",
    ".tables",
]
MODULES = [import_module(f"recon_opt{suffix}") for suffix in PUBLIC_MODULES]
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in module.__all__
    if callable(value := getattr(module, name))
}
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def run(docstring, names):
    example = doctest.DocTestParser().get_doctest(docstring, names, "example", None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, clear_globs=False).failed == 0
    return example.globs


@pytest.fixture(scope="module")
def shared_names():
    """The public names, and the small problem that the package's docstring sets up."""
    names = {name.rpartition(".")[2]: value for name, value in reversed(PUBLIC.items())}  # `load` is the first
    return names | run(recon_opt.__doc__, {"np": np, "pd": pd, "Hierarchy": recon_opt.Hierarchy})


def with_methods(value):
    methods = inspect.getmembers(value, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    own = [method for name, method in methods if not name.startswith("_") and method.__module__.startswith("recon_opt")]
    return [value, *own] if inspect.isclass(value) else [value]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_documented(name):
    value = PUBLIC[name]
    assert "Examples\n--------\n>>> " in inspect.cleandoc(value.__doc__)
    assert inspect.isclass(value) or "Returns\n-------\n" in inspect.getdoc(value)
    assert [method.__name__ for method in with_methods(value) if not inspect.getdoc(method)] == []


DOCSTRINGS = {
    each.__doc__: each.__qualname__
    for value in PUBLIC.values()
    for each in with_methods(value)
    if ">>>" in (each.__doc__ or "")
}


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=DOCSTRINGS.get)
def test_its_example_runs(docstring, shared_names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(docstring, dict(shared_names))
