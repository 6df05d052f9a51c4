import errno
import os

import pandas as pd
import pytest

from recon_opt.errors import FileError
from recon_opt.tables.writing import write_table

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
