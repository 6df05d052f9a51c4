"""Tables that have a plausible wrong reading."""

import numpy as np
import pandas as pd
import pytest

from recon_opt import Auto, BottomUp, MinT, reconcile_table
from recon_opt.errors import DataError, ReadingWarning

OLS = "--structure shop --method mint-ols"
SHOPS = [None, "a", "b"]
MONTHS = pd.date_range("2022-04-01", periods=24, freq="MS")


def plan(shops=SHOPS, sales=(12, 4, 5), **columns):
    return pd.DataFrame({"shop": shops, "month": "2025-01", **columns, "sales": sales})


def history(periods, **columns):
    """Shop a sells 1, 2, 3 and so on."""
    return pd.DataFrame(
        {**columns, **({"date": periods} if not columns else {}), "a": 1 + np.arange(len(periods)), "b": 7.5}
    )


@pytest.mark.parametrize("spellings", [("NORTH", "NORTH"), ("North", "north"), ("North ", "NORTH")])
def test_a_subtotal_in_another_case_is_a_subtotal(command, spellings):
    months = []
    for month, north in zip(("2025-01", "2025-02"), spellings, strict=True):
        keys = {"region": ["Total", north, "South", "North", "North", "South", "South"]}
        keys["store"] = ["Total", "Total", "Total", "a", "b", "c", "d"]
        months.append(pd.DataFrame({**keys, "month": month, "sales": [40, 32, 9, 21, 12, 5, 3]}))
    outcome = command("--structure region/store --method bottom-up", forecasts=pd.concat(months))
    assert list(outcome.values("region", "store", "month").values()) == [41, 33, 8, 21, 12, 5, 3] * 2


def test_labels_that_differ_in_case_and_share_a_period_stay_apart(command):
    table = pd.DataFrame({"region": ["NORTH", "North", "North", "S"], "store": ["Total", "a", "A", "c"]})
    outcome = command("--structure region/store --method bottom-up", forecasts=table.assign(t=1, sales=[9, 4, 6, 1]))
    assert list(outcome.values("region", "store").values())[:4] == [10, 4, 6, 1]


@pytest.mark.parametrize("keys", [("1,2", "1.0,2.0"), ("1.0,2.0", "1,2")])
def test_a_key_that_has_been_a_float_is_the_same_key(command, keys):
    past, ahead = (each.split(",") for each in keys)
    actuals = plan(past, [1, 3]).assign(month="2024-12")
    outcome = command("--structure shop --method top-down", history=actuals, forecasts=plan(["", *ahead]))
    assert outcome.values("shop") == {"": 12, ahead[0]: 3, ahead[1]: 9}


