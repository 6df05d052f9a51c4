"""Codes that tell options and data apart, and are the same in every run."""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .parameters import has_params
from .solvers.registry import is_registered

_NO_EFFECT = ("n_jobs", "progress")


class _UnknownError(Exception):
    """A user's code, which may change between runs without any sign."""


def fingerprint(value: object) -> str:
    """A short code for a name. It goes by what can be seen of a user's code."""
    return _hashed(_described(value, is_exact=False))[:6]


def digest(*parts: object) -> str | None:
    """A key for a cache. None if some part cannot be pinned down, so that the work must not be kept."""
    try:
        return _hashed(_described(parts, is_exact=True))[:40]
    except _UnknownError:
        return None


def _hashed(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _described(value: Any, is_exact: bool) -> object:
    """The value as texts and lists. A fingerprint is part of a column's name, so its description must stay as it is."""
    described = partial(_described, is_exact=is_exact)
    if is_exact and not _is_pinned_down(value):
        raise _UnknownError
    if has_params(value):
        params = value.get_params(deep=False)
        if params.get("refits", 0) is None:  # a later option, which must not change the older fingerprints
            del params["refits"]
        return type(value).__name__, described({n: v for n, v in params.items() if not (is_exact and n in _NO_EFFECT)})
    if isinstance(value, pd.DataFrame | pd.Series):
        return described([*value.axes, value.to_numpy()])
    if sparse.issparse(value):
        entries = sparse.coo_array(sparse.csr_array(value).sorted_indices())
        return described([entries.shape, *map(np.int64, entries.coords), entries.data] if is_exact else value.toarray())
    if isinstance(value, np.ndarray) and is_exact and value.dtype != object:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, np.ndarray | pd.Index):
        return repr(value.tolist())
    if isinstance(value, Mapping):
        items = [(repr(key), repr(described(item))) for key, item in value.items()]
        return items if is_exact else sorted(items)
    if isinstance(value, list | tuple | set):
        parts = list(map(described, value))
        return sorted(map(repr, parts)) if isinstance(value, set) else parts
    if isinstance(value, partial):
        return described([value.func, value.args, value.keywords])
    if inspect.isfunction(value):
        held = [cell.cell_contents for cell in value.__closure__ or () if cell.cell_contents is not value]
        return described([value.__code__, value.__defaults__, held])
    if inspect.iscode(value):
        return described([value.co_code, value.co_names, value.co_consts])
    if is_dataclass(value) and not isinstance(value, type):
        return described({each.name: getattr(value, each.name) for each in fields(value)})
    return type(value).__name__ if " at 0x" in repr(value) and not is_exact else repr(value)


def _is_pinned_down(value: object) -> bool:
    """Whether the value's content decides what it does. A user's code, or the name of their backend, may change."""
    if isinstance(value, str):
        return not is_registered(value)
    is_ours = type(value).__module__.partition(".")[0] == __name__.partition(".")[0]
    is_data = isinstance(value, np.ndarray | pd.Index | pd.Series | pd.DataFrame) or sparse.issparse(value)
    is_plain = value is None or isinstance(value, int | float | np.generic | list | tuple | range | Mapping)
    return is_data or is_plain or (is_ours and (has_params(value) or is_dataclass(value)))
