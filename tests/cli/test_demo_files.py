"""`recon-opt demo --write`, and the tables behind it."""

from pathlib import Path

import numpy as np
import pandas as pd

from recon_opt.simulation import simulate, simulate_tables

KEYS = ["region", "city", "store"]


def by_series(table):
    names = ["/".join(keys.dropna()) or "Total" for _, keys in table[KEYS].iterrows()]
    return table.assign(name=names).pivot(index="month", columns="name", values=table.columns[-1])


def test_the_tables_hold_the_simulation():
    data = simulate(3)
    tables = simulate_tables(3)
    for name, values in (
        ("history", data.actual[:120]),
        ("fitted", data.forecasts[:120]),
        ("future", data.actual[120:132]),
    ):
        wide = by_series(tables[name])
        assert list(wide.index) == list(values.index.astype(str))
        np.testing.assert_allclose(wide, values[wide.columns], rtol=0, atol=0.0051)


def test_the_forecasts_know_nothing_after_their_origin():
    forecasts = by_series(simulate_tables()["forecasts"])
    one_step = simulate().forecasts[120:132][forecasts.columns].to_numpy()
    np.testing.assert_allclose(forecasts.iloc[0], one_step[0], rtol=0, atol=0.0051)
    assert np.abs(forecasts.to_numpy() / one_step - 1)[1:].mean() > 0.02


def test_the_days_sum_to_the_months():
    tables = simulate_tables()
    daily = tables["daily"]
    months = daily.date.str[6:] + "-" + daily.date.str[3:5]
    sums = daily.groupby([months.rename("month"), *KEYS]).sales.sum()
    np.testing.assert_allclose(sums.drop("2020-01"), tables["history"].set_index(["month", *KEYS]).sales.sort_index())
    assert daily.date.iloc[-1] == "12/01/2020"


def test_it_makes_the_folder_and_can_be_repeated(run):
    for _ in range(2):
        status, output, _ = run("demo", "--write", "new/data")
        assert (status, output.count("Wrote")) == (0, 5)
    assert len(pd.read_csv("new/data/forecasts.csv")) == 53 * 12


def test_it_replaces_no_other_data(run):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, messages = run("demo", "--write", ".")
    assert status == 1
    assert "history.csv exists, and holds other data" in messages
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_in_place_of_the_folder(run):
    status, _, messages = run("demo", "--write", "history.csv")
    assert status == 1
    assert "Cannot make the folder history.csv" in messages
