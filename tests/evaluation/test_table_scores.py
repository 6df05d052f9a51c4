import numpy as np
import pandas as pd
import pytest
from support import TREE, history, nixtla

from recon_opt import ReconError, score_table

ACTUAL, FITTED, _ = history()
DATES = pd.date_range("2016-09-01", periods=40, freq="MS")
STOPS = (30, 32)
FORECASTS = pd.concat(
    nixtla(DATES[t : t + 3], y=ACTUAL[t : t + 3], base=FITTED[t : t + 3], mine=FITTED[t - 3 : t]).assign(
        cutoff=DATES[t - 1]
    )
    for t in STOPS
)
ERRORS = np.array([FITTED[t - 3 : t] - ACTUAL[t : t + 3] for t in STOPS])


def worst(actual, forecast):
    return np.max(forecast - actual)


@pytest.mark.parametrize("source", ["y", "history", "both"])
def test_scores_by_hand(source):
    past = {"y": None, "history": nixtla(DATES, y=ACTUAL), "both": nixtla(DATES[:32], y=ACTUAL[:32])}[source]
    forecasts = FORECASTS.drop(columns="y") if source == "history" else FORECASTS
    table = score_table(TREE, forecasts, past, ["rmse", worst, *(["mase"] if source != "y" else [])], baseline="base")
    squares = np.mean(ERRORS**2, axis=(0, 1))[1:3]
    base_squares = np.mean([(FITTED - ACTUAL)[t : t + 3] ** 2 for t in STOPS], axis=(0, 1))[1:3]
    scales = np.array([np.abs(ACTUAL[12:t] - ACTUAL[: t - 12]).mean(axis=0) for t in STOPS])
    expected = {
        "rmse": np.sqrt(squares).mean(),
        "worst": ERRORS.max(axis=(0, 1))[1:3].mean(),
        "mase": np.mean((np.abs(ERRORS) / scales[:, None])[..., 1:3]),
        "prial": 100 * (squares.sum() / base_squares.sum() - 1),
        "series_score": 100 * (np.sqrt(np.prod(squares / base_squares)) - 1),
    }
    assert table.loc["level 1", "mine"].to_dict() == pytest.approx({name: expected[name] for name in table})
    assert table.shape == (8, 4 if source == "y" else 5)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["y"], {}, "need the actuals"),
        (["y"], {"history": nixtla(DATES[:30], y=ACTUAL[:30])}, "No forecast has an actual"),
        ([], {"metrics": "rsme"}, "Did you mean 'rmse'"),
        ([], {"metrics": lambda errors: 0}, r"must take one series' \(actual, forecast\)"),
        ([], {"baseline": "naive"}, "Choose one of: base, mine"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ReconError, match=message):
        score_table(TREE, FORECASTS.drop(columns=columns), **options)


def test_a_difference_of_rounding_is_no_change():
    forecasts = FORECASTS.assign(mine=FORECASTS.base * (1 + 1e-14))
    table = score_table(TREE, forecasts, baseline="base")
    assert (table[["prial", "series_score"]] == 0).all(axis=None)
