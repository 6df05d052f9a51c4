import errno
import os
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from recon_opt import BottomUp, reconcile_table
from recon_opt.errors import FileError
from recon_opt.tables.output.writing import write_table

FRAME = pd.DataFrame({"key": ["a,b"], "value": [0.1 + 0.2]})
TEXT = 'key,value\n"a,b",0.30000000000000004\n'


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(FileError, match="No space left"):
        write_table(FRAME, path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_a_link_and_its_targets_mode_survive(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_table(FRAME, link)
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == (TEXT, 0o600)


AWKWARD = [
    "=1+1",
    "+A1",
    "-2+3",
    "@SUM(A1)",
    "'=1+1",
    "-5",
    "+Gold",
    "@home",
    "'t Hoekje",
    "a\rb",
    "c\nd",
    "e\ufffe",
    "f\x01",
    "_x000D_",
]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_labels_and_numbers_come_back_intact(suffix, tmp_path):
    table = pd.DataFrame(
        {"shop": [None, *AWKWARD], "t": 1, "f": np.random.default_rng(0).uniform(size=len(AWKWARD) + 1)}
    )
    write_table(table, tmp_path / f"out.{suffix}")
    result = reconcile_table(BottomUp(), "shop", tmp_path / f"out.{suffix}", total_label="")
    assert (list(result.shop[1:]), list(result.f[1:])) == (AWKWARD, list(table.f[1:]))


def test_a_formula_in_csv_stays_text_unless_asked(tmp_path):
    table = pd.DataFrame({"=key": AWKWARD[:8], "value": -1.5})
    write_table(table, tmp_path / "out.csv")
    escaped = ["'=key", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "''=1+1", "-5", "+Gold", "@home"]
    assert [line.split(",")[0] for line in (tmp_path / "out.csv").read_text().splitlines()] == escaped
    write_table(table, tmp_path / "out.csv", raw_labels=True)
    assert (tmp_path / "out.csv").read_text() == table.to_csv(index=False)


def test_markdown_shows_labels_as_they_are(tmp_path):
    labels = ["__init__", "_a_", "snake_case", "~~b~~", "&amp;", "*c*", "[d](e)"]
    write_table(pd.DataFrame({"name": labels}), tmp_path / "out.md")
    html = MarkdownIt().enable(["table", "strikethrough"]).render((tmp_path / "out.md").read_text())
    assert [unescape(cell) for cell in re.findall("<td>(.*)</td>", html)] == labels
