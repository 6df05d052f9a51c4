"""The scripts in examples/ that need no data."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    base, *reconciled = map(float, re.findall(r"MSE +(\d+)", capsys.readouterr().out))
    assert len(reconciled) == 3
    assert max(reconciled) < base


def test_cvxpy_statement(capsys):
    runpy.run_path(str(ROOT / "examples" / "cvxpy_statement.py"))
    rows = re.findall(r"ECOS (\S+), Newton (\S+), residual (\S+)", capsys.readouterr().out)
    assert len(rows) == 3
    for ecos, newton, residual in rows:
        assert float(ecos) == pytest.approx(float(newton), rel=1e-5)
        assert float(residual) < 1e-12


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_prototype(capsys):
    runpy.run_path(str(ROOT / "examples" / "prototype.py"), run_name="__main__")
    output = capsys.readouterr().out
    assert re.findall(r"Always coherent: +(\w+)", output) == ["no", "yes", "yes"]
    assert "Tuned to lam" in output


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
def test_own_methods(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_methods.py"), run_name="__main__")
    changes = re.findall(r" (-?\d+\.\d)$", capsys.readouterr().out, re.MULTILINE)
    assert len(changes) == 5
    assert max(map(float, changes)) < 0


def test_compare_backends(capsys):
    runpy.run_path(str(ROOT / "examples" / "compare_backends.py"))
    assert re.search(r"normal_equations +optimal", capsys.readouterr().out)


def test_verify_claim(capsys):
    runpy.run_path(str(ROOT / "examples" / "verify_claim.py"))
    assert re.findall(r": (holds|fails)", capsys.readouterr().out) == ["holds", "holds", "fails"]
