"""A digest of the code that runs, so that work which other code did is never taken for its own."""

import hashlib
import time
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

from .. import solvers
from ..version import __version__

_LOADED = time.time()
_PACKAGE = Path(__file__).parents[1]
_SOLVERS = Path(solvers.__file__).parent  # in a checkout it lies beside the package, not within it


class Code(NamedTuple):
    """What some work depends on."""

    folders: tuple[str, ...]  # of the package
    libraries: tuple[str, ...]


EVERYTHING = Code(("", "solvers"), ("numpy", "scipy", "pandas", "numba", "cvxpy", "clarabel", "ecos", "osqp"))
# Narrower, so that a change to a reconciler keeps the base forecasts, which take far longer.
BASE_MODELS = Code(("data", "evaluation", "tasks"), ("numpy", "scipy", "statsforecast"))


def _sources(folder: str) -> list[tuple[str, Path]]:
    root = _SOLVERS if folder == "solvers" else _PACKAGE / folder
    named = ((path.relative_to(root).as_posix(), path) for path in root.rglob("*.py"))
    return sorted((name, path) for name, path in named if not name.startswith(("solvers/", "proofs_check/")))


@cache
def code_digest(code: Code) -> str | None:
    """None if a file was edited after this process loaded it, as the two may then differ."""
    folders, libraries = code
    hasher = hashlib.sha256(repr([__version__, *map(_version_of, libraries)]).encode())
    for folder in folders:
        for name, path in _sources(folder):
            if _LOADED < path.stat().st_mtime <= time.time():
                return None
            hasher.update(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return hasher.hexdigest()


def _version_of(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
