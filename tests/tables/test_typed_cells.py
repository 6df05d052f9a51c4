"""Workbooks, Parquet files and frames, whose cells have types of their own."""

import re
import warnings
from decimal import Decimal
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from recon_opt import BottomUp, MinT, reconcile_table, write_table
from recon_opt.errors import FileError

HEADER = ["shop", "month", "sales"]


def workbook(path, *rows, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in (sheets or {"Plan": rows}).items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def with_result(path, result, is_calculated):
    """As XlsxWriter leaves a workbook, or as a spreadsheet program saves it."""
    with ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    kind = ' t="str"' if result == "" else ""
    parts[sheet], count = re.subn(r"><f>(.*?)</f><v ?(/>|></v>)", rf"{kind}><f>\1</f><v>{result}</v>", parts[sheet])
    assert count == 1
    if is_calculated:
        parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace('fullCalcOnLoad="1"', "")
    with ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def sales(source, **options):
    return list(reconcile_table(BottomUp(), "shop", source, **options)["sales"])


@pytest.mark.parametrize(("other", "decimal"), [(5.5, ","), ("5,5", None), ("5,5", ","), ("5.5", None)])
def test_a_number_cell_is_never_parsed(tmp_path, other, decimal):
    rows = [["a", "2025-01", 11.417], ["b", "2025-01", other]]
    frame = pd.DataFrame(rows, columns=HEADER, dtype=object)
    for source in (workbook(tmp_path / "plan.xlsx", HEADER, *rows), frame, frame.astype({"sales": "category"})):
        assert sales(source, decimal=decimal) == pytest.approx([11.417, 5.5, 16.917])


def test_a_text_in_one_column_does_not_change_the_numbers_in_another(tmp_path):
    path = workbook(tmp_path / "wide.xlsx", ["month", "a", "b"], ["2025-01", 11.417, "5,5"], ["2025-02", 1.234, 7])
    assert list(reconcile_table(BottomUp(), "shop", path)["Total"]) == pytest.approx([16.917, 8.234])


def test_parquet_decimals_are_never_parsed(tmp_path):
    table = pd.DataFrame({"shop": ["a", "b"], "month": "2025-01", "sales": [Decimal("11.417"), Decimal("5.500")]})
    table.to_parquet(tmp_path / "plan.parquet")
    for source in (tmp_path / "plan.parquet", pl.read_parquet(tmp_path / "plan.parquet")):
        assert sales(source, decimal=",") == pytest.approx([11.417, 5.5, 16.917])


@pytest.fixture
def with_formula(tmp_path):
    return workbook(tmp_path / "plan.xlsx", HEADER, ["a", "2025-01", 4], ["b", "2025-01", "=C2*2"])


def test_a_formula_without_a_result_is_named(with_formula):
    with pytest.raises(FileError, match=r"sheet 'Plan', cell C3: the formula =C2\*2 was never calculated"):
        sales(with_formula)


def test_a_formula_with_a_zero_in_place_of_its_result_is_named(with_formula):
    with pytest.raises(FileError, match="cell C3"):
        sales(with_result(with_formula, 0, is_calculated=False))


@pytest.mark.parametrize(("result", "is_calculated"), [(0, True), (8, True), (8, False)])
def test_a_formula_with_its_result_is_read(with_formula, result, is_calculated):
    assert sales(with_result(with_formula, result, is_calculated)) == [4, result, 4 + result]


def test_a_formula_whose_result_is_no_text_is_a_blank(tmp_path):
    path = workbook(
        tmp_path / "plan.xlsx", HEADER, ['=IF(1,"")', "2025-01", 9], ["a", "2025-01", 4], ["b", "2025-01", 5]
    )
    assert sales(with_result(path, "", is_calculated=True)) == [9, 4, 5]


def test_formulas_in_a_title_or_an_ignored_column_do_no_harm(tmp_path):
    rows = [["=TODAY()"], [*HEADER, "share"], ["a", "2025-01", 4, "=C3/9"], ["b", "2025-01", 5, "=C4/9"]]
    assert sales(workbook(tmp_path / "plan.xlsx", *rows), ignore="share") == [4, 5, 9]


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        (("One", "Two"), "--history book.xlsx --sheet One --forecasts book.xlsx --sheet=Two"),
        (("One", "Two"), "--history book.xlsx --forecasts book.xlsx --forecasts-sheet two --history-sheet one"),
        (("Actuals", "Forecast"), "--history book.xlsx --forecasts book.xlsx"),
        (("History", "Forecast"), "--history book.xlsx --forecasts book.xlsx --sheet Forecast"),
    ],
)
def test_each_input_has_its_own_sheet(command, tmp_path, titles, options):
    past = [HEADER, ["a", "2024-12", 1], ["b", "2024-12", 3]]
    ahead = [HEADER, [None, "2025-01", 20], ["a", "2025-01", 9], ["b", "2025-01", 9]]
    workbook(tmp_path / "book.xlsx", **dict(zip(titles, (past, ahead), strict=True)))
    outcome = command(f"{options} --structure shop --method top-down")
    assert outcome.values("shop") == {"": 20, "a": 5, "b": 15}


@pytest.mark.parametrize("index", [["shop"], ["shop", "month"]])
def test_large_keys_in_a_parquet_index_stay_apart(tmp_path, index):
    shops = pd.array([None, 2**53, 2**53 + 1], "Int64")
    pd.DataFrame({"shop": shops, "month": "2025-01", "sales": [12, 4, 5]}).set_index(index).to_parquet(tmp_path / "p")
    result = reconcile_table(MinT("ols"), "shop", tmp_path / "p")
    assert list(result.sales) == pytest.approx([11, 5, 6])
    assert list(result.shop[1:]) == [2**53, 2**53 + 1]


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no Int128")
def test_integers_of_128_bits_are_read(tmp_path):
    wide = {"shop": pl.Int128, "month": pl.String, "sales": pl.Int128}
    table = pl.DataFrame({"shop": [2**100, 2**100 + 1], "month": "2025-01", "sales": [4, 5]}, wide)
    table.write_parquet(tmp_path / "plan.parquet")
    assert sales(table) == sales(tmp_path / "plan.parquet") == [4, 5, 9]


def test_a_lazy_frame_is_read_without_warnings():
    table = pl.LazyFrame({"shop": ["a", "b"], "month": "2025-01", "sales": [4, 5]})
    with warnings.catch_warnings(action="error"):
        assert sales(table) == [4, 5, 9]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame(np.ones((1, 16_385))), "16,384 columns, and the table has 16,385"),
        (pd.DataFrame({"shop": ["a", "b"], "upper": [1, np.inf]}), "no infinity, which row 2 has in 'upper'"),
        (pd.DataFrame({"lower": ["none", -np.inf]}), "no infinity, which row 2 has in 'lower'"),
    ],
)
def test_what_a_workbook_cannot_hold_is_refused(tmp_path, table, message):
    with pytest.raises(FileError, match=message):
        write_table(table, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())
