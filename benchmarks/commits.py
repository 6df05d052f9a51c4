"""Lay the package out as it installs, from the working tree or from a commit, and take turns with its process."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from common import ONE_THREAD, ROOT

FOLDERS = ("recon_opt", "solvers", "proofs_check")


def lay_out(source: Path, site: Path) -> None:
    """Copy the package as it installs."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(source / FOLDERS[0], site / "recon_opt", ignore=ignore)
    for folder in FOLDERS[1:]:
        shutil.copytree(source / folder, site / "recon_opt" / folder, ignore=ignore)


def check_out(commit: str, folder: Path) -> Path:
    archive = folder / "commit.tar"
    subprocess.run(["git", "archive", "--output", archive, commit, *FOLDERS], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / "commit", filter="data")
    return folder / "commit"


def start(site: Path, script: str, *arguments: object) -> subprocess.Popen:
    """The script, on one thread, with the package that is laid out at `site`."""
    command = [sys.executable, script, *map(str, arguments)]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(site)}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def take_turn(process: subprocess.Popen) -> dict:
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())
