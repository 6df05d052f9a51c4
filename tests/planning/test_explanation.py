"""The parts of each move, against the coefficients written out."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import PAIR, TREE, TREE_S, assert_close, history, monthly

from recon_opt import Auto, BottomUp, Conditioning, Hierarchy, IComb, MinT, Prototype, TopDown, load, plots
from recon_opt.errors import OptionError

ACTUAL, FITTED, BASE = history()


def nearest(y, base):
    import cvxpy as cp

    return cp.sum_squares(y - base)


def by_cell(table, part=None, source=None):
    """The changes as periods × series."""
    chosen = table[(table.part == (part or table.part)) & (table.source == (source or table.source))]
    sums = chosen.pivot_table("change", "period", "series", "sum")
    return sums.reindex(table.period.unique(), columns=TREE.names).fillna(0).to_numpy()


METHODS = [Auto(), MinT(), IComb(lam=1.0), BottomUp(), TopDown(), TopDown("forecast_proportions"), Prototype(nearest)]


@pytest.mark.parametrize("model", [*METHODS, Conditioning()], ids=repr)
@pytest.mark.parametrize("bounds", [{}, {"upper": {"Total": 75}, "fixed": {"AA": 19}, "integer": True}], ids=["", "b"])
def test_the_parts_add_up_to_the_change(model, bounds):
    model = model.clone().fit(TREE, ACTUAL, FITTED)
    table = model.explain(BASE, top=1, **bounds)
    assert_close(BASE + by_cell(table), model.reconcile(BASE, **bounds), 1e-10)
    assert len(table.groupby(["series", "period"])) == BASE.size
    assert ({"bounds", "rounding"} <= set(table.part)) == bool(bounds)


@pytest.mark.parametrize("model", METHODS[:3], ids=repr)
def test_a_pull_is_a_gap_times_a_coefficient(model):
    model = model.clone().fit(TREE, ACTUAL, FITTED)
    table = model.explain(BASE)
    sums = BASE[:, 3:] @ TREE_S.T
    gaps = BASE - sums
    for i, name in enumerate(TREE.names[:3]):
        assert_close(by_cell(table, "forecast", name), np.outer(gaps[:, i], model.coef_[i] * (np.arange(7) != i)))
    assert_close(by_cell(table, "its parts"), gaps * (np.diag(model.coef_) - 1))
    np.testing.assert_allclose(by_cell(table, "bias correction"), model.reconcile(sums) - sums, atol=1e-9)
    assert "other forecasts" not in set(table.part)


def test_the_largest_pulls_are_the_ones_named_and_no_square_array_is_made():
    leaf = np.arange(3000)
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"a": leaf // 300, "b": leaf // 10, "c": leaf}).astype(str), "a/b/c")
    actual, fitted, base = history(hierarchy, 30)
    base[1] = hierarchy.aggregate(base[1, hierarchy.bottom])  # a period without any gap
    model = MinT().fit(hierarchy, actual, fitted)
    tracemalloc.start()
    table = model.explain(base, top=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * hierarchy.n_series**2 / 4
    pulls = (base[2] - hierarchy.aggregate(base[2, hierarchy.bottom]))[:, None] * model.coef_
    np.fill_diagonal(pulls, 0.0)
    expected = np.array(hierarchy.names)[np.argsort(-np.abs(pulls), axis=0)[:2]].T.ravel()
    assert table[(table.period == 2) & (table.part == "forecast")].source.tolist() == expected.tolist()


def test_a_bias_in_forecasts_that_add_up_is_the_bias_correction():
    table = Auto().fit(TREE, ACTUAL, ACTUAL + TREE_S @ np.full(4, 3.0) + (FITTED - ACTUAL) / 10).explain(ACTUAL[-1:])
    assert set(table.part) == {"bias correction"}
    assert (table.change < 0).all()


def test_several_models_are_named():
    model = MinT("ols").fit(PAIR)
    table = model.explain({"ets": [9, 4, 5], "sales": [15, 4, 5]}, series="A")
    assert table[["source", "base", "reconciled"]].to_numpy().tolist() == [["Total [sales]", 4, pytest.approx(5)]]
    both = {"ets": BASE, "theta": BASE + 2}
    auto = Auto().fit(TREE, ACTUAL, {"ets": FITTED, "theta": FITTED + 2})
    assert_close(BASE + 1 + by_cell(auto.explain(both)), auto.reconcile(both))


def test_each_horizon_has_its_own_map_and_a_saved_model_explains_alike(tmp_path):
    model = MinT().fit(TREE, ACTUAL, {lead: ACTUAL + (FITTED - ACTUAL) ** lead for lead in (1, 2, 3)})
    table = model.explain(monthly(BASE)[::-1])
    gaps = BASE[:, 0] - BASE[:, 3:].sum(axis=1)
    assert_close(by_cell(table, "forecast", "Total")[:, 1:], gaps[:, None] * model.coef_[:, 0, 1:])
    model.save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(load(tmp_path / "model.npz").explain(monthly(BASE)), table)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(unit):
    tables = [Auto().fit(TREE, each * ACTUAL, each * FITTED).explain(each * BASE) for each in (1, unit)]
    assert tables[0].source.tolist() == tables[1].source.tolist()
    assert_close(tables[1].change / unit, tables[0].change, 1e-7)


def test_the_waterfall_goes_from_the_base_to_the_plan():
    table = MinT("ols").fit(PAIR).explain(monthly([[9, 4, 5], [12, 4, 5]], PAIR.names), upper={"B": 5})
    (axes,) = plots.waterfall(table, "A").axes
    assert axes.get_title("left") == "Why A moved in 2020-02"
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["base forecast", "forecast of Total", "bounds", "reconciled"]
    assert_close([(bar.get_x(), bar.get_width()) for bar in axes.patches], [(4, 1), (5, 0.5)])
    assert plots.waterfall(table, "A", "2020-01").axes[0].get_title("left").endswith("2020-01")
    for wrong in (("C",), ("A", "2021-01")):
        with pytest.raises(OptionError, match=wrong[-1]):
            plots.waterfall(table, *wrong)
