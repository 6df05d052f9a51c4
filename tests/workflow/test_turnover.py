"""A saved model, a month later."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close, history, textbook_mint

from recon_opt import Auto, BottomUp, Hierarchy, IComb, MinT, TopDown, load, reconcile_table
from recon_opt.errors import DataError, ReadingWarning, collecting


def shop(*products):
    return Hierarchy.from_keys(
        pd.DataFrame([each.split("/") for each in products], columns=["region", "item"]), "region/item"
    )


OLD = shop("N/a", "N/b", "S/c", "S/d", "W/e")
NEW = shop("E/y", "N/a", "N/z", "S/c", "S/d")
ACTUAL, FITTED, BASE = history(OLD, 60)
NEXT = history(NEW, 60)[2]


def table(hierarchy, values):
    rows = pd.concat([hierarchy.keys] * len(values), ignore_index=True)
    return rows.assign(t=np.repeat(np.arange(len(values)), hierarchy.n_series), units=values.ravel())


@pytest.fixture
def later(tmp_path):
    def run(model, hierarchy=NEW, values=NEXT, structure=None):
        model.clone().fit(OLD, ACTUAL, FITTED).save(tmp_path / "model.npz")
        with pytest.warns(ReadingWarning, match="^Taken as"):
            found = reconcile_table(load(tmp_path / "model.npz"), structure, table(hierarchy, values))
        found = found.units.to_numpy().reshape(values.shape)
        assert hierarchy.incoherence(found) < 1e-9
        return found

    return run


@pytest.mark.parametrize("structure", [None, "region/item"])
def test_diagonal_mint_is_a_new_fit_with_the_variances_of_like_products(later, structure):
    assert_close(later(MinT("ols"), structure=structure), MinT("ols").fit(NEW).reconcile(NEXT))
    variances = dict(zip(OLD.names, np.mean((ACTUAL - FITTED) ** 2, axis=0), strict=True))
    sizes = dict(zip(NEW.names, np.abs(NEXT).mean(axis=0), strict=True))
    for name in ("E", "E/y", "N/z"):
        variances[name] = variances[min(("N/a", "S/c", "S/d"), key=lambda old: abs(sizes[old] - sizes[name]))]
    W = np.diag([variances[name] for name in NEW.names])
    assert_close(later(MinT("wls_var"), structure=structure), textbook_mint(NEW.S.toarray(), W, NEXT))


def test_one_level_methods_keep_their_level(later):
    assert_close(later(BottomUp()), NEW.aggregate(NEXT[:, NEW.bottom]))
    assert_close(later(TopDown())[:, 0], NEXT[:, 0])


@pytest.mark.parametrize("model", [Auto(), IComb(lam=1.0), MinT()], ids=repr)
def test_a_products_end_is_not_read_as_news_about_the_others(later, model):
    rest = shop("N/a", "S/c", "S/d", "W/e")
    kept = pd.Index(OLD.names).get_indexer(rest.names)
    gone = OLD.S.toarray()[kept, 1]
    before = model.clone().fit(OLD, ACTUAL, FITTED).reconcile(BASE)
    found = later(model, rest, BASE[:, kept] - np.outer(BASE[:, OLD.bottom[1]], gone))
    assert np.abs(found[:, rest.bottom] - before[:, kept][:, rest.bottom]).max() < 1.0


def test_other_sums_are_refused(tmp_path):
    MinT("ols").fit(Hierarchy.from_parents({"a": "N", "b": "N", "c": "S", "d": "S"})).save(tmp_path / "model.npz")
    moved = Hierarchy.from_parents({"a": "N", "b": "S", "c": "S", "z": "N"})
    forecasts = pd.DataFrame({"series": moved.names, "t": 1, "units": 1.0})
    with pytest.raises(DataError, match="other parts for 'N', 'S'"):
        reconcile_table(load(tmp_path / "model.npz"), moved, forecasts)
    MinT("ols").fit(OLD).save(tmp_path / "model.npz")
    lacking = table(NEW, NEXT).query("region != 'S' or item.notna()")
    with pytest.raises(DataError, match="needs forecasts for 'S'"), collecting():
        reconcile_table(load(tmp_path / "model.npz"), None, lacking)


def test_the_command_says_what_it_assumed_and_that_bounds_are_not_saved(command):
    past = {"history": table(OLD, ACTUAL), "fitted": table(OLD, FITTED)}
    ahead = table(OLD, BASE).assign(t=lambda rows: rows.t + 60)
    saved = command("--structure region/item --nonnegative --save m.npz", forecasts=ahead, **past)
    assert "warning: m.npz: bounds, overrides and --integer are not saved" in saved.said
    options = "--load m.npz --interval 80 --integer --price 2 --explain why.csv --upper N/z=15"
    for tables in ({}, {"history": past["history"]}):
        outcome = command(options, forecasts=table(NEW, NEXT).assign(t=lambda rows: rows.t + 60), **tables)
        assert "new since the model was saved: 'E/y' (errors like those of" in outcome.said
        assert "ended, and no longer in the aggregates' forecasts: 'N/b', 'W/e'" in outcome.said
        assert "saved model  bounds, overrides and --integer are not saved" in outcome.said
        found = outcome.table[["lower_80", "reconciled", "upper_80"]].astype(int).to_numpy().reshape(3, -1, 3)
        assert NEW.incoherence(found[..., 1]) == 0
        assert found[:, NEW.names.index("N/z")].max() == 15
        assert (np.diff(found[:, NEW.names.index("E/y")]) > 0).all()


def test_a_wide_tables_further_column_is_a_product_only_by_its_name_or_the_structure(command):
    MinT("ols").fit(Hierarchy.from_keys(pd.DataFrame({"item": ["a", "b"]}), "item")).save("m.npz")
    wide = "t,Total,a,b,c\n1,12,4,5,3\n"
    assert command("--load m.npz", forecasts=wide).values("series") == {"Total": 11, "a": 5, "b": 6}
    assert command("--load m.npz --structure item", forecasts=wide).values("series")["c"] == 3
    MinT("ols").fit(shop("N/a", "N/b")).save("m.npz")
    assert command("--load m.npz", forecasts="t,Total,N,N/a,N/b,N/c\n1,12,12,4,5,3\n").values("series")["N/c"] == 3


def test_several_models(command):
    def both(hierarchy, values, start=0):
        return table(hierarchy, values).assign(t=lambda rows: rows.t + start, other=values.ravel() + 1)

    past = {"history": table(OLD, ACTUAL).rename(columns={"units": "y"}), "fitted": both(OLD, FITTED)}
    assert not command("--structure region/item --combine --save m.npz", forecasts=both(OLD, BASE, 60), **past).status
    outcome = command("--load m.npz --combine --explain why.csv", forecasts=both(NEW, NEXT, 60))
    found = outcome.table.reconciled.astype(float).to_numpy().reshape(NEXT.shape)
    assert NEW.incoherence(found) < 1e-9
    assert np.abs(found - NEXT)[:, NEW.bottom].max() < 4
