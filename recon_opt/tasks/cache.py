"""Keep finished work on disk, under a digest of all that it depends on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import FileError
from ..files import replacing, require_writable
from ..parameters import Parameterised
from ..solvers.registry import is_registered

_NO_EFFECT = ("n_jobs", "progress")


@dataclass(frozen=True, eq=False)
class Result:
    arrays: dict[str, np.ndarray]
    notes: dict[str, Any]  # as JSON


class _UnknownError(Exception):
    """A user's code, which may change between runs without any sign."""


def digest(*parts: Any) -> str | None:
    """None if some part cannot be pinned down, so that the work must not be cached."""
    hasher = hashlib.sha256()
    try:
        _feed(hasher, parts)
    except _UnknownError:
        return None
    return hasher.hexdigest()[:40]


def _feed(hasher: Any, part: Any) -> None:
    if isinstance(part, str) and is_registered(part):  # the name of a user's backend
        raise _UnknownError
    if part is None or isinstance(part, str | int | float | np.generic):
        hasher.update(f"{part!r};".encode())
    elif isinstance(part, np.ndarray) and part.dtype != object:
        hasher.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
    elif isinstance(part, list | tuple | range | np.ndarray):
        hasher.update(f"[{len(part)}".encode())
        for item in part:
            _feed(hasher, item)
    elif isinstance(part, Mapping):
        _feed(hasher, ["mapping", *part.items()])
    elif isinstance(part, pd.Index):
        _feed(hasher, [str(part.dtype), *map(str, part)])
    elif isinstance(part, pd.Series | pd.DataFrame):
        _feed(hasher, ["labelled", *part.axes, part.to_numpy()])
    elif sparse.issparse(part):
        entries = sparse.csr_array(part).sorted_indices()
        _feed(hasher, [entries.shape, entries.indptr.astype(int), entries.indices.astype(int), entries.data])
    elif _is_ours(part) and isinstance(part, Parameterised):
        options = {name: value for name, value in part.changed_params().items() if name not in _NO_EFFECT}
        _feed(hasher, [type(part).__name__, options])
    elif _is_ours(part) and is_dataclass(part):
        _feed(hasher, [type(part).__name__, {each.name: getattr(part, each.name) for each in fields(part)}])
    else:
        raise _UnknownError


def _is_ours(part: object) -> bool:
    return type(part).__module__.partition(".")[0] == __name__.partition(".")[0]


def _seal(key: str, arrays: Mapping[str, np.ndarray]) -> str | None:
    return digest(key, sorted((name, np.asarray(each)) for name, each in arrays.items()))


class Cache:
    """Without a folder it keeps nothing. A file that cannot be read, or is damaged, counts as absent."""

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

    def get(self, key: str | None) -> Result | None:
        if self.folder is None or key is None:
            return None
        try:
            with (self.folder / f"{key}.npz").open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            notes = json.loads(str(arrays.pop("notes")))
            is_whole = notes.pop("seal") == _seal(key, arrays)
        except Exception:  # a damaged archive can raise almost anything
            return None
        return Result(arrays, notes) if is_whole else None

    def put(self, key: str | None, result: Result) -> None:
        if self.folder is not None and key is not None:
            with replacing(self.folder / f"{key}.npz") as file:
                seal = _seal(key, result.arrays)
                contents: dict[str, Any] = {"notes": json.dumps(result.notes | {"seal": seal}), **result.arrays}
                np.savez(file, **contents)
