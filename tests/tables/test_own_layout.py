"""A wide workbook comes back as it was laid out."""

from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

from recon_opt.cli import main

MONTHS = [datetime(2020, month, 1) for month in (1, 2, 3)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(rows, options="--forecasts in.xlsx", style=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        if style:
            style(book.active)
        book.save("in.xlsx")
        with pytest.raises(SystemExit) as stopped:
            main(
                [
                    "reconcile",
                    *options.split(),
                    "--structure",
                    "city",
                    "--method",
                    "mint-ols",
                    "--integer",
                    "-o",
                    "out.xlsx",
                ]
            )
        assert not stopped.value.code
        return openpyxl.load_workbook("out.xlsx")

    return run


def cells(sheet):
    return list(map(list, sheet.values))


def test_periods_across_with_a_title_totals_and_formats(run):
    def style(sheet):
        sheet.merge_cells("A1:C1")
        sheet["A1"].font = Font(bold=True)
        sheet["C3"].number_format = "mmm yy"
        sheet.column_dimensions["A"].width = 30
        sheet.freeze_panes = "C4"

    def rows(total, a, b):
        values = [("B", "Ana", *b, sum(b)), ("Total", None, *total, sum(total)), ("A", "Bo", *a, sum(a))]
        return [["Plan", *[None] * 5], [None] * 6, ["city", "owner", *MONTHS, "Total"], *map(list, values)]

    book = run(rows((12, 9, 6), (4, 4, 4), (5, 5, 5)), "--forecasts in.xlsx --price 2", style)
    assert (book.sheetnames, book.active.title) == (["table", "reconciled", "revenue"], "reconciled")
    assert cells(book.active) == rows((11, 9, 7), (5, 4, 3), (6, 5, 4))
    assert cells(book["revenue"]) == rows((22, 18, 14), (10, 8, 6), (12, 10, 8))
    sheet = book.active
    assert (sheet["A1"].font.bold, sheet["C3"].number_format, sheet.freeze_panes) == (True, "mmm yy", "C4")
    assert (sheet.column_dimensions["A"].width, str(sheet.merged_cells)) == (30, "A1:C1")
    assert cells(book["table"])[:2] == [["city", "period", "base", "reconciled", "revenue"], ["B", MONTHS[0], 5, 6, 12]]


def test_series_across_with_a_row_of_totals(run):
    rows = [["month", "A", "Total", "B"], [MONTHS[0], 4, 12, 5], [MONTHS[1], 4, 9, 5], ["Total", 8, 21, 10]]
    expected = [rows[0], [MONTHS[0], 5, 11, 6], rows[2], ["Total", 9, 20, 11]]
    assert cells(run(rows).active) == expected


def test_a_series_without_a_forecast_is_added(run):
    assert cells(run([["month", "A", "B"], [MONTHS[0], 4, 5]]).active) == [
        ["month", "A", "B", "Total"],
        [MONTHS[0], 4, 5, 9],
    ]
    rows = [["city", *MONTHS[:2]], ["A", 1, 2], ["B", 3, 4]]
    assert cells(run(rows).active) == [*rows, [None, 4, 6]]


def test_forecasts_from_a_wide_history_take_its_layout(run):
    options = "--history in.xlsx --horizon 2 --base seasonal-naive --season 1"
    later = [datetime(2020, 4, 1), datetime(2020, 5, 1)]
    book = run([["city", *MONTHS], ["A", 1, 1, 1], ["B", 2, 2, 2]], options)
    assert cells(book.active) == [["city", *later], [None, 3, 3], ["A", 1, 1], ["B", 2, 2]]
    book = run([["month", "A", "B"], *([month, 1, 2] for month in MONTHS)], options)
    assert cells(book.active) == [["month", "Total", "A", "B"], *([month, 3, 1, 2] for month in later)]


def test_the_first_sheet_is_still_the_long_table_and_can_be_read_again(run):
    run([["city", "Jan-2020", "Feb-2020"], [None, 12, 9], ["A", 4, 4], ["B", 5, 5]])
    table = pd.read_excel("out.xlsx")
    assert (table.period[0], table.reconciled.tolist()) == ("Jan-2020", [11, 5, 6, 9, 4, 5])
    with pytest.raises(SystemExit) as stopped:
        main(["reconcile", "--forecasts", "out.xlsx", "--value", "base", "--structure", "city", "-o", "again.csv"])
    assert not stopped.value.code
    assert pd.read_csv("again.csv").reconciled.round(9).tolist() == table.reconciled.tolist()


def test_a_long_workbook_stays_one_sheet(run):
    book = run([["city", "month", "units"], *([city, MONTHS[0], 1] for city in "AB")])
    assert (book.sheetnames, book.active["B2"].value) == (["table"], MONTHS[0])
