"""No total is added into a total, and no series is lost for being named like one."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import PAIR, assert_close

from recon_opt import Hierarchy, MinT, ReconError, reconcile_table
from recon_opt.errors import ReadingWarning

A = np.array([11, 14, 12, 10])
B = np.array([23, 21, 26, 20])
C = np.array([7, 9, 4, 5])


def by_year(columns, rows):
    return pd.DataFrame([(*keys, *values) for keys, values in rows.items()], columns=[*columns, *range(2020, 2024)])


def shops(**values):
    return by_year(["shop"], {(name,): each for name, each in values.items()})


@pytest.mark.parametrize(
    "label",
    ["Total", "TOTAL:", "All", "(All)", "__total", "<aggregated>", "NA", "Grand Total", "All shops", "合計", "Celkem"],
)
@pytest.mark.parametrize("a", [A, 0 * A + 10], ids=["varying", "constant"])
def test_a_labelled_total(command, label, a):
    history = shops(a=a, b=2 * a, **{label: 3 * a})
    assert command("--structure shop", history=history).values("shop") == {"": 30, "a": 10, "b": 20}


def test_a_total_of_any_name_is_found_by_its_values_and_can_be_overruled(command):
    history = shops(a=A, Česko=A + B, b=B)
    found = command("--structure shop", history=history)
    assert found.values("shop") == {"": 30, "a": 10, "b": 20}
    assert "read         history.csv: 'Česko' taken as aggregates, by their values (--not-total)" in found.said
    assert command("--structure shop --not-total Česko", history=history).values("shop")[""] == 60


def test_a_rounded_total_of_any_name(command):
    parts = np.random.default_rng(0).uniform(500, 900, (20, 3))
    history = pd.DataFrame(np.c_[parts, parts.sum(axis=1)].round(), columns=["a", "b", "c", "Norge"])
    assert list(command("--structure shop", history=history.assign(t=range(20))).values("series")) == ["Total", *"abc"]


def test_an_only_childs_total_of_any_name_but_not_a_twin(command):
    rows = {("N", "a"): A, ("N", "xx"): A, ("S", "c"): C, ("S", "xx"): C}
    options = "--structure region/shop"
    assert command(options, history=by_year(["region", "shop"], rows)).values("region", "shop")["/"] == 30
    rows["xx", "xx"] = A + C
    assert command(options, history=by_year(["region", "shop"], rows)).values("region", "shop")["/"] == 15


def test_among_many_small_counts_no_series_is_taken_for_a_total(command):
    counts = np.random.default_rng(0).poisson(2, (90, 4))
    counts[:3] = [[1, 0, 2, 1], [0, 2, 1, 1], [1, 2, 3, 2]]  # as happens once in some thousands of groups
    history = by_year(["region", "shop"], {(i // 3, i): row for i, row in enumerate(counts)})
    assert command("--structure region/shop", history=history).values("region", "shop")["/"] == counts[:, -1].sum()


def test_a_sum_that_may_be_chance_is_only_pointed_out(command):
    history = shops(a=[10] * 4, b=[20] * 4, c=[30] * 4)
    found = command("--structure shop -q", history=history)
    assert found.values("shop")[""] == 60
    assert "'c' taken as a bottom series" in found.said
    assert command("--structure shop --total-label c", history=history).values("shop")[""] == 30
    assert not command("--structure shop -q --not-total c", history=history).said


@pytest.mark.parametrize("name", ["Total", "Total Wine", "All Bran", "NA"])
def test_a_shop_that_is_only_named_like_a_total(command, name):
    assert command("--structure shop", history=shops(a=A, b=B, **{name: C})).values("shop")[""] == 35
    both = shops(a=A, b=B, **{name: C, "All": A + B + C})
    assert command("--structure shop", history=both).values("shop") == {"": 35, "a": 10, "b": 20, name: 5}


def test_a_total_that_is_slightly_off_is_refused_and_each_advice_works(command):
    history = shops(a=10 * A, b=10 * B, Total=10 * (A + B) + [0, 0, 17, 0])
    assert "397 where its parts sum to 380" in command("--structure shop", history=history).said
    assert command("--structure shop", history=history[:2]).values("shop")[""] == 300
    assert command("--structure shop --not-total Total", history=history).values("shop")[""] == 600


@pytest.mark.parametrize("others", [["promo"], ["promo", "price"]])
def test_a_total_shows_the_columns_that_are_no_series(command, others):
    random = np.random.default_rng(0)
    history = pd.DataFrame(random.integers(1, 99, (8, 2 + len(others))), columns=["a", "b", *others])
    history = history.assign(Total=history.a + history.b, annee=range(2010, 2018))
    assert f"but for {', '.join(map(repr, others))}." in command("--structure shop", history=history).said
    found = command(f"--structure shop --ignore {' --ignore '.join(others)}", history=history)
    assert found.values("series")["Total"] == history.Total.iloc[-1]


def test_subtotals_in_one_column_are_refused(command):
    history = shops(a=A, b=B, North=A + B, c=C, South=C, Total=A + B + C)
    assert "2 times as much, so some of them are subtotals" in command("--structure shop", history=history).said
    links = "parent,child\nTotal,North\nTotal,South\nNorth,a\nNorth,b\nSouth,c"
    assert command("", history=history, structure=links).values("shop")["Total"] == 35


TREE = {"/": 35, "N/": 30, "S/": 5, "N/a": 10, "N/b": 20, "S/c": 5}


@pytest.mark.parametrize(
    ("north", "south", "grand"),
    [
        (("N Total", ""), ("S Total", ""), ("Grand Total", "")),
        (("N Total", "N Total"), ("S Total", "S Total"), ("Grand Total", "Grand Total")),
        (("Total N", ""), ("Total S", ""), ("Total général", "")),
        (("N", "Total"), ("S", "Total"), ("Total", "Total")),
        (("N", "N Total"), ("S", "S Total"), ("All", "")),
        (("N", "__total"), ("S", "__total"), ("__total", "__total")),
        (("N", "NA"), ("S", "NA"), ("NA", "NA")),
        (("N", "N"), ("S", "S"), ("Land", "Land")),
        (("N", "xx"), ("S", "xx"), ("xx", "xx")),
        (("N viso", ""), ("S viso", ""), ("Bendra", "")),
    ],
)
@pytest.mark.parametrize("is_written_once", [False, True])
def test_subtotals(command, north, south, grand, is_written_once):
    second = ("", "b") if is_written_once else ("N", "b")
    rows = {("N", "a"): A, second: B, north: A + B, ("S", "c"): C, south: C, grand: A + B + C}
    history = by_year(["region", "shop"], rows)
    if is_written_once:
        history["region"] = history.region.mask(history.region == history.region.shift(), "")
    assert command("--structure region/shop", history=history).values("region", "shop") == TREE


@pytest.mark.parametrize(
    ("all_states", "all_sexes"), [("Total", "Total"), ("Česko", "Obě"), ("Australia", "All persons")]
)
@pytest.mark.parametrize("margins", ["every", "grand only", "one side"])
def test_crossed_margins(command, all_states, all_sexes, margins):
    rows = {("x", "f"): A, ("x", "m"): B, ("y", "f"): C, ("y", "m"): 2 * A + C}
    if margins != "grand only":
        rows |= {(state, all_sexes): rows[state, "f"] + rows[state, "m"] for state in "xy"}
    if margins == "every":
        rows |= {(all_states, sex): rows["x", sex] + rows["y", sex] for sex in "fm"}
    rows[all_states, all_sexes] = 3 * A + B + 2 * C
    found = command("--structure 'state * sex'", history=by_year(["state", "sex"], rows)).values("state", "sex")
    assert (len(found), found["/"], found["x/"], found["/f"]) == (9, 60, 30, 15)


def test_totals_over_time_are_left_out(command):
    wide = shops(a=A, b=B, Total=A + B)
    wide["Grand Total"] = wide.iloc[:, 1:].sum(axis=1)
    assert command("--structure shop", history=wide).values("shop") == {"": 30, "a": 10, "b": 20}
    turned = wide.set_index("shop").T.rename(columns={"Total": "Sum"}).rename_axis("year").reset_index()
    found = command("--structure shop", history=turned)
    assert found.values("series", "year") == {"Total/2024": 30, "a/2024": 10, "b/2024": 20}
    assert "left out line 6, a total over time" in found.said


@pytest.mark.parametrize(
    "history",
    [
        "region,shop,2022,2023\n,,kg,kg\nN,a,1,10\n,b,2,20\nS,c,3,5\nGrand Total,,6,35",
        "shop,region,2022,2023\na,N,1,10\nb,,2,20\nc,S,3,5\n,Grand Total,6,35",
        "region,shop,2022,2023\n,,6,35\nN,a,1,10\nN,b,2,20\nS,c,3,5\nTotal,,6,35\nAll,All,6,35",
        "region,shop,year,v\n,,,kg\nN,a,2022,1\nN,b,2022,2\nS,c,2022,3\nTotal,,2022,6\n"
        "N,a,2023,10\nN,b,2023,20\nS,c,2023,5\nTotal,,2023,35\nTotal,,,41",
    ],
    ids=["units", "keys reversed", "the total three times", "units and a footer"],
)
def test_other_habits(command, history):
    assert command("--structure region/shop", history=history).values("region", "shop") == TREE


def test_a_long_pivot_with_each_label_once(command):
    history = "shop,year,sales\na,2021,9\n,2022,8\n,2023,10\nb,2021,22\n,2022,21\n,2023,20"
    assert command("--structure shop", history=history).values("shop") == {"": 30, "a": 10, "b": 20}
    assert "there twice" in command("--structure shop --no-fill-down", history=history).said


FORECASTS = pd.DataFrame({"shop": ["Total", "a", "b"], "year": 2024, "f": [33.0, 10, 20]})


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("history", [None, shops(a=A, b=B), shops(a=A, b=B, All=A + B)])
def test_a_totals_forecast_keeps_its_label(kind, history):
    result = reconcile_table(MinT("ols"), "shop", kind(FORECASTS), history)
    assert list(result["shop"]) == ["Total", "a", "b"]
    assert_close(result["f"].to_numpy(), [32, 11, 21])


def test_a_totals_forecast_under_another_name(command):
    forecasts = FORECASTS.replace("Total", "Česko")
    expected = {"Česko": 32, "a": 11, "b": 21}
    assert (
        command("--structure shop --method ols", forecasts=forecasts, history=shops(a=A, b=B, Česko=A + B)).values(
            "shop"
        )
        == expected
    )
    assert "--total-label 'Česko'" in command("--structure shop", forecasts=forecasts, history=shops(a=A, b=B)).said
    assert "'Česko' taken as a bottom series" in command("--structure shop", forecasts=forecasts).said
    assert command("--structure shop --total-label Česko", forecasts=forecasts).values("shop") == expected


def test_a_total_is_matched_with_the_structures_own():
    wide = pd.DataFrame({"year": [2024], "A": 10, "B": 20, "Grand Total": 33})
    assert_close(reconcile_table(MinT("ols"), PAIR, wide)["Grand Total"], [32])


def test_from_keys():
    def names(*labels, values=None, **options):
        frame = pd.DataFrame({"shop": labels} | ({"year": 2024, "sales": values} if values else {}))
        return Hierarchy.from_keys(frame, "shop", **options).names

    for marker in ("<aggregated>", "__total", None):
        assert names(marker, "a", "b") == ["Total", "a", "b"]
    assert names("Česko", "a", "b", total_label="Česko") == ["Total", "a", "b"]
    assert names("All", "a", "b", not_total="All") == ["Total", "All", "a", "b"]
    with pytest.warns(ReadingWarning, match="'All': taken as aggregates"):
        assert names("All", "a", "b") == ["Total", "a", "b"]
    with pytest.warns(ReadingWarning, match="'All': taken as aggregates"):
        assert names("All", "a", "b", values=[30, 10, 20]) == ["Total", "a", "b"]
    with pytest.warns(ReadingWarning, match="'All': taken as bottom series"):
        assert names("All", "a", "b", values=[3, 10, 20]) == ["Total", "All", "a", "b"]


def test_a_ragged_tree_from_keys():
    keys = pd.DataFrame([("N", "a", "x"), ("N", "a", "y"), ("N", "b", None), ("S", None, None)], columns=list("rst"))
    hierarchy = Hierarchy.from_keys(keys, "r/s/t")
    sums = hierarchy.aggregate(pd.Series({"N/a/x": 1, "N/a/y": 2, "N/b": 4, "S": 8}))
    assert sums.to_dict() == {"Total": 15, "N": 7, "S": 8, "N/a": 3, "N/b": 4, "N/a/x": 1, "N/a/y": 2}


@pytest.mark.parametrize(
    "links",
    [
        {"total": ["n", "s"], "n": ["a", "b"]},
        {"n": ["total"], "s": ["total"], "a": ["n"], "b": ["n"]},
        {"total": {"n": ["a", "b"], "s": {}}},
    ],
)
def test_other_libraries_trees(links):
    hierarchy = Hierarchy.from_parents(links)
    assert hierarchy.aggregate(pd.Series({"a": 1, "b": 2, "s": 4})).to_dict() == {
        "total": 7,
        "n": 3,
        "s": 4,
        "a": 1,
        "b": 2,
    }


def test_darts_crossed_groups_and_lists_that_could_go_either_way():
    links = {leaf: list(leaf) for leaf in ("ax", "ay", "bx", "by")} | {group: ["total"] for group in "abxy"}
    assert Hierarchy.from_parents(links).aggregate(np.ones(4)).tolist() == [4, 2, 2, 2, 2, 1, 1, 1, 1]
    with pytest.raises(ReconError, match=r"\{child: parent\}"):
        Hierarchy.from_parents({"a": ["b"]})
