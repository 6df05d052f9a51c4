"""Each data set, against the arrays that the manual's figures were first measured on."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from recon_opt import datasets
from recon_opt.calendars import require_regular, season_of
from recon_opt.datasets.catalogue import catalogue
from recon_opt.datasets.downloads import read_r
from recon_opt.errors import FileError, OptionError


@pytest.mark.parametrize("name", datasets.names("suite"))
def test_it_has_the_suites_values_and_sums(name, suite_folder, downloads_folder):
    files = [downloads_folder / "sources" / source.kept_at.name for source in catalogue()[name].sources]
    if not all(file.exists() for file in files):
        pytest.skip(f"its files are not downloaded; datasets.load({name!r}) does that")
    data = datasets.load(name, *files)
    with np.load(suite_folder / f"{name}.npz") as file:
        actual, S = file["actual"], file["S"]
    # The names and their order differ, so each series is paired with its nearest.
    _, places = linear_sum_assignment(cdist(actual.T, data.actual.to_numpy().T))
    np.testing.assert_allclose(data.actual.to_numpy()[:, places], actual, rtol=0, atol=1e-12 * np.abs(actual).max())
    assert data.hierarchy.S.shape == S.shape
    np.testing.assert_allclose(np.sort(data.hierarchy.sizes), np.sort((S**2).sum(axis=1)))
    assert list(data.actual) == data.hierarchy.names
    assert sorted(np.concatenate(list(data.hierarchy.levels.values()))) == list(range(len(S)))
    require_regular(data.actual.index)
    assert season_of(data.actual.index) == data.season
    assert isinstance(data.actual.index, pd.DatetimeIndex | pd.PeriodIndex) or name == "market_events"


@pytest.mark.parametrize("name", datasets.names("suite"))
def test_it_has_the_suites_origins(name, suite_folder):
    entry = catalogue()[name]
    with np.load(suite_folder / f"{name}.npz") as file:
        assert file["starts"].tolist() == [entry.step * i for i in range(entry.origins)]
        assert (len(file["actual"]), int(file["season"])) == (entry.periods_needed, entry.season)
        assert (file["fitted"].shape[1], file["forecasts"].shape[1]) == (entry.window, entry.horizon)


def test_tourism(study, tourism_download):
    data = datasets.load("tourism")
    np.testing.assert_allclose(data.actual, study["actual"])
    np.testing.assert_array_equal(data.hierarchy.S.toarray(), study["S"])
    assert data.actual.index.astype(str).tolist() == study["months"].tolist()


def test_unemployed_from_a_copy_with_other_line_ends(labour_file, tmp_path):
    (tmp_path / "copy.csv").write_bytes(b"\r\n".join(labour_file.read_bytes().replace(b"\r", b"").split(b"\n")))
    data = datasets.load("unemployed", tmp_path / "copy.csv")
    long = pd.read_csv(labour_file)
    assert data.actual.shape == (391, 63)
    assert data.actual.Total.sum() == pytest.approx(long.iloc[:, 3].sum())
    assert data.actual.loc["1991-01", "/".join(long.iloc[0, 1:3])] == long.iloc[0, 3]


@pytest.mark.parametrize(
    ("name", "period", "series", "value"),
    [
        ("seatbelts", "1984-12", "rear", 491),
        ("visnights", "1998Q1", "NSW/NSWMetro", 9.047095),
        ("departures", "2017-06", "short/visshort", 655.8),
        ("cigar", "1963", "g0/1", 93.9 * 3383),
        ("txhousing", "2015-07", "Total", 37120),
        ("aus_arrivals", "2012Q3", "US", 106540),
        ("aus_accommodation", "1998Q2", "Australian Capital Territory", 22.323541),
    ],
)
def test_a_value_has_its_date_and_label(name, period, series, value):
    assert datasets.load(name).actual.loc[period, series] == pytest.approx(value)


def test_every_source_is_pinned_and_credited():
    for entry in catalogue().values():
        assert entry.credit
        assert entry.description.endswith(".")
        assert all(len(source.commit) == 40 and len(source.sha256) == 64 for source in entry.sources)


def test_dates_are_read_from_r(tmp_path):
    """The bytes of R's `serialize(as.Date("2020-02-29"), NULL, ascii=TRUE, version=2)`."""
    words = "A 2 262658 131840 782 1 18321 1026 1 262153 5 class 16 1 262153 4 Date 254"
    (tmp_path / "day.rds").write_text(words.replace(" ", "\n") + "\n")
    assert read_r(tmp_path / "day.rds") == [np.datetime64("2020-02-29")]


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        (["visnight"], OptionError, "Did you mean 'visnights'"),
        (["walmart", "train.csv"], FileError, "train.csv.zip, stores.csv"),
        (["tourism", "absent.csv"], FileError, "Cannot read absent.csv"),
        (["tourism", __file__], FileError, "differs from .*TRA-final.csv"),
    ],
)
def test_bad_input(arguments, error, cause):
    with pytest.raises(error, match=cause):
        datasets.load(*arguments)
