"""Conditioning as a method: on tables, with bounds, and in backtests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PAIR, TREE, TREE_S

from recon_opt import Auto, Conditioning, MinT, backtest, condition, reconcile_table
from recon_opt.errors import OptionError
from recon_opt.evaluation.scores import rps

MEANS = np.array([8, 1.2, 4.5, 0.4, 1.5, 2.5, 0.8])
EXACT = np.array([5.60404, 1.45109, 4.15295, 0.305492, 1.14559, 3.14618, 1.00678])  # enumerated, for Poisson counts
RANDOM = np.random.default_rng(0)
ACTUAL = RANDOM.negative_binomial(2, 2 / (2 + MEANS[3:]), (120, 4)) @ TREE_S.T
FITTED = TREE_S @ MEANS[3:] + RANDOM.normal(0, 0.1, (120, 7))
KEYS = pd.DataFrame({"a": ["", "A", "B", "A", "A", "B", "B"], "b": ["", "", "", "x", "y", "x", "y"], "t": 1})


def test_without_a_history_the_counts_are_poisson():
    model = Conditioning().fit(TREE)
    np.testing.assert_allclose(model.reconcile(MEANS), EXACT, atol=0.05)
    np.testing.assert_allclose(model.sample(MEANS, 50_000)[:, 0].mean(axis=0), EXACT, atol=0.02)
    assert model.effective_size_ == (50_000, 50_000)


def test_stated_variances_make_them_negative_binomial():
    variances = MEANS + MEANS**2 / 2
    drawn = Conditioning().fit(TREE).sample(MEANS, 50_000, uncertainty=variances)[:, 0]
    expected = condition(TREE, [stats.nbinom(2, 2 / (2 + mean)) for mean in MEANS], 50_000)
    np.testing.assert_allclose(drawn.mean(axis=0), expected.mean(axis=0), atol=0.04)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_past_errors_set_the_variances():
    trusting = FITTED.copy()
    trusting[:, 0] = ACTUAL[:, 0] + RANDOM.normal(0, 0.3, 120)
    base = np.array([30, 6, 16, 2, 4, 10, 6.0])
    plain, trusted = (Conditioning().fit(TREE, ACTUAL, each).reconcile(base)[0] for each in (FITTED, trusting))
    assert plain < 26 < 29 < trusted


@pytest.mark.parametrize("top_down", [None, Auto(), MinT("ols")], ids=repr)
def test_paths_and_intervals_are_whole_and_keep_the_bounds(top_down):
    model = Conditioning(top_down).fit(TREE, ACTUAL, FITTED)
    base = np.tile(MEANS, (2, 1))
    paths = model.sample(base, 200, upper={"Total": 5})
    assert paths.dtype == np.int64
    assert TREE.incoherence(paths.reshape(-1, 7)) == 0
    assert (paths.min(), paths[..., 0].max()) == (0, 5)
    found = model.intervals(base, 80, paths=200, upper={"Total": 5})
    assert np.array_equal(found.upper[80], np.quantile(paths, 0.9, axis=0, method="inverted_cdf"))


def test_from_the_top_down_the_aggregates_are_reconciled_among_themselves():
    base = np.array([330, 100, 200, 1, 3, 50, 50])
    found = Conditioning(MinT("ols")).fit(TREE).reconcile(base)
    np.testing.assert_allclose(found, [320, 110, 210, 27.5, 82.5, 105, 105], atol=0.5)


def test_a_table_of_sample_paths(command):
    samples = stats.poisson.rvs(MEANS, size=(8000, 7), random_state=0)
    table = pd.concat([KEYS] * 8000).assign(sample=np.repeat(np.arange(8000), 7), units=samples.ravel())
    outcome = command("--structure a/b --method condition", forecasts=table)
    drawn = outcome.table.reconciled.astype(int).to_numpy().reshape(-1, 7)
    assert TREE.incoherence(drawn) == 0
    np.testing.assert_allclose(drawn.mean(axis=0), EXACT, atol=0.08)
    assert "effective sample size of at least 8,000 in 8,000" in outcome.said


@pytest.mark.filterwarnings("ignore::recon_opt.errors.ReadingWarning")
def test_a_table_of_quantiles(command):
    quantiles = {f"q{p:02}": stats.poisson.ppf(p / 100, MEANS) for p in (1, 5, 10, 20, 30, 40, 60, 70, 80, 90, 95, 99)}
    table = KEYS.assign(units=MEANS, q50=stats.poisson.median(MEANS), **quantiles)
    outcome = command("--structure a/b --method condition --paths 5000", forecasts=table)
    np.testing.assert_allclose(outcome.table.reconciled.astype(float), EXACT, atol=0.2)
    assert outcome.table["quantile_0.95"].astype(int).tolist() == pytest.approx([8, 3, 6, 1, 3, 5, 3], abs=1)
    narrow = table.assign(**{name: np.r_[8, values[1:]] for name, values in quantiles.items()})
    assert reconcile_table(Conditioning(), "a/b", narrow.replace("", None)).units[0] > 7.3
    top_down = command("--structure a/b --method condition+mint-ols", forecasts=table)
    assert float(top_down.table.reconciled[0]) == pytest.approx(7.2, abs=0.3)


def test_an_aggregate_needs_no_forecast_and_an_impossible_period_is_named(command):
    outcome = command("--structure a/b --method condition", forecasts=KEYS.assign(units=MEANS)[3:])
    assert outcome.values("a", "b")["/"] == pytest.approx(5.2, abs=0.1)
    paths = pd.concat([KEYS] * 2).assign(sample=np.repeat([1, 2], 7), units=[9, 2, 2, 1, 1, 1, 1] * 2)
    assert "In period 1: No value of 'Total'" in command("--structure a/b --method condition", forecasts=paths).said


def test_it_is_not_saved(tmp_path):
    with pytest.raises(OptionError, match="cannot be saved"):
        Conditioning().fit(PAIR).save(tmp_path / "model.npz")


def test_the_ranked_probability_score_is_its_definition():
    paths = RANDOM.normal(2, 2, (20_000, 1))
    counts = np.arange(40)
    below = (np.rint(paths) <= counts).mean(axis=0)
    assert rps(paths, np.array([3.0])) == pytest.approx(np.sum((below - (3 <= counts)) ** 2), abs=1e-4)


def test_a_backtest_scores_it_beside_rounded_paths():
    def base(past, horizon):
        return FITTED[: len(past)], np.tile(TREE_S @ MEANS[3:], (horizon, 1))

    methods = {"condition": Conditioning(), "top down": Conditioning(MinT()), "mint": MinT()}
    options = {"base": base, "step": 8, "level": 80, "paths": 100, "n_jobs": 1}
    result = backtest(TREE, ACTUAL, methods, horizon=2, limits={"integer": True, "nonnegative": True}, **options)
    assert np.allclose(result.rps().drop("base", level="method"), result.crps().drop("base", level="method"))
    assert result.changes("rps").loc["All"].iloc[:, -1].abs().max() < 25
