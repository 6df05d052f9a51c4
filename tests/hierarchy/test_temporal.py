import numpy as np
import pandas as pd
import pytest
from support import PAIR, assert_close, history, monthly, textbook_mint

from recon_opt import Auto, Hierarchy, IComb, MinT, ReconError, forecast_base
from recon_opt.covariance.moments import shrinkage_intensity
from recon_opt.errors import IncompleteCycleWarning

CROSSED = PAIR.across_time(4)
ACTUAL = CROSSED.time.arrange(history(PAIR, 120)[0])
FITTED = (
    ACTUAL + np.random.default_rng(0).normal(size=ACTUAL.shape) * np.arange(1, 22) + np.sin(np.arange(30))[:, None] * 9
)


def test_one_series_by_month_quarter_and_year():
    hierarchy = Hierarchy.temporal(12, [12, 3])
    assert (hierarchy.names[:3], hierarchy.n_series, Hierarchy.temporal(12).n_series) == (
        ["y@12.1", "y@3.1", "y@3.2"],
        17,
        28,
    )
    assert hierarchy.time.arrange(np.arange(24.0)).iloc[1].tolist() == [210, 39, 48, 57, 66, *range(12, 24)]
    base = hierarchy.time.arrange({12: [36], 3: [3] * 4, 1: [1] * 12})
    assert_close(hierarchy.time.split(MinT("wls_struct").fit(hierarchy).reconcile(base))[12], [[20]])


def test_incomplete_years_are_left_out_and_reported():
    months, time = monthly(np.arange(31.0), ["sales"], "2019-11"), Hierarchy.temporal(12).time
    with pytest.warns(IncompleteCycleWarning, match="The first 7 periods"):
        assert list(time.arrange(months).index.astype(str)) == ["2020-06", "2021-06"]
    with pytest.warns(IncompleteCycleWarning, match="The first 2 and the last 5 periods"):
        assert list(time.arrange(months, start=2)["y@12.1"]) == [sum(range(2, 14)), sum(range(14, 26))]
    with pytest.raises(ReconError, match="do not fill one cycle"):
        time.arrange(months[:11])
    with pytest.raises(ReconError, match="skips the periods 2020-01"):
        time.arrange(months.drop(pd.Period("2020-01")))
    with pytest.raises(ReconError, match="does not divide"):
        Hierarchy.temporal(12, [5])


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
@pytest.mark.parametrize(
    "model",
    [*map(MinT, ("ols", "wls_struct", "wls_order", "shrink_order", "shrink_series", "shrink")), IComb(), Auto()],
    ids=repr,
)
def test_one_solve_is_coherent_in_both_directions(model):
    result = CROSSED.time.split(model.fit(CROSSED, ACTUAL, FITTED).reconcile(FITTED[:2]))
    assert max(map(PAIR.incoherence, result.values())) < 1e-9
    for order in (2, 4):
        assert_close(result[order], result[1].to_numpy().reshape(-1, order, 3).sum(axis=1))


def test_the_pooled_covariances():
    def shrunk(errors):
        W = errors.T @ errors / len(errors)
        intensity = shrinkage_intensity(errors, np.diag(W))
        return intensity * np.diag(np.diag(W)) + (1 - intensity) * W

    E, by_order = (ACTUAL - FITTED).to_numpy(), CROSSED.time.split(ACTUAL - FITTED)
    slots = {4: [1, 0, 0, 0, 0, 0, 0], 2: [0, 1, 1, 0, 0, 0, 0], 1: [0, 0, 0, 1, 1, 1, 1]}
    blocks = sum(np.kron(shrunk(by_order[order].to_numpy()), np.diag(slots[order])) for order in slots)
    own = sum(np.kron(np.diag(np.eye(3)[i]), shrunk(E[:, 7 * i : 7 * i + 7])) for i in range(3))
    for kind, W in (("wls_order", np.diag(np.diag(blocks))), ("shrink_order", blocks), ("shrink_series", own)):
        found = MinT(kind).fit(CROSSED, ACTUAL, FITTED).reconcile(FITTED[:2])
        assert_close(found, textbook_mint(CROSSED.S.toarray(), W, FITTED[:2].to_numpy()))
    with pytest.raises(ReconError, match="across_time"):
        MinT("wls_order").fit(PAIR, *history(PAIR)[:2])


def test_base_forecasts_at_every_order():
    past = history(PAIR, 24)[0]
    made = forecast_base(CROSSED, past, 6, "seasonal_naive")
    assert_close(made.forecasts, np.tile(CROSSED.time.arrange(past).iloc[-1], (2, 1)))
    assert_close(made.fitted[1:], CROSSED.time.arrange(past)[:-1])
