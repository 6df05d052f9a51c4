"""Arrow reads what Python's reader reads, with the same lines and the same faults, and writes what pandas writes."""

import io
import os
import random
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recon_opt import MinT, reconcile_table, write_table
from recon_opt.errors import FileError, ReconError
from recon_opt.tables import ReadOptions, read_inputs
from recon_opt.tables.columns.roles import holds_numbers
from recon_opt.tables.files import by_arrow, delimited, sources
from recon_opt.tables.files.cells import NumberColumn
from recon_opt.tables.files.headers import Expected
from recon_opt.tables.files.numbers import parse_numbers
from recon_opt.tables.output.delimited import write_delimited

LABELS = [
    "A",
    "B",
    "",
    " C ",
    "é",
    "007",
    "NA",
    '"x,y;z"',
    '"two\nlines"',
    '"q""q"',
    "'=1+1",
    '5" pipe',
    '"a"b',
    "\ufeffb",
]
ODD_LABELS = [' "x,y"', '"open', '"r\r\nn"', "shop"]
NUMBERS = [
    "1",
    "25",
    "-3",
    "+4",
    "1.5",
    "1.234",
    ".5",
    "5.",
    "1e3",
    "0.1234567890123456789",
    "",
    "NA",
    "n/a",
    '"7"',
    " 8 ",
]
ODD_NUMBERS = [
    '"1,5"',
    '"1,234"',
    "(3)",
    "x",
    "inf",
    "-nan",
    "nan(1)",
    " NA",
    "1 000",
    "0x10",
    "1_0",
    "1e999",
    "1d3",
    "１",
]


def messy_table(seed):
    draw = random.Random(seed)
    delimiter = draw.choice(",,;\t|")
    oddity = draw.choice([0, 0, 0.005, 0.03])
    numbers = draw.sample(NUMBERS, draw.randint(1, 8))
    if delimiter != "," and draw.random() < 0.5:
        numbers = [each.replace(".", ",") for each in numbers]
    labels = draw.sample(LABELS, draw.randint(1, 5))
    header = ["shop", *draw.choice([["a", "b"], ["2019", "2020", "2021"], ["a"]])]
    ending = draw.choice(["", "", "", delimiter])
    lines = [*draw.choice([[], [], ["A title", ""]]), delimiter.join(header) + ending]
    for _ in range(draw.choice([0, 3, 70, 120])):
        cells = [draw.choice(ODD_LABELS if draw.random() < oddity else labels)]
        cells += [draw.choice(ODD_NUMBERS if draw.random() < oddity else numbers) for _ in header[1:]]
        odd_rows = [[], [""] * len(header), header, cells[:-1], [*cells, "9"], [" "], ["", *["NA"] * len(header[1:])]]
        lines.append(delimiter.join(draw.choice(odd_rows) if draw.random() < oddity else cells) + ending)
    line_end = draw.choice(["\n", "\n", "\r\n", "\r"])
    text = draw.choice(["", "\ufeff"]) + line_end.join(lines) + draw.choice(["", line_end, line_end * 2])
    return text.encode(), draw.choice([None, None, None, ".", ","])


def outcome(path, decimal):
    """All that the later steps can see."""
    try:
        cells = sources.read_cells(path, "history", Expected(["shop"]), ReadOptions(decimal=decimal))
    except ReconError as error:
        return str(error), False
    names = list(cells.columns)[1:]
    seen = [cells.lines.tolist()]
    for some in (names, names[:1], names[::-1]):
        try:
            seen.append(repr(parse_numbers(cells, some, decimal).tolist()))
        except ReconError as error:
            seen.append(str(error))
    for name, column in cells.columns.items():
        seen.append((name, holds_numbers(column), column.texts.tolist(), column.codes.tolist()))
    return seen, any(isinstance(column, NumberColumn) for column in cells.columns.values())


@pytest.mark.filterwarnings("ignore::recon_opt.errors.EncodingWarning")
@pytest.mark.parametrize("is_large", [False, True])
def test_arrow_and_python_read_alike(is_large, tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    count = int(os.environ.get("MESSY_TABLES", 400))
    parsed = 0
    for seed in range(is_large, 2 * count, 2):
        data, decimal = messy_table(seed)
        path.write_bytes(data)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "read_by_arrow", lambda *_: None)
            expected, _ = outcome(path, decimal)
        with monkeypatch.context() as patch:
            if is_large:
                patch.setattr(sources, "_LARGE_FILE", 0)
                patch.setattr(by_arrow, "_MOST_BLOCK", 150)
            found, has_numbers = outcome(path, decimal)
        assert found == expected, seed
        parsed += has_numbers
    assert parsed > count / 5  # the rest have no numbers, or are irregular


