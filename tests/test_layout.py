"""Rules of the layout that import-linter and ruff do not cover."""

import ast
import tomllib
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import recon_opt

ROOT = Path(__file__).resolve().parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
PUBLIC_MODULES = ["", ".covariance", ".plots", ".proofs_check", ".simulation", ".solvers", ".tables"]
PUBLIC = {f"recon_opt{suffix}": import_module(f"recon_opt{suffix}").__all__ for suffix in PUBLIC_MODULES}


def is_public(module, name):
    if module == "recon_opt.errors":
        return not name.startswith("_")
    return name in PUBLIC.get(module, ()) or f"{module}.{name}" in PUBLIC or name == "__version__"


@pytest.mark.parametrize("path", sorted(ROOT.glob("recon_opt/cli/*.py")), ids=lambda path: path.name)
def test_the_command_uses_the_public_library_alone(path):
    private = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), "recon_opt.cli")
            if module.startswith("recon_opt") and not module.startswith("recon_opt.cli"):
                private += [f"{module}.{each.name}" for each in node.names if not is_public(module, each.name)]
    assert private == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("recon_opt/reconcilers/[a-z]*.py")), ids=lambda path: path.name)
def test_reconcilers_holds_only_what_users_construct(path):
    module = import_module(f"recon_opt.reconcilers.{path.stem}")
    classes = [node.name for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.ClassDef)]
    offered = [name for name in classes if not name.startswith("_")]
    assert offered
    assert all(
        name in recon_opt.__all__ and issubclass(getattr(module, name), recon_opt.Reconciler) for name in offered
    )


def test_every_folder_of_source_is_packaged():
    packages = {
        ".".join([package, *source.parent.relative_to(ROOT / folder).parts])
        for package, folder in SETUP["package-dir"].items()
        for source in (ROOT / folder).rglob("*.py")
    }
    assert packages == set(SETUP["packages"])
