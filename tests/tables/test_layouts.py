"""Every layout, format and kind of frame gives the numbers that plain arrays give."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from support import PAIR, TREE, TREE_S, assert_close, history, nixtla

from recon_opt import BottomUp, Hierarchy, MinT, ReconError, TopDown, reconcile_table, write_table
from recon_opt.errors import MissingValuesWarning

ACTUAL, FITTED, BASE = history()
EXPECTED = MinT().fit(TREE, ACTUAL, FITTED).reconcile(BASE)
DATES = pd.date_range("2016-09-30", periods=43, freq="ME")
KEYS = pd.DataFrame({"state": [None, "A", "B", "A", "A", "B", "B"], "city": [None] * 3 + TREE.names[3:]})
LINKS = pd.DataFrame({"child": TREE.names, "parent": [None, "Total", "Total", "A", "A", "B", "B"]})
MATRIX = pd.DataFrame(TREE_S, TREE.names, TREE.names[3:]).rename_axis("unique_id").reset_index()


def long(values, dates):
    return pd.concat(
        [KEYS.loc[KEYS.index.repeat(len(dates))].reset_index(drop=True), nixtla(dates, sales=values).iloc[:, 1:]],
        axis=1,
    )


LAYOUTS = {
    "long": ("state/city", long, lambda table: table.sales.to_numpy(float).reshape(7, -1).T),
    "named": (
        LINKS,
        lambda values, dates: nixtla(dates, y=values),
        lambda table: table.y.to_numpy(float).reshape(7, -1).T,
    ),
    "by series": (
        MATRIX,
        lambda values, dates: pd.DataFrame(values, dates.rename("date"), TREE.names).reset_index(),
        lambda table: table[TREE.names].to_numpy(float),
    ),
    "by period": (
        "state/city",
        lambda values, dates: KEYS.join(pd.DataFrame(values.T, columns=dates.strftime("%b %Y"))),
        lambda table: table.iloc[:, 2:].to_numpy(float).T,
    ),
}


@pytest.mark.parametrize("kind", ["pandas", "polars", "csv", "tsv", "parquet", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_and_formats(layout, kind, tmp_path):
    def convert(name, table):
        if kind == "pandas" or isinstance(table, str):
            return table
        if kind == "polars":
            return pl.from_pandas(table)
        write_table(table, tmp_path / f"{name}.{kind}")
        return tmp_path / f"{name}.{kind}"

    structure, build, read = LAYOUTS[layout]
    base = build(BASE, DATES[40:])
    tables = [
        structure,
        base,
        build(ACTUAL, DATES[:40]).sample(frac=1, random_state=0),
        build(FITTED, DATES[:40]).iloc[::-1],
    ]
    result = reconcile_table(MinT(), *(convert(name, table) for name, table in zip("sbhf", tables, strict=True)))
    assert isinstance(result, pl.DataFrame if kind == "polars" else pd.DataFrame)
    assert list(result.columns) == list(base.columns)
    assert_close(read(result.to_pandas() if kind == "polars" else result), EXPECTED)


def test_wide_polars_frames_go_straight_in():
    def frame(values, dates):
        return (
            pl.DataFrame(values, TREE.names, orient="row")
            .insert_column(0, pl.Series("day", dates.date.tolist()))
            .reverse()
        )

    result = MinT().fit(TREE, frame(ACTUAL, DATES[:40]), frame(FITTED, DATES[:40])).reconcile(frame(BASE, DATES[40:]))
    assert result["day"].to_list() == DATES[40:].date.tolist()[::-1]
    assert_close(result.drop("day").to_numpy(), EXPECTED[::-1])
    assert Hierarchy.from_keys(pl.from_pandas(KEYS), "state/city").n_series == 7
    assert Hierarchy.from_summing_matrix(pl.from_pandas(MATRIX)).names == TREE.names


def test_several_models_each_with_their_own_fitted_values():
    other = ACTUAL + (FITTED - ACTUAL)[:, ::-1]
    forecasts = nixtla(DATES[40:], ETS=BASE, ARIMA=BASE + 1, **{"ETS-lo-80": BASE - 5})
    result = reconcile_table(MinT(), TREE, forecasts, fitted=nixtla(DATES[:40], ARIMA=other, y=ACTUAL, ETS=FITTED))
    assert_close(result.ETS, EXPECTED.T.ravel())
    assert_close(result.ARIMA, MinT().fit(TREE, ACTUAL, other).reconcile(BASE + 1).T.ravel())
    assert (result["ETS-lo-80"] < result.ETS).all()
    only_one = nixtla(DATES[:40], y=ACTUAL, ETS=FITTED)
    with pytest.raises(ReconError, match="no fitted values for the model 'ARIMA'"):
        reconcile_table(MinT(), TREE, forecasts, fitted=only_one)
    with pytest.raises(ReconError, match="no fitted values for the model 'ARIMA'"):
        reconcile_table(MinT(), TREE, forecasts[["unique_id", "ds", "ARIMA"]], fitted=only_one)
    assert_close(reconcile_table(TopDown(), TREE, forecasts, fitted=only_one).ARIMA[:3], BASE[:, 0] + 1)


@pytest.mark.parametrize("own_fits", [False, True])
@pytest.mark.parametrize("model", [MinT(), TopDown()], ids=repr)
def test_each_cutoff_sees_only_its_own_past(model, own_fits):
    stops = (20, 30)
    forecasts = pd.concat(nixtla(DATES[t : t + 3], f=BASE).assign(cutoff=DATES[t - 1]) for t in stops)
    past = {t: FITTED[:t] + own_fits * t for t in stops}
    fitted = pd.concat(nixtla(DATES[:t], f=past[t]).assign(cutoff=DATES[t - 1]) for t in stops)
    result = reconcile_table(
        model, TREE, forecasts, nixtla(DATES[:40], y=ACTUAL), fitted if own_fits else nixtla(DATES[:40], f=FITTED)
    )
    assert_close(
        result.f, np.concatenate([model.fit(TREE, ACTUAL[:t], past[t]).reconcile(BASE).T.ravel() for t in stops])
    )


def test_series_that_cover_other_periods():
    past = pd.DataFrame(
        {"k": ["A", "A", "B", "B"], "month": ["2020-01", "2020-02", "2020-02", "2020-03"], "y": [1, 2, 3, 4]}
    )
    base = pd.DataFrame({"k": [None, "A", "B"], "month": "2020-04", "y": [10, 0, 0]})
    with pytest.raises(ReconError, match=r"\(A, 2020-03\), \(B, 2020-01\). Missing is not zero.*`missing="):
        reconcile_table(TopDown(), "k", base, past)
    assert_close(reconcile_table(TopDown("proportion_averages"), "k", base, past, missing="zero").y, [10, 3, 7])
    assert_close(reconcile_table(TopDown(), "k", base, past, missing="unknown").y, [10, 4, 6])


def test_absent_fitted_rows_are_gaps():
    with pytest.warns(MissingValuesWarning, match=r"'Total' \(35 of 40\)"):
        reconcile_table(
            MinT(), TREE, nixtla(DATES[40:], f=BASE), nixtla(DATES[:40], y=ACTUAL), nixtla(DATES[:40], f=FITTED)[5:]
        )


def test_awkward_keys_stay_distinct_and_as_typed():
    rows = [
        ("A/B", "C"),
        ("A", "B/C"),
        ("A", "A"),
        ("A", "a"),
        ("A", "007"),
        ("A", "1.10"),
        ("A", "1.1"),
        ("A/B", None),
        ("A", None),
        (None, None),
    ]
    table = pd.DataFrame(rows, columns=["x", "z"]).assign(t=1, value=np.arange(1.0, 11))
    table["x"] = pd.Categorical(table.x, ["A", "A/B", *map(str, range(1000))])
    result = reconcile_table(BottomUp(), "x/z", table, total_label="")
    pd.testing.assert_frame_equal(result, table.assign(value=[1.0, 2, 3, 4, 5, 6, 7, 1, 27, 28]))


def test_integers_beside_single_precision():
    table = pd.DataFrame({"t": [1], "Total": np.float32([0]), "A": [16_777_217], "B": np.float32([1])})
    assert reconcile_table(BottomUp(), PAIR, table).Total[0] == 16_777_218


def test_a_workbook_as_people_keep_it(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "nothing here"])
    sheet = book.create_sheet("2020")
    for row in (
        ["Sales"],
        [],
        ["Store ", "Month", "Units"],
        [None, DATES[0], 12],
        [7, DATES[0], "4"],
        [],
        ["007", DATES[0], 5],
    ):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    result = reconcile_table(MinT("ols"), "store", tmp_path / "book.xlsx")
    assert_close(result.Units, [11, 5, 6])
    assert list(result.Store) == [None, 7, "007"]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ReconError, match="Give `sheet`"):
        reconcile_table(MinT("ols"), "store", tmp_path / "book.xlsx")
    assert len(reconcile_table(MinT("ols"), "store", tmp_path / "book.xlsx", sheet="2020")) == 3


def test_labels_never_become_formulas(tmp_path):
    labels = ["=1+1", "+A1", "-5", "@SUM(A1)", "#N/A"]
    write_table(pd.DataFrame({"=key": labels, "value": -1.5}), tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in cells["A"]] == [(label, "s") for label in ["=key", *labels]]
    assert cells["B2"].value == -1.5


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ({"a": "b", "b": "a"}, "circle through 'b', 'a'"),
        (pd.DataFrame({"parent": list("TTAB"), "child": list("ABxx")}), "'x' would count twice in 'T'"),
        (pd.DataFrame({"from": ["a"], "to": ["b"]}), '"parent" and "child"'),
    ],
)
def test_bad_links(links, cause):
    with pytest.raises(ReconError, match=cause):
        Hierarchy.from_parents(links)


def test_links_of_unequal_depth():
    hierarchy = Hierarchy.from_parents({"x": "A", "y": "A", "A": "T", "B": "T"})
    assert dict(zip(hierarchy.names, hierarchy.aggregate(pd.Series({"x": 1, "y": 2, "B": 4})), strict=True)) == {
        "T": 7,
        "A": 3,
        "B": 4,
        "x": 1,
        "y": 2,
    }


@pytest.mark.parametrize(
    "structure",
    [
        "child,parent\nTotal,NA\nA,TOTAL\nB,total ",
        "B,note,series,A\n1,x,Total,1\n,x,A,1\n1,x,B,",
        ";A;B\nTotal;1;1\nA;1;0\nB;0;1",
    ],
)
def test_structure_files_as_people_write_them(structure, tmp_path):
    (tmp_path / "structure.csv").write_text(structure)
    table = pd.DataFrame({"month": ["2020-01"], "Remarks": "checked", "total": 12, "A": 4, "B": 5})
    assert_close(reconcile_table(MinT("ols"), tmp_path / "structure.csv", table).iloc[0, 2:].astype(float), [11, 5, 6])


def test_a_blank_among_written_zeros(tmp_path):
    (tmp_path / "S.csv").write_text("series,A,B\nTotal,,1\nA,1,0\nB,0,1")
    with pytest.raises(ReconError, match="line 2, column 'A' is blank"):
        reconcile_table(BottomUp(), tmp_path / "S.csv", pd.DataFrame({"t": [1], "Total": 1, "A": 1, "B": 1}))
