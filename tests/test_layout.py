"""Rules of the layout that import-linter and ruff do not cover."""

import ast
import re
import tomllib
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
PUBLIC_MODULES = [
    "",
    ".covariance",
    ".datasets",
    ".plots",
    ".proofs_check",
    ".simulation",
    ".solvers",
    ".tables",
    ".workflow",
]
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


def test_only_the_command_names_a_flag():
    """In a message, that is. A docstring may say how the command does the same."""
    found = []
    for folder in SETUP["package-dir"].values():
        for path in set((ROOT / folder).rglob("*.py")) - set(ROOT.glob("recon_opt/cli/*.py")):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
            found += [f"{path.name}: {text}" for text in texts if re.search(r"(?<![\w-])--[a-z]{2}", text)]
    assert found == []


def test_the_tests_mirror_the_source():
    rooms = {path.parent.name for path in ROOT.glob("recon_opt/*/__init__.py")} | {"solvers", "proofs_check"}
    folders = {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}
    assert folders - {"manual", "mutation"} == rooms


def test_every_folder_of_source_is_packaged():
    packages = {
        ".".join([package, *source.parent.relative_to(ROOT / folder).parts])
        for package, folder in SETUP["package-dir"].items()
        for source in (ROOT / folder).rglob("*.py")
    }
    assert packages == set(SETUP["packages"])
