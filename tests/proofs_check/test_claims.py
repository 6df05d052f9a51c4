from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, find, settings

from recon_opt import BottomUp, IComb, MinT, SparseG, TopDown, proofs_check
from recon_opt.cli import main
from recon_opt.proofs_check import CLAIMS, Case, check_reconciler, exact, verify
from recon_opt.solvers.lasso.reduction import Reduced


@pytest.mark.parametrize("name", [name for name, claim in CLAIMS.items() if not claim.control])
def test_claims_hold(name):
    outcome = verify(CLAIMS[name], examples=8, seed=1)
    assert outcome.passed, outcome
    assert outcome.cases >= 5 * sum(map(CLAIMS[name].share_of, CLAIMS[name].backends))


@pytest.mark.parametrize("name", [name for name, claim in CLAIMS.items() if claim.control])
def test_controls_are_caught_and_shrunk(name):
    outcome = verify(CLAIMS[name])
    case = eval(repr(outcome.counterexample), {"Case": Case})
    assert outcome.passed
    assert CLAIMS[name].residual(case, outcome.backend) > 1e-3
    assert np.count_nonzero(case.Y.any(axis=1)) <= 2
    assert np.count_nonzero(case.X) <= 4


def test_rational_arithmetic_sees_an_error_that_floats_cannot(monkeypatch):
    case = Case([[1, 1], [1, 0], [0, 1]], [[3, 1, 2], [5, 4, 1]], [[1], [2]])
    assert exact.least_squares(case) == 0
    regress = exact.regress
    monkeypatch.setattr(exact, "regress", lambda X, Y: regress(X, Y) + exact.rational([1e-30, 0, 0]))
    assert exact.least_squares(case) == pytest.approx(1e-30, abs=0)


@pytest.mark.parametrize(
    "feature",
    [
        lambda h, Y, X: X.shape[1] > len(X),
        lambda h, Y, X: (h.S.data < 0).any(),
        lambda h, Y, X: len(np.unique(h.S.toarray(), axis=0)) < h.n_series,
        lambda h, Y, X: np.linalg.matrix_rank(X) < min(X.shape),
        lambda h, Y, X: np.abs(Y).max() > 1e14 * np.abs(X).max(),
    ],
)
def test_the_strategies_reach_the_hard_cases(feature):
    options = settings(max_examples=3000, phases=[Phase.generate])
    hierarchy, Y, _ = find(proofs_check.histories(), lambda history: feature(*history), settings=options)
    assert hierarchy.incoherence(Y) <= 1e-12 * np.abs(Y).max()


@pytest.mark.parametrize(
    ("model", "answers"),
    [
        (MinT(), (True, True, True)),
        (BottomUp(), (True, True, True)),
        (TopDown(), (True, False, True)),
        (IComb(), (True, False, True)),
        (IComb(lam=1.0), (True, False, False)),
        (SparseG("lasso"), (True, True, True)),
    ],
    ids=repr,
)
def test_the_three_questions(model, answers):
    found = check_reconciler(model, examples=10)
    assert tuple(map(bool, (found.coherent, found.keeps_coherent_forecasts, found.unit_free))) == answers


def test_the_command_fails_with_a_case_that_reproduces_it(monkeypatch, capsys):
    monkeypatch.setitem(CLAIMS, "false", replace(CLAIMS["incoherent-y"], control=False, share=0.9))
    for names, status in ((["bounds", "incoherent-y"], 0), (["false", "a-top-down"], 1)):
        with pytest.raises(SystemExit) as stopped:
            main(["verify", "--examples", "5", "--seed", "3", *(f"--claim={name}" for name in names)])
        assert stopped.value.code == status
    output = capsys.readouterr().out
    assert all(word in output for word in ("holds", "caught", "FAILS"))
    exec(output[output.index("# false") :], {})
    assert float(capsys.readouterr().out) > 1e-3


@pytest.mark.parametrize("backend", ["newton", "coordinate_descent"])
@pytest.mark.parametrize("name", ["prop5", "prop5-x", "prop6"])
def test_random_numbers_in_place_of_the_lassos_answer_break_the_propositions(name, backend, monkeypatch):
    expand = Reduced._expand
    random = np.random.default_rng(0)
    monkeypatch.setattr(Reduced, "_expand", lambda self, rows, B: expand(self, rows, random.normal(size=B.shape)))
    case = Case([[1, 1], [1, 0], [0, 1]], [[3, 1, 2], [5, 4, 1], [9, 2, 7], [4, 4, 0]], [[1], [2], [4], [1]])
    assert CLAIMS[name].residual(case, backend) > 0.01
