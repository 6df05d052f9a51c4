"""The tests, scores and tables of one backtest."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from support import TREE, assert_close, history

from recon_opt import BottomUp, Combination, Formula, IComb, MinT, TopDown, Tuned, backtest
from recon_opt.errors import FileError, OptionError, ShortHistoryError
from recon_opt.evaluation import scores
from recon_opt.evaluation.scored import SCORES
from recon_opt.evaluation.significance import diebold_mariano

ACTUAL, FITTED, _ = history(periods=60)
MODELS = {"mint": MinT(), "ridge": IComb(lam=1.0), "up": BottomUp()}
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def medians(past, horizon):
    return past.expanding().median().shift(), np.tile(past.median(), (horizon, 1))


def run(models=MODELS, actual=ACTUAL, **options):
    return backtest(TREE, actual, models, **{"horizon": 3, "window": 30, "base": medians, "n_jobs": 1} | options)


@pytest.fixture(scope="module")
def result():
    return run(level=(50, 90), paths=200)


def test_by_horizon_each_has_its_own_origins_and_overlap(result):
    found = result.difference_test("mint", "up", loss="mae", by_horizon=True)
    gaps = np.abs(result.forecasts["mint"] - result.actual) - np.abs(result.forecasts["up"] - result.actual)
    for step in (1, 2, 3):
        expected = diebold_mariano(gaps[: 31 - step, step - 1, 1:3].mean(axis=1), step, "lags")
        assert_close(found.loc["level 1", step], expected)


def test_a_horizon_with_too_few_origins_has_no_test():
    few = run(actual=ACTUAL[:36])
    assert few.difference_test("mint", by_horizon=True).p_value["All"].isna().tolist() == [False, False, True]
    assert few.summary()[["p_value", "mcs_p_value"]].isna().all(axis=None)
    assert "\\*" not in few.table().markdown()
    with pytest.raises(ShortHistoryError, match="at least 7 origins"):
        few.confidence_set()


@pytest.mark.parametrize("score", ["msfe", "mase", "crps", "pinball", "interval", "energy", "variogram"])
def test_the_tested_difference_is_that_of_the_scores(result, score):
    table = result.scores(score).h2["All"]
    found = result.difference_test("mint", "ridge", loss=score, by_horizon=True).difference["All", 2]
    assert found == pytest.approx(table["mint"] - table["ridge"])


def test_the_series_score_is_tested_in_logarithms(result):
    found = result.difference_test("mint", loss="series", by_horizon=True).difference["All", 2]
    assert 100 * np.expm1(found) == pytest.approx(result.series_score().h2["All", "mint"])


def test_a_loss_of_ones_own(result):
    def squared(actual, forecast):
        actual -= forecast
        return np.where(np.isnan(actual), 7, actual**2)

    assert_close(result.difference_test("mint", loss=squared), result.difference_test("mint"))
    with pytest.raises(OptionError, match="Do not sum or average"):
        result.difference_test("mint", loss=lambda actual, forecast: np.mean(actual - forecast))


def test_pinball_and_interval_scores_by_hand():
    one = run({"mint": MinT()}, step=100, level=(50, 90), paths=200)
    fitted, base = medians(pd.DataFrame(ACTUAL[:30], columns=TREE.names), 3)
    model = MinT().fit(TREE, ACTUAL[:30], fitted)
    found, future = model.intervals(base, (50, 90)), ACTUAL[30:33]
    lower, upper = np.asarray(found.lower[90]), np.asarray(found.upper[90])
    for probability, quantile in {0.05: lower, 0.25: found.lower[50], 0.95: upper}.items():
        expected = mean_pinball_loss(future, quantile, alpha=probability)
        assert one.pinball(probability).h1_3["All", "mint"] == pytest.approx(expected)
    outside = np.maximum(lower - future, future - upper).clip(min=0)
    assert one.interval_score().h1_3["All", "mint"] == pytest.approx(np.mean(upper - lower + 20 * outside))
    sums = model.sample(base, 200, "gaussian").sum(axis=1)
    low, high = np.quantile(sums, [0.25, 0.75], axis=0)
    inside = (low <= future.sum(axis=0)) & (future.sum(axis=0) <= high)
    assert 0 < inside.mean() < 1
    assert one.coverage(50, of_sums=True)["sum"]["All", "mint"] == pytest.approx(100 * inside.mean())
    with pytest.raises(OptionError, match=r"quantiles at \[0.05, 0.25, 0.5, 0.75, 0.95\]"):
        one.pinball(0.1)


def test_the_variogram_score(monkeypatch):
    errors = np.random.RandomState(0).normal(size=(52, 4)) * np.linspace(1, 1.3, 4)
    paths = np.abs(errors[2:] + errors[1:-1] + errors[:-2])[:, None]
    from_scoringrules = 1.7183910671114577
    assert scores.variogram_score(paths, np.array([[1.0, 3, 0, 2]])) == pytest.approx([from_scoringrules])
    wide = np.random.default_rng(0).normal(size=(21, 2, 200)) * np.linspace(1, 5, 200)
    estimate = scores.variogram_score(wide[1:], wide[0])
    monkeypatch.setattr(scores, "_MOST_PAIRS", 10**5)
    assert estimate == pytest.approx(scores.variogram_score(wide[1:], wide[0]), rel=0.05)


def test_ranks_wins_and_the_worst_case_by_hand(result):
    squares = {name: np.nanmean((each - result.actual) ** 2, axis=(0, 1)) for name, each in result.forecasts.items()}
    assert result.rank_test().statistic == pytest.approx(stats.friedmanchisquare(*squares.values()).statistic)
    assert result.rank_test(over="origins").cases == "10 origins"
    row = result.summary("series", against="up").loc["ridge"]
    ratios = squares["ridge"] / squares["up"]
    assert (row.wins, row.worst_on) == ((ratios < 1).sum(), TREE.names[ratios.argmax()])
    assert (row.worst, row.change) == pytest.approx(
        (100 * ratios.max() - 100, result.series_score().h1_3["All", "ridge"])
    )
    assert row.mcs_p_value == result.confidence_set("series").p_value["All", "ridge"]


def test_rounding_is_no_win():
    same = run({"mint": MinT(), "ols": MinT("ols")}, base="seasonal_naive", season=4)
    assert (same.forecasts["mint"] != same.forecasts["base"]).any()
    for score in ("total", "series"):
        summary = same.summary(score).drop(index="base")
        assert summary[["wins", "mean_rank", "p_value", "mcs_p_value"]].to_numpy().tolist() == [[0, 2, 1, 1]] * 2


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_the_evidence_does_not_depend_on_units(unit):
    models = {"mint": MinT(), "up": BottomUp()}
    assert run(models, ACTUAL * unit).table().markdown() == run(models).table().markdown()


def test_series_without_base_forecasts_are_left_out_of_the_tests():
    def without_the_total(past, horizon):
        return medians(past, horizon)[0].iloc[:, 1:], pd.DataFrame([past.median()] * horizon).iloc[:, 1:].reset_index(
            drop=True
        )

    partial = run({"mint": MinT()}, base=without_the_total)
    assert partial.rank_test().cases == "6 series"
    assert partial.difference_test("mint").p_value.isna().tolist() == [True, False, False, False]
    assert partial.confidence_set().p_value["level 0"].isna().all()
    assert "| mint | n/a |" in partial.table().markdown()


def test_every_tuned_value_is_kept_with_a_cache_too(tmp_path):
    def components(X, Y, count):
        U, s, Vt = np.linalg.svd(X, full_matrices=False)
        return Vt[:count].T / s[:count] @ U[:, :count].T @ Y

    models = {
        "pair": Combination([MinT(), IComb(folds=3)]),
        "kind": Tuned(MinT(), {"covariance": ["ols", "wls_struct"]}, folds=3),
        "rank": Formula(components, tune={"count": np.arange(1, 3)}, folds=3),
    }
    first, again = (run(models, step=20, cache=tmp_path) for _ in range(2))
    pd.testing.assert_frame_equal(first.tuned, again.tuned)
    fitted, _ = medians(pd.DataFrame(ACTUAL[20:50], columns=TREE.names), 3)
    for name, model in models.items():
        rows = first.tuned[(first.tuned.method == name) & (first.tuned.origin == 49)]
        assert dict(zip(rows.parameter, rows.value, strict=True)) == model.fit(TREE, ACTUAL[20:50], fitted).params_


def test_the_table_has_the_lowest_in_bold_and_stars_from_the_test():
    models = MODELS | {
        "down": TopDown(),
        "low": Formula(lambda X, Y: np.eye(7)[:, 3:] @ TREE.S.T * 0.9, intercept=False),
    }
    result = run(models, level=80, paths=50)
    _, _, *lines = result.table("crps", against="up").markdown().split("\n\n")[0].splitlines()
    cells = {line.split(" | ")[0][2:]: line.rstrip("| ").split(" | ")[1:] for line in lines}
    changes = result.changes("crps").h1_3
    starred = 0
    for method in models:
        p_values = result.difference_test(method, "up", loss="crps", variance="cosines").p_value
        for cell, (level, p_value) in zip(cells[method], p_values.items(), strict=True):
            assert float(cell.strip("*\\").replace("−", "-")) == round(changes[level, method], 1)
            assert cell.startswith("**") == (round(changes[level, method], 1) == round(changes[level].min(), 1))
            assert cell.count("\\*") == int(p_value < 0.05) + int(p_value < 0.01)
            starred += p_value < 0.05
    assert starred


@pytest.mark.parametrize("by", ["level", "horizon"])
def test_every_score_has_a_table_and_a_summary(result, by):
    assert result.table(list(SCORES), by=by).latex().count(r"\begin{tabular}") == len(SCORES)
    assert all(result.summary(score).change.notna().all() for score in SCORES)


def test_names_cannot_break_a_table(tmp_path):
    table = run({"a_b & 50% | $x^2$ #1 {": MinT(), "[*]": BottomUp()}, step=3).table()
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table.markdown().splitlines()[:4]} == {6}
    with pytest.raises(FileError, match=r"\.tex or \.md"):
        table.write(tmp_path / "table.csv")
    table.write(tmp_path / "table.tex")
    assert r"a\_b \& 50\% \textbar{}" in (tmp_path / "table.tex").read_text()
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
        assert (
            subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True).returncode == 0
        )
