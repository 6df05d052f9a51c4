import inspect
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, find, settings
from support import TREE_S, history

import recon_opt
from recon_opt import BottomUp, IComb, MinT, Prototype, Reconciler, SparseG, TopDown, proofs_check
from recon_opt.cli import main
from recon_opt.covariance import COVARIANCES
from recon_opt.errors import DataError, OptionError
from recon_opt.proofs_check import (
    CLAIMS,
    Case,
    Claim,
    check_reconciler,
    counts,
    exact,
    penalised_trials,
    trials,
    verify,
)
from recon_opt.reconcilers.icomb import PENALTIES
from recon_opt.solvers.lasso.reduction import Reduced
from recon_opt.solvers.splitting.atoms.base import Atom
from recon_opt.solvers.splitting.atoms.curves import Curve
from recon_opt.solvers.splitting.reading import rules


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


@pytest.mark.parametrize("residual", [lambda case, _: case.Y.mean() - case.Y.max(), lambda *_: -1.0, lambda *_: np.nan])
def test_a_residual_counts_by_its_size(residual):
    assert not verify(Claim("False", residual, ("numpy",)), examples=10).passed


@pytest.mark.parametrize("answer", [False, True, np.False_, "0"])
def test_a_residual_that_is_no_number_is_refused(answer):
    with pytest.raises(OptionError, match="Return a number that is zero where the claim holds"):
        verify(Claim("Unclear", lambda *_: answer, ("numpy",)), examples=1)


def test_an_error_is_no_counterexample(monkeypatch, capsys):
    def needs_a_history(case, _):
        return MinT().fit(case.hierarchy).report_.gap

    claim = Claim("Misstated", needs_a_history, ("numpy",))
    with pytest.raises(DataError, match="got no actuals") as raised:
        verify(claim)
    assert "in the claim 'Misstated', with the backend 'numpy', on Case(S=" in raised.value.__notes__[0]
    monkeypatch.setitem(CLAIMS, "misstated", claim)
    with pytest.raises(SystemExit, match="1"):
        main(["verify", "--claim", "misstated", "--claim", "a-top-down"])
    output = capsys.readouterr().out
    assert all(word in output for word in ("ERROR", "holds", str(raised.value)))


def test_the_intercept_is_named_if_it_alone_moves_coherent_forecasts():
    def mint(G, E, S):
        return cp.sum_squares(E @ G.T @ S.T), [G @ S == np.eye(S.shape[1])]

    assert "Try intercept=False" in str(check_reconciler(Prototype(mint), examples=3))
    assert check_reconciler(Prototype(mint, intercept=False), examples=3).keeps_coherent_forecasts
    assert "intercept" not in str(check_reconciler(IComb(lam=1.0), examples=3))


SMALL = Case(TREE_S, *history()[:2])


def test_every_method_penalty_and_covariance_has_a_trial():
    models = [make(SMALL).model for make in trials.CLOSED_FORMS.values()]
    models += [penalised_trials.penalised_trial(SMALL, name).model for name in CLAIMS["gap"].solvers]
    models += [counts.METHODS[name] for name in CLAIMS["counts"].solvers]
    public = [getattr(recon_opt, name) for name in recon_opt.__all__]
    methods = {each for each in public if isinstance(each, type) and issubclass(each, Reconciler)} - {Reconciler}
    assert methods <= set(map(type, models))
    assert {each.penalty for each in models if type(each) is IComb} == set(PENALTIES)
    in_other_claims = {*CLAIMS["time-scales"].solvers, *CLAIMS["models"].solvers}
    assert {each.covariance for each in models if type(each) is MinT} | in_other_claims == {*COVARIANCES}


@pytest.mark.filterwarnings("ignore::recon_opt.ReconWarning")
def test_every_atom_and_rule_of_splitting_has_a_trial(monkeypatch):
    used = set()

    def recording(key, function):
        return lambda *arguments: used.add(key) or function(*arguments)

    def subclasses(kind):
        return {each for child in kind.__subclasses__() for each in {child} | subclasses(child)}

    kinds = [each for each in subclasses(Atom) | subclasses(Curve) if not inspect.isabstract(each)]
    for kind, prox in [(kind, kind.prox) for kind in kinds]:
        monkeypatch.setattr(kind, "prox", recording(kind, prox))
    tables = {name: getattr(rules, name) for name in ("_RULES", "_UNLESS_REGISTERED")}
    for name, table in tables.items():
        monkeypatch.setattr(rules, name, [(kind, recording(rule, rule)) for kind, rule in table])
    for name in CLAIMS["atoms"].solvers:
        assert CLAIMS["atoms"].residual(SMALL, name) < 1e-5
    assert used == {*kinds, *(rule for table in tables.values() for _, rule in table)}
