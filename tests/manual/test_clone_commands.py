"""The manual's commands that need the clone. Those that install or take long are run in part."""

import importlib
import re
import shlex
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
from pages import PAGES, ROOT, examples_in, is_for_clone

from recon_opt.cli import main

COMMANDS = sorted(
    {
        tuple(shlex.split(command, comments=True))
        for page in PAGES
        for example in examples_in(page)
        for command in filter(is_for_clone, example.commands)
    }
)


def commands_of(program):
    return [pytest.param(words, id=" ".join(words)) for words in COMMANDS if words[0] == program]


def recipe(target):
    done = subprocess.run(["make", "--dry-run", target], cwd=ROOT, capture_output=True, text=True, check=True)
    return done.stdout.replace("\\\n", "").splitlines()


def test_each_is_of_a_kind_that_is_tested_here():
    assert {words[0] for words in COMMANDS} == {"make", "pip", "python", "Rscript", ".venv/bin/pytest"}


@pytest.mark.parametrize("words", commands_of("make"))
def test_a_make_target_runs_something_that_it_installs(words):
    assert any("/bin/" in line for line in recipe(words[1]))


def test_make_demo_reconciles_the_example_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = [shlex.split(line)[1:] for line in recipe("demo") if '/recon-opt"' in line]
    for arguments in steps:
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        assert stopped.value.code == 0
    result = pd.read_csv("demo/reconciled.csv")
    assert result.reconciled[result.region.isna()].sum() == pytest.approx(result.dropna().reconciled.sum())


@pytest.mark.parametrize("words", commands_of("pip"))
def test_an_install_names_real_extras(words):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert set(re.fullmatch(r"\.\[(.*)\]", words[2])[1].split(",")) <= extras.keys()


@pytest.mark.parametrize("words", commands_of(".venv/bin/pytest"))
def test_pytest_takes_the_options(words):
    command = [sys.executable, "-m", "pytest", *words[1:], "tests/test_layout.py", "-k", "packaged"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


@pytest.mark.parametrize("words", commands_of("Rscript") + commands_of("python"))
def test_a_script_exists(words):
    """tests/test_studies.py runs the R script, and the one that packs its files."""
    assert (ROOT / words[1]).is_file()


@pytest.mark.parametrize("words", [each for each in commands_of("python") if "tourism_study" in each.id])
def test_the_tourism_study_on_one_origin(words, tourism_folder, tourism_download, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tourism_folder)
    _, script, *options = words
    quick = ["--step", "200", "--only", "ols", "--base", "seasonal_naive", "--jobs", "1", "--cache", str(tmp_path)]
    importlib.import_module((ROOT / script).stem).main([*options, *quick])
    assert re.search(r"1 origins.*ols +-?\d", capsys.readouterr().out, re.DOTALL)
