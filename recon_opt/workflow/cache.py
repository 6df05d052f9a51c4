"""Keep finished work on disk, under a digest of the data and the code that it depends on."""

import hashlib
import json
import sysconfig
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import solvers
from ..digests import digest
from ..errors import FileError
from ..files import replacing, require_writable
from ..version import __version__

_LOADED = time.time()
_PACKAGE = Path(__file__).parents[1]
_SOLVERS = Path(solvers.__file__).parent  # in a checkout it lies beside the package, not within it
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


@dataclass(frozen=True, eq=False)
class TaskResult:
    arrays: dict[str, np.ndarray]
    notes: dict[str, Any]  # as JSON


def _seal(key: str, arrays: Mapping[str, np.ndarray]) -> str | None:
    return digest(key, sorted((name, np.asarray(each)) for name, each in arrays.items()))


class Cache:
    """Results kept in a folder, or nowhere without one. An unreadable or damaged file counts as absent."""

    def __init__(self, folder: str | Path | None) -> None:
        self.folder = None if folder is None else Path(folder)
        try:
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"Cannot use {folder} as the cache folder: {error.strerror}.") from None

    def require_room(self) -> None:
        if self.folder:
            require_writable(self.folder / "result")

    def get(self, key: str | None) -> TaskResult | None:
        if self.folder is None or key is None:
            return None
        try:
            with (self.folder / f"{key}.npz").open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            notes = json.loads(str(arrays.pop("notes")))
            is_whole = notes.pop("seal") == _seal(key, arrays)
        except Exception:  # a damaged archive can raise almost anything
            return None
        return TaskResult(arrays, notes) if is_whole else None

    def put(self, key: str | None, result: TaskResult) -> None:
        if self.folder is not None and key is not None:
            with replacing(self.folder / f"{key}.npz") as file:
                seal = _seal(key, result.arrays)
                contents: dict[str, Any] = {"notes": json.dumps(result.notes | {"seal": seal}), **result.arrays}
                np.savez(file, **contents)

    def forget(self, key: str | None) -> None:
        if self.folder is not None and key is not None:
            (self.folder / f"{key}.npz").unlink(missing_ok=True)


class Code(NamedTuple):
    """What some work depends on."""

    parts: tuple[str, ...]  # folders or files of the package
    libraries: tuple[str, ...]


EVERYTHING = Code(("", "solvers"), ("numpy", "scipy", "pandas", "numba", "cvxpy", "clarabel", "ecos", "osqp", "scs"))
# Narrower, so that a change to a reconciler keeps the base forecasts, which take far longer.
BASE_MODELS = Code(("workflow/base_forecasts.py", "workflow/base_models.py"), ("numpy", "scipy", "statsforecast"))


def is_users(path: Path) -> bool:
    """Whether a file of code is neither ours, nor Python's, nor an installed library's."""
    if "site-packages" in path.parts or "dist-packages" in path.parts:
        return False
    return not any(path.is_relative_to(folder) for folder in (_PACKAGE, _SOLVERS, _STANDARD_LIBRARY))


def _sources(part: str) -> list[tuple[str, Path]]:
    root = _SOLVERS if part == "solvers" else _PACKAGE / part
    if root.is_file():
        return [(part, root)]
    named = ((path.relative_to(root).as_posix(), path) for path in root.rglob("*.py"))
    return sorted((name, path) for name, path in named if not name.startswith(("solvers/", "proofs_check/")))


@cache
def code_digest(code: Code) -> str | None:
    """Hash the code's files. Return None if one was edited after this process loaded it, as they may differ."""
    parts, libraries = code
    hasher = hashlib.sha256(repr([__version__, *map(_version_of, libraries)]).encode())
    for part in parts:
        for name, path in _sources(part):
            if _LOADED < path.stat().st_mtime <= time.time():
                return None
            hasher.update(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return hasher.hexdigest()


def _version_of(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
