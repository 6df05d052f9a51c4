"""A file as people save it reads like a clean one, or gets a message that settles the doubt."""

import codecs
import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from recon_opt import ReconError
from recon_opt.errors import EncodingWarning, UnusedHistoryWarning
from recon_opt.tables.inputs import read_inputs
from recon_opt.tables.options import ReadOptions

CLEAN = "month,city,sales\n2019-01,,1235.5\n2019-01,Zürich,1234.5\n2019-01,NA,1\n"
CLEAN += "2019-02,,-3\n2019-02,NA,0.25\n2019-02,Zürich,7\n"


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def read(path, history=None, fitted=None, **options):
    return next(read_inputs("city", path, history, fitted, ReadOptions(**options)).jobs())


def assert_clean(inputs):
    assert list(inputs.base.index) == [datetime(2019, 1, 1), datetime(2019, 2, 1)]
    assert list(inputs.base.columns) == ["Total", "NA", "Zürich"]
    np.testing.assert_array_equal(inputs.base, [[1235.5, 1, 1234.5], [-3, 0.25, 7]])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , ").replace("city", "CITY"),
        "Sales by city\n\n" + CLEAN.replace("\n", ",,\n") + ",,\n\n",
        "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-3", "(3)"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("-3", "\u22123"),
        CLEAN.replace("02,Zürich", "02,ZÜRICH").replace("02,,", "02,<aggregated>,"),
        CLEAN.replace("02,Zürich", "02,Zu\u0308rich").replace("-3", "3-").replace(",7", ",\uff17"),
        CLEAN.replace("2019-01", "43466").replace("2019-02", "43497"),
        gzip.compress(CLEAN.encode(), mtime=0),
        "city,Jan-2019,Feb-2019\n,1235.5,-3\nZürich,1234.5,7\nNA,1,0.25",
        "Sales\n;total;Zürich;NA\n2019-01;1235,5;1234,5;1\n2019-02;-3;7;0,25".replace("total", "Total"),
        CLEAN.replace("month,city,sales", "ds,unique_id,y").replace(",,", ",Total,"),
        CLEAN.replace("2019-02,,", "month,city,sales\nFeb-2019,,"),
    ],
)
def test_variants_of_one_file(save, content):
    assert_clean(read(save(content)))


def test_a_legacy_encoding_is_guessed_aloud_or_given(save):
    path = save(CLEAN.encode("cp1252"))
    with pytest.warns(EncodingWarning, match=r"line 3.*cp1252"):
        assert_clean(read(path))
    assert_clean(read(save(CLEAN.encode("mac_roman")), encoding="mac_roman"))


@pytest.mark.parametrize(
    ("text", "period"),
    [
        *(
            (text, datetime(2019, 4, 1))
            for text in ("2019-04", "2019/4/1", "Apr-2019", "APR-19", "2019 Apr", "April 2019")
        ),
        *(
            (text, datetime(2019, 4, 1))
            for text in ("2019M04", "2019 Q2", "Q2-2019", "04/2019", "2019-W14", "2019-04-01 00:00:00")
        ),
        *(
            (text, datetime(2019, 4, 13))
            for text in ("13/04/2019", "4/13/19", "13.04.2019", "13-Apr-2019", "April 13, 2019")
        ),
        *(
            (text, datetime(2019, 4, 13, 14, tzinfo=UTC))
            for text in ("2019-04-13T14:00Z", "2019-04-13 16:00:00+02:00", "2019-04-13 09:00-05")
        ),
        ("4/13/2019 2:00 PM", datetime(2019, 4, 13, 14)),
        ("2019", 2019),
        ("201904", datetime(2019, 4, 1)),
    ],
)
def test_spellings_of_a_period(save, text, period):
    path = save(f'time,city,y\n"{text}",A,1')
    times = read_inputs("city", None, path, None, ReadOptions()).panels["history"].times
    assert (times.typed, list(times.index)) == ([text], [period])


def test_periods_are_ordered_by_time_not_by_text(save):
    assert list(read(save("t,city,y\n10,,2\n10,A,2\n9,,1\n9,A,1")).base.A) == [1, 2]


