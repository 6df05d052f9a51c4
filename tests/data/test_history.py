"""The history reaches every method in one form, and only a short one is passed over in silence."""

import numpy as np
import pandas as pd
import pytest
from support import TREE, assert_close, history

from recon_opt import Auto, Combination, History, IComb, MinT, Reconciler
from recon_opt.data.forecasts import base_errors
from recon_opt.errors import DataError, ShortHistoryError

ACTUAL, FITTED, BASE = history(periods=60)
NOISE = np.random.default_rng(1).normal(size=FITTED.shape)
BY_HORIZON = {lead: FITTED + (lead - 1) * (NOISE * np.arange(7) + 2) for lead in (1, 2, 3)}


class Failing(Reconciler):
    """Fails on fewer periods than it is first fitted on."""

    def __init__(self, error, least):
        self.error = error
        self.least = least

    def learn(self, history):
        if len(history.rows().X) < self.least:
            raise self.error("The prices are wrong.")
        return MinT().map_for(history)


@pytest.mark.parametrize("model", [Auto(), MinT(), IComb(lam=1.0)], ids=repr)
def test_a_combination_of_one_is_that_method(model):
    alone, combined = (each.fit(TREE, ACTUAL, FITTED, multi_step=BY_HORIZON) for each in (model, Combination([model])))
    assert_close(combined.reconcile(BASE), alone.reconcile(BASE))


def test_members_that_differ_over_the_horizons_each_keep_their_way():
    members = [Auto(), MinT()]
    forecasts = [each.clone().fit(TREE, ACTUAL, FITTED, multi_step=BY_HORIZON).reconcile(BASE) for each in members]
    assert np.abs(forecasts[0] - Auto().fit(TREE, ACTUAL, FITTED).reconcile(BASE)).max() > 0.1
    combined = Combination(members).fit(TREE, ACTUAL, FITTED, multi_step=BY_HORIZON)
    assert_close(combined.reconcile(BASE), np.mean(forecasts, axis=0))


def test_a_column_keeps_its_series_however_far_it_is_from_it():
    fitted = pd.DataFrame({"AA [naive]": ACTUAL[:, 0], "BB": FITTED[:, 6], "guess": FITTED[:, 1], "price": 1e4})
    forecasts = History(TREE, ACTUAL, fitted, any_regressors=True).forecasts("A test")
    assert forecasts.series.tolist() == [3, 6, -1, -1]
    assert forecasts.models == ["naive", "", "", ""]
    errors, are_forecasts = base_errors(forecasts.values, ACTUAL, forecasts.series)
    assert_close(errors[:, :3], ACTUAL[:, [3, 6, 1]] - forecasts.values[:, :3])
    assert are_forecasts.tolist() == [True, True, True, False]


def test_refits_skip_a_short_history_and_no_other_fault():
    assert np.isfinite(Failing(ShortHistoryError, 40).fit(TREE, ACTUAL, FITTED).intervals(BASE).lower[80]).all()
    with pytest.raises(DataError, match="prices are wrong"):
        Failing(DataError, 40).fit(TREE, ACTUAL, FITTED).intervals(BASE)
