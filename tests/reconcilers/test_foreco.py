"""Our results beside those of FoReco 1.3.1 on made-up cases. Each folder's SOURCE.txt gives its calls."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close

from recon_opt import BottomUp, Hierarchy, LevelConditional, MinT

ACROSS_SERIES = {"ols": "ols", "str": "wls_struct", "wls": "wls_var", "shr": "shrink", "sam": "sample"}
WITH_TIME = {name: ours for name, ours in ACROSS_SERIES.items() if name != "wls"} | {
    "wlsh": "wls_var",
    "wlsv": "wls_order",
    "acov": "autocov_order",
}
ACROSS_TIME = WITH_TIME | {"strar1": "ar1_struct", "sar1": "ar1_order", "har1": "ar1_var"}
ACROSS_BOTH = WITH_TIME | {
    "csstr": "wls_struct_series",
    "testr": "wls_struct_time",
    "bdshr": "shrink_order",
    "Sshr": "shrink_series",
    "hshr": "shrink_periods",
    "bshr": "shrink_bottom",
}
SHAPES = ["cs_tree", "cs_grouped", "cs_unbalanced", "cs_weighted"]
COVARIANCES = dict.fromkeys(SHAPES, ACROSS_SERIES) | {"te": ACROSS_TIME, "ct": ACROSS_BOTH}
# FoReco counts a weighted sum's parts by their weights, and we by the squares of those.
COVARIANCES["cs_weighted"] = {comb: ours for comb, ours in ACROSS_SERIES.items() if comb != "str"}
WITH_BOUNDS = [("te", "wlsv"), ("te", "sar1"), ("te", "shr"), ("ct", "wlsv"), ("ct", "bdshr")]


class Case:
    def __init__(self, folder, how="sum"):
        self.base, self.low, self.residuals = (
            pd.read_csv(folder / f"{name}.csv") for name in ("base", "base_low", "residuals")
        )
        self._expected = pd.read_csv(folder / "expected.csv").set_index("id")
        if folder.name == "foreco_te":
            self.hierarchy = Hierarchy.temporal(12, how=how)
            return
        sums = pd.read_csv(folder / "agg.csv", index_col=0)
        series = Hierarchy.from_summing_matrix(np.vstack([sums, np.eye(sums.shape[1])]), [*sums.index, *sums.columns])
        self.hierarchy = series.across_time(4) if folder.name == "foreco_ct" else series

    def fitted(self, model):
        return model.fit(self.hierarchy, residuals=self.residuals)

    def check(self, found, call, tolerance=1e-9):
        assert_close(found, self._expected.loc[[call], found.columns], tolerance)


@pytest.fixture
def case(tourism_folder):
    if not (peers := tourism_folder.parent / "peers").is_dir():
        pytest.skip(f"the peers' results are not in {peers}; set RECON_OPT_DATA")
    return lambda shape, **options: Case(peers / f"foreco_{shape}", **options)


@pytest.mark.parametrize(("shape", "comb"), [(shape, comb) for shape, combs in COVARIANCES.items() for comb in combs])
def test_each_covariance(case, shape, comb):
    data = case(shape)
    data.check(data.fitted(MinT(COVARIANCES[shape][comb])).reconcile(data.base), comb)


@pytest.mark.parametrize(("shape", "comb"), WITH_BOUNDS + [(shape, "shr") for shape in SHAPES[:3]])
def test_non_negative(case, shape, comb):
    data = case(shape)
    model = data.fitted(MinT(COVARIANCES[shape][comb]))
    assert model.reconcile(data.low).min(axis=None) < 0
    data.check(model.reconcile(data.low, nonnegative=True), f"{comb}|nn_bpv")


@pytest.mark.parametrize(("shape", "comb"), WITH_BOUNDS)
def test_a_fixed_year(case, shape, comb):
    data = case(shape)
    model = data.fitted(MinT(COVARIANCES[shape][comb]))
    data.check(model.reconcile(data.base, fixed=[data.base.columns[0]]), f"{comb}|immutable")


@pytest.mark.parametrize(("how", "tew"), [("mean", "avg"), ("last", "last")])
def test_means_and_stocks(case, how, tew):
    data = case("te", how=how)
    data.check(data.fitted(MinT("wls_order")).reconcile(data.base), f"wlsv|{tew}")


@pytest.mark.parametrize("constraints", ["exogenous", "endogenous"])
@pytest.mark.parametrize("comb", ["wls", "shr"])
@pytest.mark.parametrize("shape", SHAPES[:2])
def test_level_conditional(case, shape, comb, constraints):
    data = case(shape)
    model = LevelConditional(None, ACROSS_SERIES[comb], constraints, correlations=comb == "shr")
    data.check(data.fitted(model).reconcile(data.base), f"{comb}|lcc_{constraints}")


@pytest.mark.parametrize("shape", SHAPES)
def test_bottom_up(case, shape):
    data = case(shape)
    data.check(BottomUp().fit(data.hierarchy).reconcile(data.base), "bu")
