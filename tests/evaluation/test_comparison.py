import numpy as np
import pandas as pd
import pytest
from support import TREE, history

from recon_opt import BottomUp, IComb, MinT, ReconError, SparseG, compare_backends, register_backend
from recon_opt.cli import main
from recon_opt.errors import ConvergenceWarning

ACTUAL, FITTED, BASE = history()
DATA = TREE, ACTUAL, FITTED


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (IComb(), ["closed_form", "osqp", "ecos", "clarabel"]),
        (IComb("lasso"), ["newton", "coordinate_descent", "ecos", "clarabel"]),
        (MinT(), ["closed_form", "osqp", "ecos", "clarabel"]),
        (SparseG("lasso", lam=0.1), ["newton", "ecos", "clarabel"]),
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
