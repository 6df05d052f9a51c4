"""A random hierarchy, written in a random layout, calendar and style of totals, comes back with the same numbers."""

import warnings
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st
from support import assert_close

from recon_opt import History, ReconError, write_table
from recon_opt.calendars import following
from recon_opt.tables import ReadOptions, read_inputs

LABELS = ["a", "b", "N", "S", "007", "1.10", "NA", "Zürich", "x y", "=1+1", "All Bran", "Total Wine", "-5", "Q1"]


def numbered(spelling, per_year):
    return lambda start, count: [
        spelling.format(2021 + i // per_year, i % per_year + 1) for i in range(start, start + count)
    ]


def dated(frequency, spelling, zone=None):
    return lambda start, count: list(
        pd.date_range("2021-01-01", periods=start + count, freq=frequency, tz=zone)[start:].strftime(spelling)
    )


CALENDARS = [
    *(dated("MS", spelling) for spelling in ("%Y-%m", "%b-%y", "%Y%m", "%d/%m/%Y", "%B %d, %Y")),
    *(dated(frequency, "%Y-%m-%d") for frequency in ("ME", "BME", "W", "B", "SME", "QS")),
    dated("D", "%m/%d/%Y"),
    dated("W-MON", "%G-W%V"),
    dated("2D", "%Y-%m-%d %H:%M%z", "Europe/Berlin"),
    numbered("{}{:02}", 52),
    numbered("FY{} Q{}", 4),
    numbered("{} P{:02}", 13),
    lambda start, count: [f"{year}/{(year + 1) % 100:02}" for year in range(1960 + start, 1960 + start + count)],
]


@st.composite
def hierarchies(draw):
    """The chains of key columns, and the bottom series' keys. A branch may end early."""
    chains = draw(st.sampled_from([[["k"]], [["k", "l"]], [["k", "l", "m"]], [["k"], ["l"]], [["k", "l"], ["m"]]]))

    def branches(depth, is_top=True):
        if not depth or not (is_top or len(chains) > 1 or draw(st.integers(0, 5))):
            return [("",) * depth]
        labels = draw(st.lists(st.sampled_from(LABELS), min_size=2 if is_top else 1, max_size=3, unique=True))
        return [(label, *rest) for label in labels for rest in branches(depth - 1, False)]

    leaves = [sum(parts, ()) for parts in product(*(branches(len(chain)) for chain in chains))]
    assume(any(map(all, leaves)))
    return chains, leaves


def with_aggregates(chains, bottom):
    sums = defaultdict(float)
    for key, values in bottom.items():
        parts = np.split(np.array(key, dtype=object), np.cumsum([len(chain) for chain in chains])[:-1])
        cuts = [{(*part[:depth], *[""] * (len(part) - depth)) for depth in range(len(part) + 1)} for part in parts]
        for pieces in product(*cuts):
            sums[sum(pieces, ())] += values
    return dict(sorted(sums.items()))


def labelled(key, style, is_bottom):
    if is_bottom or style == "blank":
        return key
    if style != "pivot":
        return tuple(label or style for label in key)
    filled = [i for i, label in enumerate(key) if label]
    if not filled:
        return ("Grand Total", *key[1:])
    return tuple(f"{label} Total" if i == filled[-1] else label for i, label in enumerate(key))


@settings(max_examples=6 * settings.default.max_examples)
@given(hierarchies(), st.data())
def test_the_same_numbers_or_a_refusal(tmp_path_factory, hierarchy, data):
    chains, leaves = hierarchy
    columns = [column for chain in chains for column in chain]
    count = data.draw(st.integers(6, 30))
    periods = data.draw(st.sampled_from(CALENDARS))(data.draw(st.integers(0, 60)), count + 2)
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    bottom = {key: random.uniform(1, 1000, count).round(2) for key in leaves}
    expected = with_aggregates(chains, bottom)
    style = data.draw(
        st.sampled_from(["none", "blank", "Total", "All", "<aggregated>", "__total", "Insgesamt", "zzz", "pivot"])
    )
    style = "blank" if style == "pivot" and len(chains) > 1 else style
    rows = {
        labelled(key, style, key in bottom): values
        for key, values in expected.items()
        if style != "none" or key in bottom
    }
    table = pd.DataFrame([(*key, *values) for key, values in rows.items()], columns=[*columns, *periods[:-2]])
    layout = data.draw(st.sampled_from(["by period", "long", "shuffled"]))
    if layout != "by period":
        table = table.melt(columns, var_name="period", value_name="sales")
        table = table.sample(frac=1, random_state=0) if layout == "shuffled" else table
    kind = data.draw(st.sampled_from(["pandas", "polars", "csv", "tsv", "xlsx", "parquet"]))
    source = (
        table
        if kind == "pandas"
        else pl.from_pandas(table)
        if kind == "polars"
        else tmp_path_factory.getbasetemp() / f"trip.{kind}"
    )
    if kind not in ("pandas", "polars"):
        write_table(table, source)

    try:
        with warnings.catch_warnings(action="ignore"):
            inputs = read_inputs(" * ".join(map("/".join, chains)), None, source, None, ReadOptions())
            actual = History(inputs.hierarchy, inputs.actual).actuals.frame()
    except ReconError as error:
        event("refused")
        is_doubted_total = style == "zzz" and "'zzz'" in str(error)
        assert "`date_order=" in str(error) or is_doubted_total, str(error)  # noqa: PT017
        return
    found = dict(zip(map(tuple, inputs.hierarchy.keys.fillna("").to_numpy()), actual.to_numpy().T, strict=True))
    assert found.keys() == expected.keys()
    assert_close([found[key] for key in expected], list(expected.values()))
    assert inputs.panels["history"].times.typed == periods[:-2]
    if count > 13 and "+" not in periods[0]:  # fewer periods may fit two calendars, and show no change of the clocks
        assert inputs.panels["history"].times.spelled(following(actual.index, 2)) == periods[-2:]