@pytest.mark.parametrize("label", ["All", "Both", None])
@pytest.mark.parametrize("size", [60, 200])
def test_a_doubtful_total_far_from_its_parts_gets_a_warning(label, size):
    with pytest.warns(ReadingWarning, match="far from the sums of their parts"):
        reconcile_table(MinT("ols"), "shop", plan([label, "a", "b"], [size, 50, 40]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("label", "size", "options"),
    [
        ("All", 85, {}),
        (None, 100, {}),
        ("Total", 60, {}),
        ("<aggregated>", 60, {}),
        ("All", 60, {"total_label": "All"}),
        (None, 60, {"total_label": ""}),
        (None, 60, {"history": plan(["a", "b"], [1, 2]).assign(month="2024-12")}),
    ],
)
def test_a_total_that_is_not_in_doubt_gets_none(label, size, options):
    assert reconcile_table(BottomUp(), "shop", plan([label, "a", "b"], [size, 50, 40]), **options).sales[0] == 90


@pytest.mark.parametrize("column", [".id", "fold", "h", ".h", "lead", "rep"])
def test_a_counting_column_is_no_model(command, column):
    assert command(OLS, forecasts=plan(**{column: 1})).values("shop") == {"": 11, "a": 5, "b": 6}


def test_a_horizon_is_no_series_of_a_wide_table():
    table = pd.DataFrame({"month": ["2025-01", "2025-02"], "h": [1, 2], "Total": 12, "a": 4, "b": 5})
    assert reconcile_table(MinT("ols"), "shop", table).iloc[1, 1:].tolist() == pytest.approx([2, 11, 5, 6])


def test_a_series_may_be_called_h():
    table = pd.DataFrame({"month": ["2025-01", "2025-02"], "h": [4, 5], "g": 5, "f": 0})
    assert reconcile_table(BottomUp(), "shop", table).Total.tolist() == [9, 10]


@pytest.mark.parametrize("column", [".rep", "rep"])
def test_replicates_are_sample_paths(command, column):
    table = pd.concat([plan(**{column: 1}), plan(sales=[9, 6, 6], **{column: 2})])
    assert list(command(OLS, forecasts=table).values("shop", column).values()) == [11, 5, 6, 10, 5, 5]


@pytest.mark.parametrize("column", [".id", "h"])
@pytest.mark.parametrize("dates", [pd.date_range("2020-01-01", periods=40, freq="MS"), pd.RangeIndex(101, 141)])
def test_folds_and_horizons_stand_for_cutoffs(column, dates):
    random = np.random.default_rng(0)
    parts = random.normal(20, 3, (40, 2))
    actual = np.column_stack([parts.sum(axis=1), parts])
    rows = [
        (shop, dates[origin + h], dates[origin], origin + 1, h, actual[origin + h, i], actual[origin + h, i] + error)
        for origin in range(37)
        for h in (1, 2, 3)
        for i, (shop, error) in enumerate(zip(SHOPS, random.normal(0, h, 3), strict=True))
    ]
    table = pd.DataFrame(rows, columns=["shop", "ds", "cutoff", ".id", "h", "y", "ETS"])
    results = []
    for kept in ("cutoff", column):
        past = table[["shop", "ds", kept, "y", "ETS"]]
        results.append(reconcile_table(Auto(), "shop", past[table[".id"] > 33].drop(columns="y"), fitted=past).ETS)
    assert results[1].tolist() == results[0].tolist()


def test_intervals_of_level_0_and_100_are_no_models(command):
    table = plan().rename(columns={"sales": "ETS"})
    table = table.assign(
        **{
            f"ETS-{side}-{level}": table.ETS + sign * level
            for level in (0, 80, 100)
            for side, sign in (("lo", -0.01), ("hi", 0.01))
        }
    )
    outcome = command(OLS, forecasts=table)
    assert outcome.values("shop") == outcome.values("shop", column="lower_0")
    assert "'ETS-lo-100', 'ETS-hi-100'" in outcome.said


@pytest.mark.parametrize("month", [MONTHS.month, MONTHS.strftime("%b")])
@pytest.mark.parametrize("named_for_its_end", [0, 1])
@pytest.mark.parametrize("order", [1, -1])
def test_a_fiscal_year_with_calendar_months_is_refused(command, month, named_for_its_end, order):
    years = MONTHS.year - (MONTHS.month < 4) + named_for_its_end
    outcome = command("--structure shop", history=history(MONTHS, year=years, month=month)[::order])
    assert "'year' is a fiscal year that starts in April" in outcome.said


def test_calendar_years_may_come_in_any_order(command):
    table = history(MONTHS, year=MONTHS.year, month=MONTHS.month).sample(frac=1, random_state=0)
    assert command("--structure shop", history=table).values("series", "year", "month")["a/2024/4"] == 13


@pytest.mark.parametrize(
    ("dates", "options", "following"),
    [
        (pd.date_range("2024-03-01", "2024-03-31"), "--date-order ymd", "24-04-01"),
        (pd.date_range("2024-03-01", "2024-04-20"), "", "24-04-21"),
        (MONTHS, "", "24-04-01"),
    ],
)
def test_dates_with_a_short_year_first_are_read(command, dates, options, following):
    outcome = command(f"--structure shop {options}", history=history(dates.strftime("%y-%m-%d")))
    assert set(outcome.table.date) == {following}


def test_one_month_of_such_dates_is_not_taken_for_years(command):
    outcome = command(
        "--structure shop", history=history(pd.date_range("2024-03-01", "2024-03-31").strftime("%y-%m-%d"))
    )
    assert "Give --date-order dmy or --date-order ymd" in outcome.said


@pytest.mark.parametrize(
    ("dates", "following"),
    [([f"31/12/{year}" for year in range(15, 24)], "31/12/24"), ([f"15/0{i}/24" for i in range(1, 8)], "15/08/24")],
)
def test_usual_dates_with_a_short_year_last_need_no_option(command, dates, following):
    assert set(command("--structure shop", history=history(dates)).table.date) == {following}


@pytest.mark.parametrize("typo", ["2203-03", "2026-03", "1923-03"])
@pytest.mark.parametrize("missing", ["zero", "unknown"])
def test_a_mistyped_year_is_not_filled_up_to(typo, missing):
    past = history(MONTHS.strftime("%Y-%m")).replace("2023-03", typo)
    with pytest.raises(DataError, match=f"row 11: '{typo}' lies far from the other periods"):
        reconcile_table(BottomUp(), "shop", plan(), past, missing=missing)


def test_a_real_gap_is_still_filled(command):
    table = history(MONTHS.strftime("%Y-%m")).drop(range(3, 15))
    assert command("--structure shop --missing zero", history=table).values("series")["a"] == 0


@pytest.mark.parametrize("blank", ["NA", ""])
@pytest.mark.parametrize("options", ["", "--time Year,Month --fill-down"])
def test_a_year_on_januarys_rows_serves_the_other_months(command, blank, options):
    months = pd.date_range("2022-01-01", periods=24, freq="MS")
    table = history(months, Year=np.where(months.month == 1, months.year, blank), Month=months.strftime("%B"))
    assert (
        command(f"--structure shop {options}", history=table).values("series", "Year", "Month")["a/2024/January"] == 13
    )


def test_a_budget_for_a_year_goes_with_a_dated_history(command):
    months = [plan().assign(month=f"2025-{month:02}") for month in range(1, 13)]
    table = pd.concat([*months, plan([None], [120]).assign(month="2025")])
    past = history(pd.date_range("2023-01-01", periods=24, freq="MS").strftime("%Y-%m-%d"))
    found = command(f"{OLS} --fixed Total@12.1", history=past, forecasts=table).values("shop", "month")
    assert (found["/2025-01"], found["a/2025-01"], found["/2025"]) == (10, 4.5, 120)


@pytest.mark.parametrize(
    "metadata",
    [
        "Unit,000,000\nSeries Type,Original,Original\nSeries Start,Apr-2022,Apr-2022\nNo. Obs,24,24\nSeries ID,A1,A2\n",
        "Unit,persons,units\nSeries ID,A1X,A2X\n",
    ],
)
def test_rows_of_metadata_under_the_header_are_passed_over(command, metadata):
    rows = history(MONTHS.strftime("%b-%Y")).to_csv(index=False, header=False)
    outcome = command("--structure shop", history=f",a,b\n{metadata}{rows}")
    assert outcome.values("series") == {"Total": 20.5, "a": 13, "b": 7.5}


def test_the_structure_may_name_the_series_by_a_row_of_metadata(tmp_path):
    links = pd.DataFrame({"parent": "A0", "child": ["A1", "A2"]})
    text = ",All,Men,Women\nUnit,000,000,000\nFrequency,Month,Month,Month\nSeries ID,A0,A1,A2\nJan-2025,12,4,5\n"
    (tmp_path / "labour.csv").write_text(text)
    assert reconcile_table(MinT("ols"), links, tmp_path / "labour.csv").A1.item() == pytest.approx(5)


def test_a_first_row_of_data_with_a_bad_date_is_no_metadata(command):
    rows = history(MONTHS.strftime("%Y-%m")).to_csv(index=False, header=False)
    outcome = command("--structure shop", history=f"date,a,b\n2022-0x,1,2\n2022-0y,1,2\n{rows}")
    assert "line 2: '2022-0x'" in outcome.said
