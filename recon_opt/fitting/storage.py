"""Save and load a fitted reconciler.

A file is a NumPy .npz archive, read without pickle. Its entry "manifest" is JSON, in which a record is an object with
a "kind", and an array is {"kind": "array", "entry": its name}. `_KINDS` lists the records of version 1. Renaming a kind
or a field there changes the format, and needs a new version that still reads the old.
"""

import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.reconciler import Reconciler
from ..data.history import History
from ..errors import DataError, FileError, OptionError
from ..files import replacing
from ..hierarchy import Hierarchy
from ..hierarchy.temporal import TimeScales
from ..hierarchy.tree import Forest
from ..solvers.mint.projection import Projection, factorise
from ..solvers.numerics.maps import Array, Factored, Product, Rescaled, Sparse, Sum
from ..solvers.problems import Covariance, MinTrace
from ..solvers.solution import Report
from ..tuning.validation import Validation
from .fitted_map import Fit, FittedMap
from .forecast_proportions import ForecastProportions

FORMAT, VERSION = "recon-opt model", 1

_KINDS: dict[str, tuple[type, str]] = {
    "hierarchy": (Hierarchy, "S names bottom keys _levels time"),
    "time_scales": (TimeScales, "series season orders"),
    "map": (
        FittedMap,
        "linear inputs report input_centre output_centre drift lam validation periods_used metric chosen reason",
    ),
    "report": (Report, "backend status objective gap iterations seconds"),
    "validation": (Validation, "lams errors gaps"),
    "covariance": (Covariance, "variances weight U"),
    "min_trace": (MinTrace, "S bottom W form"),
    "projection": (Projection, "problem"),  # sparse factors cannot be stored, so they are made again
    "factored": (Factored, "n_inputs rows left middle right"),
    "rescaled": (Rescaled, "inner n_inputs columns input_scale output_scale"),
    "sparse_map": (Sparse, "matrix"),
    "product": (Product, "first second"),
    "sum": (Sum, "terms weights"),
    "forecast_proportions": (ForecastProportions, "hierarchy forest"),
    "forest": (Forest, "series parent depth"),
}


@dataclass(eq=False, repr=False)
class Loaded(Reconciler):
    """A model from a file. It forecasts like the one that was saved, and cannot be fitted again."""

    description: str

    def fit(self, *_: Any, **__: Any) -> "Loaded":
        raise OptionError(f"A loaded model cannot be fitted again. Build a new {self.description}.")

    def _fit(self, history: History) -> FittedMap:
        return self.fit()._fitted.maps[0]

    def _past_errors(self, which: int) -> Array:
        if which not in self._fitted.errors:
            raise DataError(
                "This model was saved without past errors, so it has no intervals. Fit it with fitted values."
            )
        return self._fitted.errors[which]

    def __repr__(self) -> str:
        return self.description


def save(model: Reconciler, path: str | Path) -> None:
    from .. import __version__

    fit, arrays, errors = model._fitted, _Arrays(), []
    with suppress(DataError):  # without past forecasts there are no errors to keep
        errors = [model._past_errors(which) for which in range(len(fit.maps))]
    contents = {"hierarchy": fit.hierarchy, "maps": fit.maps, "by_horizon": fit.by_horizon, "errors": errors}
    manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__, "model": repr(model)}
    manifest |= {name: _encode(value, arrays) for name, value in contents.items()}
    entries: dict[str, Any] = dict(arrays.values())
    with replacing(path) as file:
        np.savez(file, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **entries)


def load(path: str | Path) -> Reconciler:
    """A model that `save` wrote, ready to reconcile."""
    try:
        with Path(path).open("rb") as file:
            if file.read(2) != b"PK":
                raise FileError(f"{path} is not a model that recon-opt saved.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read(path, archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    except (
        BadZipFile,
        EOFError,
        OSError,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise FileError(f"{path} is truncated or damaged ({error}). Copy it again, or fit and save anew.") from None


def _read(path: str | Path, archive: Any) -> Reconciler:
    manifest = json.loads(archive["manifest"].tobytes()) if "manifest" in archive else {}
    if manifest.get("format") != FORMAT:
        raise FileError(f"{path} is not a model that recon-opt saved.")
    if manifest["version"] > VERSION:
        raise FileError(
            f"{path} has format version {manifest['version']}, from recon-opt {manifest.get('written_by')}. This "
            f"release reads up to version {VERSION}: upgrade it."
        )
    arrays = dict(archive)
    hierarchy, maps, errors = (_decode(manifest[name], arrays.__getitem__) for name in ("hierarchy", "maps", "errors"))
    model = Loaded(manifest["model"])
    model._state = Fit(hierarchy, tuple(maps), manifest["by_horizon"], errors=dict(enumerate(errors)))
    return model


class _Arrays(dict[int, tuple[str, np.ndarray]]):
    """By identity, so that an array which several maps share is stored once."""


def _encode(value: Any, arrays: _Arrays) -> Any:
    for kind, (cls, names) in _KINDS.items():
        if type(value) is cls:
            return {"kind": kind, **{name: _encode(getattr(value, name), arrays) for name in names.split()}}
    if isinstance(value, np.ndarray):
        return {"kind": "array", "entry": arrays.setdefault(id(value), (f"a{len(arrays)}", value))[0]}
    if sparse.issparse(value):
        parts = {name: _encode(getattr(value, name), arrays) for name in ("data", "indices", "indptr")}
        return {"kind": value.format, "shape": [int(size) for size in value.shape], **parts}
    if isinstance(value, pd.DataFrame):
        return {
            "kind": "keys",
            "columns": {name: [None if key is None else str(key) for key in value[name]] for name in value},
        }
    if isinstance(value, dict):
        return {"kind": "dict", "items": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return [item if isinstance(item, str) else _encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(record: Any, array: Callable[[str], np.ndarray]) -> Any:
    if isinstance(record, list):
        return [_decode(item, array) for item in record]
    if not isinstance(record, dict):
        return record
    kind = record["kind"]
    if kind == "array":
        return array(record["entry"])
    if kind in ("csr", "csc"):
        parts = tuple(_decode(record[name], array) for name in ("data", "indices", "indptr"))
        matrix = (sparse.csr_array if kind == "csr" else sparse.csc_array)(parts, tuple(record["shape"]))
        matrix.check_format()
        return matrix
    if kind == "keys":
        return pd.DataFrame(record["columns"], dtype=object)
    if kind == "dict":
        return {name: _decode(item, array) for name, item in record["items"].items()}
    cls, names = _KINDS[kind]
    return (factorise if cls is Projection else cls)(**{name: _decode(record[name], array) for name in names.split()})
