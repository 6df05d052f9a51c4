"""A method whose `learn` returns a function, and one that overrides `reconcile` instead."""

import numpy as np
import pytest
from support import TREE, TREE_S, assert_close, history

from recon_opt import Combination, History, MinT, Reconciler, backtest
from recon_opt.errors import IncoherenceWarning, OptionError, ReconError

ACTUAL, FITTED, BASE = history()


def in_fives(base):
    return 5 * np.round(np.asarray(base)[:, 3:] / 5) @ TREE_S.T


class Function(Reconciler):
    def __init__(self, function=in_fives):
        self.function = function

    def learn(self, history):
        return self.function


class Overriding(Reconciler):
    def learn(self, history):
        return MinT("ols").map_for(history)

    def reconcile(self, base, **options):
        return in_fives(base)


def fit(model):
    return model.fit(TREE, ACTUAL, FITTED)


def test_forecasts_paths_and_errors_follow_the_function():
    model = fit(Function())
    assert_close(model.reconcile(BASE), in_fives(BASE))
    paths = np.stack([BASE, BASE + 3])
    assert_close(model.reconcile_paths(paths), [in_fives(each) for each in paths])
    found = model.intervals(BASE[:1], [80])
    assert_close((found.lower[80] + found.upper[80]) / 2, in_fives(BASE[:1]))
    errors = model.past_errors(model.maps_[0], History(TREE, ACTUAL, FITTED))
    assert_close(errors, (ACTUAL - in_fives(FITTED))[20:])


def test_bounds_move_its_forecasts_only_where_they_bind():
    model = fit(Function())
    assert_close(model.reconcile(BASE, nonnegative=True), in_fives(BASE))
    capped = model.reconcile(BASE, upper={"AA": 12.0})
    assert_close(capped[:, 3], [12.0] * 3)
    assert TREE.incoherence(capped) < 1e-9


def test_it_can_be_combined_and_backtested():
    mixed = fit(Combination([Function(), MinT()])).reconcile(BASE)
    assert_close(mixed, (in_fives(BASE) + fit(MinT()).reconcile(BASE)) / 2)
    result = backtest(TREE, ACTUAL, {"m": Function()}, horizon=3, base={30: (FITTED[:30], FITTED[30:33])}, n_jobs=1)
    assert_close(result.forecasts["m"][0], in_fives(FITTED[30:33]))


def test_it_has_no_coefficients_to_show_or_save(tmp_path):
    model = fit(Function())
    with pytest.raises(ReconError, match="function"):
        model.save(tmp_path / "model.npz")
    with pytest.raises(ReconError, match="function"):
        _ = model.coef_
    assert list(tmp_path.iterdir()) == []


def test_a_faulty_function_is_named():
    with pytest.warns(IncoherenceWarning, match="Function"):
        fit(Function(lambda base: base)).reconcile(BASE)
    with pytest.raises(ReconError, match=r"Function.*3.*7"):
        fit(Function(lambda base: base[:, 3:])).reconcile(BASE)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, _: model.intervals(BASE),
        lambda model, _: model.quantiles(BASE, [0.9]),
        lambda model, _: model.sample(BASE, 5),
        lambda model, _: model.reconcile_paths(BASE[None]),
        lambda model, folder: model.save(folder / "model.npz"),
        lambda model, _: fit(Combination([model, MinT()])),
    ],
    ids=["intervals", "quantiles", "sample", "paths", "save", "combination"],
)
def test_an_override_never_gets_another_methods_results(use, tmp_path):
    model = fit(Overriding())
    assert_close(model.reconcile(BASE), in_fives(BASE))
    with pytest.raises(OptionError, match="overrides reconcile"):
        use(model, tmp_path)
