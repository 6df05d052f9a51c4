"""Inside the real hierarchicalforecast, beside its own methods."""

import numpy as np
import pandas as pd
import pytest
from support import TREE, TREE_S, assert_close, history

from recon_opt import Auto, BottomUp, IComb, MiddleOut, MinT, ReconError, ReconOpt, SparseG, TopDown

core = pytest.importorskip("hierarchicalforecast.core")
theirs = pytest.importorskip("hierarchicalforecast.methods")
pytestmark = pytest.mark.filterwarnings("ignore")

ACTUAL, FITTED, BASE = history(periods=60)
DATES = pd.date_range("2015-01-01", periods=63, freq="MS")
S_DF = pd.DataFrame(TREE_S, TREE.names, TREE.names[3:]).rename_axis("unique_id").reset_index()
TAGS = {"top": np.array(["Total"]), "middle": np.array(["A", "B"]), "bottom": np.array(TREE.names[3:])}


def frame(dates, **columns):
    labels = {"unique_id": np.repeat(TREE.names, len(dates)), "ds": np.tile(dates, 7)}
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})


def run(reconcilers, forecasts=None, past=None, **options):
    forecasts, past = (
        frame(DATES[60:], **forecasts or {"m": BASE}),
        frame(DATES[:60], y=ACTUAL, **past or {"m": FITTED}),
    )
    result = core.HierarchicalReconciliation(reconcilers).reconcile(
        forecasts, S_df=S_DF, tags=TAGS, Y_df=past, **options
    )
    return {name: values.to_numpy().reshape(7, -1).T for name, values in result.filter(like="/").items()}


SHARES = ["average_proportions", "proportion_averages", "forecast_proportions"]


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (BottomUp(), theirs.BottomUp()),
        *((TopDown(method), theirs.TopDown(method)) for method in SHARES),
        *((MiddleOut("middle", method), theirs.MiddleOut("middle", method)) for method in SHARES),
        *((MinT(kind), theirs.MinTrace(kind)) for kind in ("ols", "wls_struct", "wls_var")),
        (MinT("sample", center=True), theirs.MinTrace("mint_cov")),
        (MinT("shrink", center=True), theirs.MinTrace("mint_shrink")),
    ],
    ids=lambda each: repr(each) if hasattr(each, "reconcile") else "",
)
def test_the_same_results_where_the_definitions_agree(ours, peer):
    assert_close(*run([ReconOpt(ours), peer]).values(), 1e-6)


@pytest.mark.parametrize("before", [[], [theirs.BottomUp()]], ids=["alone", "after another reconciler"])
def test_a_model_without_fitted_values_never_gets_anothers(before):
    with pytest.raises(ReconError, match="got no fitted values"):
        run([*before, ReconOpt(MinT())], {"first": BASE, "second": BASE}, {"second": FITTED})


def test_each_model_column_gets_its_own_fit():
    models = [IComb(), IComb("lasso"), SparseG("lasso"), Auto()]
    other = ACTUAL + (FITTED - ACTUAL)[:, ::-1]
    results = run(list(map(ReconOpt, models)), {"m": BASE, "n": BASE + 1}, {"m": FITTED, "n": other})
    assert len(results) == 8
    assert_close(
        results["n/ReconOpt_model-IComb_penalty-lasso"], IComb("lasso").fit(TREE, ACTUAL, other).reconcile(BASE + 1)
    )
    with pytest.raises(ReconError, match="no fitted values"):
        run([ReconOpt(MinT())], {"m": BASE, "n": BASE})


@pytest.mark.parametrize(("their_name", "method"), [("normality", "gaussian"), ("bootstrap", "bootstrap")])
def test_levels_limits_and_samples(their_name, method):
    forecasts = {"m": BASE, "m-lo-80": BASE - 1, "m-hi-80": BASE + 1}
    results = run(
        [ReconOpt(IComb(), "ic", lower=19)], forecasts, level=[95, 80], intervals_method=their_name, num_samples=3
    )
    variances = np.full(BASE.shape, 1 / 1.2815515655446**2) if method == "gaussian" else None
    expected = IComb().fit(TREE, ACTUAL, FITTED).intervals(BASE, (80, 95), method, uncertainty=variances, lower=19)
    assert_close(results["m/ReconOpt_model-ic-lo-95"], expected.lower[95])
    assert_close(results["m/ReconOpt_model-ic-hi-80"], expected.upper[80])
    assert TREE.incoherence(results["m/ReconOpt_model-ic-sample-2"]) < 1e-10


@pytest.mark.parametrize("past", [{"m": FITTED}, {"other": FITTED}], ids=["with fitted values", "without"])
def test_normal_intervals_have_the_size_of_the_base_models_own(past):
    widths = np.outer([1, 10, 100], np.arange(1, 8))
    forecasts = {"m": BASE, "m-lo-90": BASE - widths, "m-hi-90": BASE + widths}
    results = run([ReconOpt(BottomUp(), "up")], forecasts, past, level=[90])
    assert_close(results["m/ReconOpt_model-up-hi-90"][:, 3:], (BASE + widths)[:, 3:])