def long_table(series, periods):
    values = np.random.default_rng(0).lognormal(size=series * periods)
    shops = np.repeat([f"s{i}" for i in range(series)], periods)
    return pd.DataFrame({"shop": shops, "period": np.tile(np.arange(periods), series), "sales": values})


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"quoting": 1, "lineterminator": "\r\n"}]
)
def test_every_digit_is_read_and_no_value_becomes_a_string(options, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_LARGE_FILE", 0)
    monkeypatch.setattr(delimited, "_read_row_by_row", None)
    table = long_table(50, 40)
    table.to_csv(tmp_path / "history.csv", index=False, **options)
    inputs = read_inputs("shop", None, tmp_path / "history.csv", None, ReadOptions())
    assert inputs.actual[table.shop.unique()].to_numpy().T.ravel().tolist() == table.sales.tolist()
    column = inputs.panels["history"].cells.columns["sales"]
    assert column.store.numeric[column.place] not in column.store._texts
    assert column.numbers.tolist() == table.sales.tolist()  # they were released, and are read again


def test_a_file_that_changes_while_in_use_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_LARGE_FILE", 0)
    path = tmp_path / "history.csv"
    long_table(3, 4).to_csv(path, index=False)
    cells = sources.read_cells(path, "history", Expected(["shop"]), ReadOptions())
    long_table(4, 3).to_csv(path, index=False)
    os.utime(path, (0, 0))
    with pytest.raises(FileError, match="changed while it was in use"):
        cells.columns["period"].texts  # noqa: B018


@pytest.mark.parametrize("ending", [b"\0", b"\xe9", b"\xc3", b"\x1a"])
def test_a_large_file_that_is_not_plain_utf8_is_treated_as_a_small_one(ending, tmp_path, monkeypatch, recwarn):
    warnings.simplefilter("always")
    path = tmp_path / "table.csv"
    path.write_bytes(b"shop,a,b\nA,1,2\nB,3,x" + ending)
    expected = outcome(path, None), [str(each.message) for each in recwarn]
    recwarn.clear()
    monkeypatch.setattr(sources, "_LARGE_FILE", 0)
    assert (outcome(path, None), [str(each.message) for each in recwarn]) == expected


@pytest.mark.parametrize("by_series", [False, True])
def test_wide_files_need_few_copies_of_their_values(by_series, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_LARGE_FILE", 0)
    monkeypatch.setattr(by_arrow, "_MOST_BLOCK", 2**20)
    generator = np.random.default_rng(0)
    shops = [f"s{i}" for i in range(1500)]
    actual = pd.DataFrame(generator.poisson(9, (702, 1500)), pd.RangeIndex(702, name="period"), shops)
    fitted = actual.assign(Total=actual.sum(axis=1)) + generator.normal(size=(702, 1501)).round(2)
    frames = {"history": actual[:700], "fitted": fitted[:700], "forecasts": fitted[700:]}
    for role, frame in frames.items():
        shuffled = frame.sample(frac=1, axis=1, random_state=1)
        (shuffled if by_series else shuffled.T.rename_axis("shop")).to_csv(tmp_path / f"{role}.csv")
    tracemalloc.start()
    try:
        result = reconcile_table(MinT("wls_var"), "shop", **{role: tmp_path / f"{role}.csv" for role in frames})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 7 * 8 * fitted.size
    hierarchy = read_inputs("shop", None, tmp_path / "history.csv", None, ReadOptions()).hierarchy
    expected = MinT("wls_var").fit(hierarchy, frames["history"], frames["fitted"]).reconcile(frames["forecasts"])
    found = result.drop(columns="period") if by_series else result.set_index("shop").T
    assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-12)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.none() | st.text('a ,\t"\r\né', max_size=3),
            st.floats() | st.floats(-1e10, 1e10) | st.floats(-1e-3, 1e-3),
            st.integers(-(2**63), 2**63 - 1),
        ),
        min_size=4,
    ),
    st.sampled_from(",\t"),
)
def test_the_bytes_written_are_those_of_pandas(rows, delimiter):
    frame = pd.DataFrame(rows, columns=["key", "a,b", "whole"])
    file = io.BytesIO()
    write_delimited(frame, file, delimiter, raw_labels=True)
    line_end = "\r\n" if any("\r" in (key or "") for key, _, _ in rows) else "\n"
    assert file.getvalue().decode() == frame.to_csv(sep=delimiter, index=False, lineterminator=line_end)


def test_a_long_output_keeps_every_digit(tmp_path):
    generator = np.random.default_rng(0)
    frame = long_table(500, 50).assign(base=generator.normal(size=25_000) * 10.0 ** generator.integers(-8, 20, 25_000))
    write_table(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == frame.to_csv(index=False, lineterminator="\n")
