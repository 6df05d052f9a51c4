"""Write and read a fit.

A file is a NumPy .npz archive, read without pickle. Its entry "manifest" is JSON, in which a record is an object with
a "kind", and an array is {"kind": "array", "entry": its name}. `_KINDS` lists the records. Renaming a kind or a field
there changes the format, and needs a new version that still reads the old. A file has the lowest version that holds it.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import FileError, OptionError
from ..files import replacing
from ..hierarchy import Hierarchy
from ..hierarchy.levels import Forest
from ..hierarchy.time_scales import TimeScales
from ..solvers.mint.projection import Projection, factorise
from ..solvers.mint.scale_equations import ScaleProjection
from ..solvers.numerics.maps import Factored, LinearMap, Product, Rescaled, Sparse, Sum
from ..solvers.numerics.memory import require_memory
from ..solvers.problems import Covariance, MinTrace
from ..solvers.problems.covariance import BlockCovariance, diagonal_of, factor_of
from ..solvers.problems.kronecker import Kronecker
from ..solvers.solution import Report
from ..tuning.validation import Validation
from ..version import __version__
from .carryover import Carryover
from .consensus import Consensus
from .fitted_map import Fit, FittedMap
from .forecast_proportions import ForecastProportions
from .past_errors import LeadErrors, PastErrors
from .precedent import Precedent
from .unusual import with_past_moves

FORMAT = "recon-opt model"
VERSION = 3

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
    "block_covariance": (BlockCovariance, "variances weight places roots"),
    "kronecker": (Kronecker, "series bottom spans scales"),
    "min_trace": (MinTrace, "S bottom W form"),
    "projection": (Projection, "problem"),  # sparse factors cannot be stored, so they are made again
    "factored": (Factored, "n_inputs rows left middle right"),
    "rescaled": (Rescaled, "inner n_inputs columns input_scale output_scale"),
    "sparse_map": (Sparse, "matrix"),
    "product": (Product, "first second"),
    "sum": (Sum, "terms weights"),
    "forecast_proportions": (ForecastProportions, "hierarchy forest"),
    "forest": (Forest, "series parent depth"),
    "consensus": (Consensus, "series models scores errors low high"),
    # These occur only under the manifest's "past_errors" and "precedent", which a file may lack, and an older reader
    # skips.
    "precedent": (Precedent, "variances series low high spreads moves"),
    "past_errors": (PastErrors, "leads persistence periods"),
    "lead_errors": (LeadErrors, "reconciled base shift"),
    "persistence": (Carryover, "lags phi theta"),
}
# A field that a file may lack, and that a reader which does not know it can skip. No forecast depends on one.
_OPTIONAL = {"map": "params", "report": "note", "validation": "settings", "past_errors": "error_ratio"}
# A field that is written only where it is not the default, and the version that a reader then needs.
_UNLESS_DEFAULT = {"hierarchy": ("kronecker", 1), "min_trace": ("kronecker", 1), "time_scales": ("how", 3)}
_SINCE_VERSION = {"consensus": 2, "block_covariance": 3}
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}
_DAMAGE = (BadZipFile, EOFError, OSError, zlib.error, LookupError, TypeError, ValueError, AttributeError, RuntimeError)
_ROUNDING = 1e-8


def write_fit(path: str | Path, description: str, fit: Fit) -> None:
    arrays = _Arrays()
    errors = [] if fit.errors is None else [each.reconciled for each in fit.errors.leads]
    precedent = with_past_moves(fit)
    # A reader that skips the precedent still finds the metric of its bounds.
    maps = [replace(each, metric=fit.metric_of(each)) for each in fit.maps] if precedent else fit.maps
    contents: dict[str, object] = {
        "hierarchy": fit.hierarchy,
        "maps": maps,
        "by_horizon": fit.by_horizon,
        "errors": errors,
    }
    contents |= {"past_errors": fit.errors, "is_open_ended": fit.is_open_ended, "precedent": precedent}
    records = {name: _encode(value, arrays) for name, value in contents.items()}
    manifest = {"format": FORMAT, "version": arrays.version, "written_by": __version__, "model": description} | records
    entries: dict[str, Any] = dict(arrays.values())
    with replacing(path) as file:
        np.savez(file, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **entries)


def read_fit(path: str | Path) -> tuple[str, Fit]:
    """The model's description, and its fit."""
    try:
        with Path(path).open("rb") as file:
            if file.read(2) != b"PK":
                raise FileError(f"{path} is not a model that recon-opt saved.")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read(path, archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    except _DAMAGE as error:
        raise FileError(f"{path} is truncated or damaged ({error}). Copy it again, or fit and save anew.") from None


def _read(path: str | Path, archive: Any) -> tuple[str, Fit]:
    manifest = json.loads(_Entries(archive)["manifest"].tobytes()) if "manifest" in archive else {}
    if manifest.get("format") != FORMAT:
        raise FileError(f"{path} is not a model that recon-opt saved.")
    if manifest["version"] > VERSION:
        raise FileError(
            f"{path} has format version {manifest['version']}, from recon-opt {manifest.get('written_by')}. This "
            f"release reads up to version {VERSION}: upgrade it."
        )
    arrays = _Entries(archive)
    hierarchy = _decode(manifest["hierarchy"], arrays)
    maps = tuple(_with_params(each) for each in _decode(manifest["maps"], arrays))
    errors = _decode(manifest.get("past_errors"), arrays)
    if errors is None and (by_map := _decode(manifest["errors"], arrays)):
        errors = PastErrors([LeadErrors(each, None, shift) for shift, each in enumerate(by_map)])
    precedent = _decode(manifest.get("precedent"), arrays)
    fit = Fit(hierarchy, maps, manifest["by_horizon"], (), errors, manifest.get("is_open_ended", False), precedent)
    require_sound(fit)
    return str(manifest["model"]), fit


class _Entries(dict[str, np.ndarray]):
    """An archive's arrays, each read when a record first names it."""

    def __init__(self, archive: Any) -> None:
        self._archive = archive

    def __missing__(self, name: str) -> np.ndarray:
        entry = self._archive.zip.getinfo(f"{name}.npy")
        with self._archive.zip.open(entry) as file:
            read_header = (
                np.lib.format.read_array_header_1_0
                if np.lib.format.read_magic(file) == (1, 0)
                else np.lib.format.read_array_header_2_0
            )
            shape, _, kind = read_header(file)
        if math.prod(shape) * kind.itemsize > entry.file_size:
            raise ValueError(f"its entry {name} is shorter than its shape")
        require_memory(entry.file_size, "Loading the model", "Load it on a machine with more free memory.")
        self[name] = self._archive[name]
        return self[name]


def _with_params(fitted_map: FittedMap) -> FittedMap:
    """A file without the field "params" has them as "lam" and "chosen"."""
    if fitted_map.params:
        return fitted_map
    tuned = fitted_map.lam or fitted_map.validation
    return replace(fitted_map, params=({"lam": fitted_map.lam} if tuned else {}) | (fitted_map.chosen or {}))


class _Arrays(dict[int, tuple[str, np.ndarray]]):
    """The arrays to save, told apart by identity, so that one which several maps share is stored once."""

    version = 1  # the lowest that has all the records so far


def _encode(value: Any, arrays: _Arrays) -> Any:
    stored_as = Projection if isinstance(value, ScaleProjection) else type(value)
    for kind, (cls, names) in _KINDS.items():
        if stored_as is cls:
            arrays.version = max(arrays.version, _SINCE_VERSION.get(kind, 1))
            record = {name: _encode(getattr(value, name), arrays) for name in names.split()}
            if optional := _OPTIONAL.get(kind):
                record[optional] = _encode(_plain(getattr(value, optional)), arrays)
            if kind in _UNLESS_DEFAULT:
                name, version = _UNLESS_DEFAULT[kind]
                if getattr(value, name) != getattr(cls, name):
                    record[name] = _encode(getattr(value, name), arrays)
                    arrays.version = max(arrays.version, version)
            return {"kind": kind, **record}
    if isinstance(value, LinearMap):
        raise OptionError(
            "This model's forecasts come from a function or a statement that is run for each table, and a file holds "
            "no code. Fit it again instead."
        )
    if isinstance(value, np.ndarray):
        return {"kind": "array", "entry": arrays.setdefault(id(value), (f"a{len(arrays)}", value))[0]}
    if sparse.issparse(value):
        parts = {name: _encode(getattr(value, name), arrays) for name in ("data", "indices", "indptr")}
        return {"kind": value.format, "shape": [int(size) for size in value.shape], **parts}
    if isinstance(value, pd.DataFrame):
        columns = {name: [None if key is None else str(key) for key in value[name]] for name in value}
        return {"kind": "keys", "columns": columns}
    if isinstance(value, dict):
        return {"kind": "dict", "items": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return [item if isinstance(item, str) else _encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(record: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(record, list):
        return [_decode(item, arrays) for item in record]
    if not isinstance(record, dict):
        return record
    kind = record["kind"]
    if kind == "array":
        return arrays[record["entry"]]
    if kind in _SPARSE:
        parts = tuple(_decode(record[name], arrays) for name in ("data", "indices", "indptr"))
        matrix = _SPARSE[kind](parts, tuple(record["shape"]))
        matrix.check_format(full_check=True)
        return matrix
    if kind == "keys":
        return pd.DataFrame(record["columns"], dtype=object)
    if kind == "dict":
        return {name: _decode(item, arrays) for name, item in record["items"].items()}
    cls, names = _KINDS[kind]
    values = {name: _decode(record[name], arrays) for name in names.split()}
    for name in (_OPTIONAL.get(kind), *_UNLESS_DEFAULT.get(kind, ())[:1]):
        if name is not None and name in record:
            values[name] = _decode(record[name], arrays)
    value = factorise(**values) if cls is Projection else cls(**values)
    if isinstance(value, Covariance):
        _require(np.isfinite(diagonal_of(value)).all(), "a covariance is not finite")
    return value


def _plain(value: object) -> object:
    """A tuned value, as JSON can hold it. A function or another object is kept as its repr."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def require_sound(fit: Fit) -> None:
    """Raises a `ValueError`, or whatever using the fit would."""
    hierarchy = fit.hierarchy
    m = hierarchy.n_series
    _require(hierarchy.S.shape == (m, hierarchy.n_bottom), "the summing matrix does not match the series")
    _require(np.isfinite(hierarchy.S.data).all(), "the summing matrix is not finite")
    probe = np.random.default_rng(0).normal(size=hierarchy.n_bottom)
    is_identity = np.allclose(hierarchy.S[hierarchy.bottom] @ probe, probe, atol=_ROUNDING)
    _require(is_identity, "the bottom series do not match the summing matrix")
    _require(hierarchy.keys is None or len(hierarchy.keys) == m, "the keys do not match the series")
    for members in hierarchy.levels.values():
        _require(members.dtype.kind in "iu" and ((members >= 0) & (members < m)).all(), "a level has unknown series")
    _require(len(fit.maps) > 0, "it has no map")
    for fitted_map in fit.maps:
        _require_map(fitted_map, len(fit.inputs), m)
    if fit.errors is not None:
        _require_errors(fit.errors, len(fit.inputs), m)
    if fit.precedent is not None:
        _require_precedent(fit.precedent, len(fit.inputs), m)


def _require_precedent(precedent: Precedent, k: int, m: int) -> None:
    _require_values(precedent.variances, [(m,)], "a variance")
    _require_values(precedent.moves, [(2, m)], "a past move")
    by_input = precedent.series, precedent.low, precedent.high, precedent.spreads
    _require(all(np.shape(each) == (k,) for each in by_input), "a past range has the wrong shape")
    _require(precedent.series.dtype.kind == "i" and precedent.series.max() < m, "an input's series is unknown")


def _require_map(fitted_map: FittedMap, k: int, m: int) -> None:
    _require(fitted_map.linear.shape == (k, m), "a map does not match the series")
    _require_values(fitted_map.input_centre, [(), (k,)], "a centre")
    _require_values(fitted_map.output_centre, [(), (m,)], "a centre")
    with np.errstate(all="ignore"):
        _require_values(fitted_map.apply(np.random.default_rng(0).uniform(1, 2, (2, k))), [(2, m)], "a map")
    _require_values(fitted_map.drift, [(m,)], "a drift")
    _require_values(fitted_map.periods_used, [(k,)], "a count of periods")
    if (metric := fitted_map.metric) is not None:
        _require_values(metric.variances, [(m,)], "a covariance")
        _require(factor_of(metric).shape[1:] == (m,), "a covariance has the wrong shape")


def _require_errors(errors: PastErrors, k: int, m: int) -> None:
    for lead in errors.leads:
        count = len(lead.reconciled)
        _require_values(lead.reconciled, [(count, m)], "a table of past errors")
        _require_values(lead.base, [(count, k)], "a table of past errors")
    if (persistence := errors.persistence) is not None:
        for values in (persistence.phi, persistence.theta):
            _require_values(values, [(len(persistence.lags), k)], "the errors' persistence")


def _require_values(values: np.ndarray | float | None, shapes: list[tuple[int, ...]], what: str) -> None:
    if values is not None:
        _require(np.shape(values) in shapes, f"{what} has the wrong shape")
        _require(np.isfinite(values).all(), f"{what} is not finite")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
