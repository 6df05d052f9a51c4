"""Small made-up exports. Each folder in cases/ has the files, and a line of options for each run of `reconcile`."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from recon_opt import Hierarchy, MinT, reconcile_table
from recon_opt.cli import main

CASES = Path(__file__).parent / "cases"
ONE_YEAR = {",2024": 30, "a,2024": 10, "b,2024": 20}
PIVOT = {",,2024": 60, "N,,2024": 30, "S,,2024": 30}


def totals(*periods):
    return {f",{period}": 30 for period in periods}


# For each run of a case: some rows of its output, by their labels; or what its message must offer.
EXPECTED = {
    "calendar_sums": [{",2024-04-01,30": 900, ",2024-04-08,7": 210, ",2024-04-01,1": 30}],
    "excel_pivot": [PIVOT] * 3,
    "fable_model_column": [{"<aggregated>,2024 Jan,ets": 32, "a,2024 Jan,ets": 11, "b,2024 Jan,arima": 22}],
    "fiscal_periods": [
        totals("2024-W01", "2024-W02"),
        *[totals("2023-07-29", "2023-08-26")] * 2,
        totals("2023-07-31", "2023-08-31"),
        totals("FY24 Q1", "FY24 Q2"),
        totals("2012-13", "2013-14"),
    ],
    "new_and_retired": [{",2024": 38, "a,2024": 11, "b,2024": 21, "c,2024": 6}, {",2024": 11, "a,2024": 11}],
    "quantiles_crossed": [{"c,2024-01-01": 20, "Total,2024-01-01": 220}],
    "rows_need_summing": ["--sum"],
    "some_levels_only": [
        {",2024": 60, "a,2024": 20, "b,2024": 40},
        ONE_YEAR,
        {",,2024": 62.5, "N,,2024": 31, "N,a,2024": 10.5, "N,b,2024": 20.5, "S,c,2024": 31.5},
    ],
    "stacked_header": [{"Total,2024,March": 30, "a,2024,March": 10}],
    "total_label_forecasts": [{f"{label},2024-01": 32, "a,2024-01": 11} for label in ("Total", "__total")],
    "total_rows_double_counted": [ONE_YEAR],
    "tz_dropped": [totals("2024-01-15 00:00:00+01:00", "2024-01-16 00:00:00+01:00")],
    "tz_dst_daily": [totals("2024-04-08 00:00:00+02:00", "2024-04-09 00:00:00+02:00")] * 2,
    "value_picks_actuals": [{",2015-01": 65.92, "a,2015-01": 22.46, "b,2015-01": 43.45}] * 3,
    "wide_with_regressor": [{"Total,2024": 30, "a,2024": 10, "b,2024": 20}],
    "year_month_columns": [totals("2024,1", "2024,2"), "--time year,month"],
    "yyyyww": [{"a,202401": 11, "a,202402": 12}] * 2,
}


@pytest.fixture
def outputs(tmp_path, monkeypatch, capsys):
    """Gives the table that each run of a case writes, or else its message."""

    def run(case):
        monkeypatch.chdir(CASES / case)
        for line in Path("options.txt").read_text().splitlines():
            with pytest.raises(SystemExit) as stopped:
                main(["reconcile", *shlex.split(line), "-q", "-o", str(tmp_path / "out.csv")])
            message = capsys.readouterr().err
            yield message if stopped.value.code else pd.read_csv(tmp_path / "out.csv", dtype=str, na_filter=False)

    return run


def test_every_case_is_checked():
    assert {path.name for path in CASES.iterdir()} == {*EXPECTED, "prophet_bounds"}


@pytest.mark.parametrize("case", EXPECTED)
def test_the_right_values(outputs, case):
    for found, expected in zip(outputs(case), EXPECTED[case], strict=True):
        if isinstance(expected, str):
            assert expected in found
            continue
        labels = found.loc[:, :"base"].iloc[:, :-1].agg(",".join, axis=1)
        assert dict(zip(labels, found.reconciled.astype(float).round(2), strict=True)).items() >= expected.items()


def test_prophets_band_stays_open(outputs):
    first, second = outputs("prophet_bounds")
    pd.testing.assert_frame_equal(first, second)
    assert (first.upper.astype(float) - first.lower.astype(float)).between(3, 6).all()


@pytest.mark.parametrize("links", [{"a": ["total"], "b": ["total"]}, {"total": ["a", "b"]}], ids=["darts", "hts"])
def test_a_dict_of_lists(links):
    assert Hierarchy.from_parents(links).names == ["total", "a", "b"]


def test_fables_label_for_a_total():
    assert Hierarchy.from_keys(pd.DataFrame({"shop": ["<aggregated>", "a", "b"]}), "shop").names == ["Total", "a", "b"]


def test_intervals_move_with_their_forecasts():
    ends = {"M-lo-80": [125.0, 47, 47], "M-hi-80": [135.0, 53, 53]}
    table = pd.DataFrame({"unique_id": ["T", "a", "b"], "ds": "2024-01-01", "M": [130.0, 50, 50], **ends})
    result = reconcile_table(MinT("ols"), pd.DataFrame({"parent": "T", "child": ["a", "b"]}), table)
    assert result.M.tolist() == pytest.approx([120, 60, 60])
    assert result.M.between(result["M-lo-80"], result["M-hi-80"], inclusive="neither").all()
