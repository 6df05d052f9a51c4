"""The manual covers the public names, and mentions no flag that does not exist."""

import re
from importlib import import_module

import pytest
import typer
from pages import PAGES, ROOT

from recon_opt.cli import app

MODULES = [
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
OPTIONS = [option for command in typer.main.get_command(app).commands.values() for option in command.params]


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name, None) or import_module(path)


@pytest.mark.parametrize("suffix", MODULES)
def test_the_reference_has_every_public_class_and_function(suffix):
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = [named(path) for path in re.findall(r"^::: (\S+)", text, re.MULTILINE)]
    listed += [getattr(each, name) for each in listed for name in getattr(each, "__all__", [])]
    module = import_module(f"recon_opt{suffix}")
    public = {name: value for name in module.__all__ if callable(value := getattr(module, name))}
    assert [name for name, value in public.items() if value not in listed] == []


def test_every_flag_in_the_manual_exists():
    known = {flag for option in OPTIONS for flag in (*option.opts, *option.secondary_opts)}
    known |= {"--help", "--hypothesis-profile", "--directory"}  # the last two are for pytest and http.server
    for script in (*ROOT.glob("examples/*.py"), *ROOT.glob("benchmarks/*.py")):
        known |= set(re.findall(r'add_argument\(\s*"(--[\w-]+)"', script.read_text("utf-8")))
    used = {flag for page in PAGES for flag in re.findall(r"(?<![\w-])--[a-z][\w-]*", page.read_text("utf-8"))}
    assert used - known == set()


def test_every_option_has_a_sentence_of_help():
    assert [option.name for option in OPTIONS if not re.fullmatch(r"[A-Z].{14,}\.", option.help or "")] == []
