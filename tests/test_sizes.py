"""What is too large is refused at once, and what only looks large works. Also what depends on the machine."""

import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest
import scipy
from support import PAIR

from recon_opt import MinT, ReconError
from recon_opt.solvers import backends_for
from recon_opt.solvers.general import cvxpy_solvers
from recon_opt.solvers.numerics.compilation import integer_bits
from recon_opt.solvers.numerics.memory import free_in_groups

TABLE = "shop,t,f\n,1,12\na,1,4\nb,1,5\n"
UNDER_A_CAP = """
import json, resource, sys, psutil, openpyxl, pandas as pd
from recon_opt import *
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500_000_000, resource.RLIM_INFINITY))
def total(name):
    return reconcile_table(MinT("ols"), "shop", name).f[0].round()
def crossed(keys, rows):
    table = pd.DataFrame({f"k{i}": [row >> (i % 20) & 1 for row in range(rows)] for i in range(keys)})
    return Hierarchy.from_keys(table, " * ".join(table)).n_bottom
def deep(levels):
    links = {f"n{i + 1}": f"n{i}" for i in range(levels)} | {f"leaf{i}": f"n{i}" for i in range(levels)}
    return Hierarchy.from_parents(links).n_bottom
outcomes = {}
for call in json.loads(sys.argv[1]):
    try:
        outcomes[call] = str(eval(call))
    except ReconError as error:
        outcomes[call] = str(error)
print(json.dumps(outcomes))
"""
OUTCOMES = {
    "total('members.csv.gz')": "11.0",
    "total('bomb.csv.gz')": "GB of memory",
    "total('cut.csv.gz')": "ended before",
    "total('formatted.xlsx')": "11.0",
    "load('padded.npz').reconcile([12, 4, 5])[0].round()": "11.0",
    "load('swollen.npz')": "GB of memory",
    "crossed(10, 64)": "64",
    "crossed(12, 4096)": "GB of memory",
    "crossed(26, 4)": "the limit is 4,096",
    "deep(1000)": "1001",
    "deep(5000)": "more than 1,000 levels deep",
}


def add_zeros(path, name):
    """An entry of 600 MB, which is small once compressed."""
    header = "{'descr': '<f8', 'fortran_order': False, 'shape': (75000000,)}".ljust(117) + "\n"
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open(name, "w") as entry:
        entry.write(b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header.encode())
        for _ in range(60):
            entry.write(bytes(10_000_000))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_with_half_a_gigabyte_free(tmp_path):
    (tmp_path / "members.csv.gz").write_bytes(b"".join(gzip.compress(line.encode()) for line in TABLE.splitlines(True)))
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"a,1,4\n" * 1_000_000) * 200)
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(TABLE.encode() * 50)[:-12])
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append(line.split(","))
    for row in (*range(1, 5000), 200_000):
        book.active.cell(row, 16_384).number_format = "0.0"
    book.save(tmp_path / "formatted.xlsx")
    MinT("ols").fit(PAIR).save(tmp_path / "padded.npz")
    with zipfile.ZipFile(tmp_path / "padded.npz") as whole, zipfile.ZipFile(tmp_path / "swollen.npz", "w") as copy:
        for name in set(whole.namelist()) - {"a0.npy"}:
            copy.writestr(name, whole.read(name))
    add_zeros(tmp_path / "padded.npz", "unused.npy")
    add_zeros(tmp_path / "swollen.npz", "a0.npy")

    command = [sys.executable, "-P", "-c", UNDER_A_CAP, json.dumps(list(OUTCOMES))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {call: found for call, found in json.loads(done.stdout).items() if OUTCOMES[call] not in found} == {}


@pytest.mark.parametrize(
    ("membership", "top", "files"),
    [
        ("0::/slurm/job_7/step_0", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:cpu,memory:/slurm/job_7/step_0",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_limit_on_a_group_above_the_processs_own(membership, top, files, tmp_path):
    limit, usage, cached = files
    job = tmp_path / "sys/fs/cgroup" / top / "slurm/job_7"
    (job / "step_0").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{membership}\n")
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text("1000\n")
    (job / usage).write_text("700\n")
    (job / "memory.stat").write_text(f"anon 300\n{cached} 400\n")
    assert list(free_in_groups(100, tmp_path)) == [700]


@pytest.mark.parametrize(("build", "bits"), [({}, 32), ({"has ilp64": True}, 32), ({"cython blas ilp64": True}, 64)])
def test_the_size_of_blass_integers(build, bits, monkeypatch):
    monkeypatch.setattr(scipy, "show_config", lambda mode: {"Build Dependencies": {"blas": build}})
    assert integer_bits() == bits


def test_without_ecos(monkeypatch):
    monkeypatch.setattr(cvxpy_solvers, "find_spec", lambda name: None if name == "ecos" else name)
    assert "ecos" not in backends_for(MinT("ols").problem(PAIR))
    with pytest.raises(ReconError, match="pip install ecos"):
        MinT("ols", backend="ecos").fit(PAIR)
