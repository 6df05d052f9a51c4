import os
import time

import numpy as np
import pandas as pd
import pytest
from support import TREE, history

from recon_opt import BottomUp, IComb, MinT, ReconError, SparseG, compare_backends, register_backend
from recon_opt.cli import main
from recon_opt.errors import ConvergenceWarning
from recon_opt.solvers.lasso.reduction import Reduced
from recon_opt.solvers.least_squares import ridge_svd

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (IComb(), ["closed_form", "splitting", "osqp", "ecos", "clarabel", "scs"]),
        (IComb("lasso"), ["newton", "coordinate_descent", "splitting", "ecos", "clarabel", "scs"]),
        (MinT(), ["closed_form", "splitting", "osqp", "ecos", "clarabel", "scs"]),
        (SparseG("lasso", lam=0.1), ["newton", "splitting", "ecos", "clarabel", "scs"]),
    ],
    ids=repr,
)
def test_every_backend_gets_a_row(model, names):
    table = compare_backends(model, *DATA, base=BASE)
    assert list(table.index) == names
    assert table.attrs["reference"] == names[0]
    assert table.objective.to_numpy() == pytest.approx(model.fit(*DATA, base=BASE).report_.objective)
    assert 0 < table.distance.max() < 1e-5
    assert table.incoherence.max() < 1e-8


def test_registered_backends_are_judged_and_a_failure_is_a_row():
    def exact(problem):
        return np.linalg.solve(
            problem.X.T @ problem.X + len(problem.X) * problem.lam * np.eye(7), problem.X.T @ problem.Y
        )

    solvers = {"exact": exact, "rough": lambda p: exact(p).round(2), "broken": lambda p: 1 / 0, "bent": lambda p: [1]}
    for name, solver in solvers.items():
        register_backend(name, solver, lambda problem: problem.description == "ridge")
    table = compare_backends(IComb(), *DATA, backends=["closed_form", *solvers, "newton"])
    assert list(table.status) == ["optimal", "optimal", "inaccurate", "failed", "failed", "failed"]
    assert "ZeroDivisionError" in table.error["broken"]
    assert "7 × 7" in table.error["bent"]
    assert table.incoherence["rough"] > 1e-4
    assert IComb(backend="exact").fit(*DATA).lam_ == IComb().fit(*DATA).lam_
    with pytest.warns(ConvergenceWarning):
        IComb(lam=1, backend="rough").fit(*DATA)
    with pytest.raises(ReconError, match="built-in"):
        register_backend("ECOS", exact, bool)


def test_a_method_without_a_problem():
    with pytest.raises(ReconError, match="optimises nothing"):
        compare_backends(BottomUp(), TREE)


def test_the_command(tmp_path, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(["compare", "--method", "icomb-lasso", "--backend", "newton,osqp,ecos", "-o", str(tmp_path / "table.csv")])
    assert stopped.value.code == 0
    assert "cannot solve the group lasso" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "table.csv").status) == ["optimal", "failed", "optimal"]


def test_a_backend_that_hangs_or_crashes_is_a_row_and_rows_come_as_they_finish():
    register_backend("hangs", lambda problem: time.sleep(600), lambda problem: True)
    register_backend("crashes", lambda problem: os._exit(134), lambda problem: True)
    events = []
    names = ["hangs", "crashes", "closed_form"]
    hooks = {"on_start": events.append, "on_row": lambda row: events.append(row.status)}
    table = compare_backends(IComb(lam=1.0), *DATA, backends=names, time_limit=2, **hooks)
    assert events == ["hangs", "time_limit", "crashes", "failed", "closed_form", "optimal"]
    assert list(table.status) == events[1::2]
    with pytest.raises(ReconError, match="time_limit"):
        compare_backends(IComb(lam=1.0), *DATA, time_limit=-1)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_broken_closed_form_is_found_out_and_the_others_are_not_blamed(factor, monkeypatch):
    decomposed = ridge_svd._decomposed
    monkeypatch.setattr(
        ridge_svd, "_decomposed", lambda problem, lams, *rest: decomposed(problem, factor * lams, *rest)
    )
    table = compare_backends(IComb(lam=1.0), *DATA, backends=["closed_form", "clarabel"], time_limit=None)
    assert list(table.status) == ["inaccurate", "optimal"]
    assert table.attrs["reference"] == "clarabel"
    assert table.gap.iloc[0] == pytest.approx(1 - table.objective.iloc[1] / table.objective.iloc[0], rel=1e-3)


def test_a_broken_lasso_is_found_out(monkeypatch):
    expand = Reduced._expand
    monkeypatch.setattr(Reduced, "_expand", lambda self, rows, B: expand(self, rows, 1.01 * B))
    table = compare_backends(IComb("lasso", 1.0), *DATA, backends=["newton", "splitting", "ecos"])
    assert list(table.status) == ["inaccurate", "optimal", "optimal"]
