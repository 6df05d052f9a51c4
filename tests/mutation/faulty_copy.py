"""A copy of the package, laid out as it installs, with one file changed."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def faulty_copy(path: str, source: str) -> Iterator[Path]:
    """The folder that holds the copy. It keeps the compiled kernels, which serve unless the fault is among them."""
    with TemporaryDirectory() as name:
        package = Path(name) / "recon_opt"
        shutil.copytree(ROOT / "recon_opt", package)
        for folder in ("solvers", "proofs_check"):
            shutil.copytree(ROOT / folder, package / folder)
        changed = package / path.removeprefix("recon_opt/")
        changed.write_text(source, "utf-8")
        yield Path(name)


def run_on(copy: Path, *arguments: str, seconds: float = 600) -> subprocess.CompletedProcess:
    """Python with those arguments, importing the copy in place of the package."""
    environment = os.environ | {"PYTHONPATH": str(copy), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True, encoding="utf-8", timeout=seconds)