def test_options_settle_what_is_ambiguous(save):
    path = save("a;city;b;c\n03/04/2019;;1,234;0\n03/04/2019;A;1,234;0\n04/03/2019;;5;0\n04/03/2019;A;5;0")
    with pytest.raises(ReconError, match=r"which of 'b', 'c' is the value column. Give `value`"):
        read(path, path, date_order="dmy", decimal=",")
    with pytest.raises(ReconError, match=r"line 2: '03/04/2019'.*`date_order="):
        read(path, value="b")
    with pytest.raises(ReconError, match=r"line 2: '1,234'.*`decimal="):
        read(path, value="b", date_order="dmy")
    assert list(read(path, value="b", date_order="dmy", decimal=",").base.A) == [5, 1.234]
    assert list(read(path, value="b", date_order="mdy", decimal=".").base.A) == [1234, 5]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("month,city,sales\n", {}, "no rows"),
        (b"PK\x03\x04...", {}, "not a whole Excel workbook"),
        (CLEAN.replace("city", "town"), {}, "no column 'city'.*month, town, sales"),
        (CLEAN.replace("sales", "month"), {}, "more than one column named 'month'"),
        (CLEAN + "Source: survey\n", {}, "line 8: the row has 1 cells"),
        (CLEAN.replace("1234.5", "1,234.5"), {}, "line 3: the row has 4 cells"),
        (CLEAN.replace("0.25", "lots"), {}, "line 6: 'lots'"),
        (CLEAN.replace("0.25", '"0,25"'), {}, "line 6: '0,25'"),
        (CLEAN.replace("0.25", "-Inf"), {}, "line 6: .* is infinite"),
        (CLEAN.replace("0.25", "1e999"), {}, "line 6: .* is infinite"),
        (CLEAN.replace("0.25", ""), {}, r"no value for \(NA, 2019-02\). Missing is not zero"),
        (
            CLEAN.replace("2019-01,NA", "2019-03,NA"),
            {},
            r"\(Total, 2019-03\), \(NA, 2019-01\), \(Zürich, 2019-03\)",
        ),
        (CLEAN.replace("2019-02,NA", "2019-13,NA"), {}, "line 6: '2019-13'"),
        (CLEAN + "Jan 2019,NA,1\n", {}, r"line 8: \(NA, .*\) is there twice, first on line 4"),
        ("a,city,b\n1,A,2", {}, "Give `time`"),
        (CLEAN, {"value": "sale"}, "`value` names 'sale', but no file"),
        (CLEAN, {"value": "city"}, "another role"),
        (CLEAN, {"encoding": "klingon"}, "Unknown `encoding`"),
        (CLEAN, {"encoding": "ascii"}, "line 3: the text is not ascii"),
        (CLEAN.replace("Zürich", "北京").encode("gbk"), {}, "line 3: .* Name its encoding with `encoding`"),
        (CLEAN.encode().replace(b"0.25", b"0.25\xff"), {}, "line 6: .* Correct that line"),
        (CLEAN.replace("1235", "12\x0035"), {}, "line 2: a NUL"),
        (CLEAN, {"decimal": ";"}, "Unknown `decimal`"),
    ],
)
def test_bad_files(save, content, options, cause):
    with pytest.raises(ReconError, match=cause):
        read(save(content), **options)


def test_files_are_matched_by_period_whatever_their_spelling(save):
    history = save(
        "city,date,y\nNA,2019-02-28,3\nNA,2019-01-31,1\nZürich,2019-01-31,2\nZürich,2019-02-28,4",
        "history.csv",
    )
    inputs = read(save(CLEAN), history, save(CLEAN))
    np.testing.assert_array_equal(inputs.actual, [[1, 2], [3, 4]])
    assert list(inputs.actual.index) == list(inputs.fitted.index) == [datetime(2019, 1, 1), datetime(2019, 2, 1)]


def test_files_that_cover_other_periods_or_series(save):
    short, full = save(CLEAN[: CLEAN.index("2019-02")], "short.csv"), save(CLEAN)
    with pytest.warns(UnusedHistoryWarning, match="no values for 2019-02"):
        assert len(read(full, full, short).fitted) == 1
    with pytest.raises(ReconError, match=r"periods that .*short.csv lacks: 2019-02"):
        read(full, short, full)
    with pytest.raises(ReconError, match=r"line 3: unknown series \(city='Zurich'\)"):
        read(save(CLEAN.replace("ü", "u"), "other.csv"), full)
