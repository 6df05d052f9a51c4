"""Write delimited text. Arrow spells and joins the cells, to the same bytes that pandas would write."""

import re
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...solvers.numerics.maps import Array
from ..escapes import as_plain_text
from .chunks import POOL

_ROWS_AT_ONCE = 10_000
_NEEDS_QUOTES = re.compile('["\r\n]')


def write_delimited(frame: pd.DataFrame, file: BinaryIO, delimiter: str, raw_labels: bool) -> None:
    labels = {i: values for i, (_, values) in enumerate(frame.items()) if values.dtype.kind in "OSU"}
    distinct = {i: [each for each in values.unique() if isinstance(each, str)] for i, values in labels.items()}
    header = [name for name in frame.columns if isinstance(name, str)]
    if not raw_labels:
        frame = frame.rename(columns={name: as_plain_text(name) for name in header})
        for i, texts in distinct.items():
            if changed := {text: safe for text in texts if (safe := as_plain_text(text)) != text}:
                frame.isetitem(i, np.array([changed.get(each, each) for each in labels[i]], dtype=object))
    # Python's writer quotes a carriage return only if the lines end with one.
    has_returns = any("\r" in text for texts in (header, *distinct.values()) for text in texts)
    line_end = "\r\n" if has_returns else "\n"
    # Dates, mixed columns and a lone column have rules of their own, and are left to pandas.
    is_simple = 1 < frame.shape[1] < len(frame) and all(_is_simple(values) for _, values in frame.items())
    by_pandas = frame.head(0) if is_simple else frame
    by_pandas.to_csv(file, sep=delimiter, index=False, lineterminator=line_end, encoding="utf-8")
    if is_simple:
        columns = [
            values.to_numpy() if values.dtype == np.float64 else _coded(values, delimiter)
            for _, values in frame.items()
        ]
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            file.write(_lines([column[start : start + _ROWS_AT_ONCE] for column in columns], delimiter, line_end))


def _is_simple(values: "pd.Series[Any]") -> bool:
    return values.dtype in (np.float64, np.int64) or pd.api.types.infer_dtype(values) == "string"


def _coded(values: "pd.Series[Any]", delimiter: str) -> pa.DictionaryArray:
    codes, distinct = pd.factorize(values, size_hint=1)
    texts = [_quoted(str(each), delimiter) for each in distinct]
    codes[codes < 0] = len(texts)
    with_blank = pa.array([*texts, ""], pa.large_string(), memory_pool=POOL)
    return pa.DictionaryArray.from_arrays(codes, with_blank, memory_pool=POOL)


def _lines(columns: list[Array | pa.DictionaryArray], delimiter: str, line_end: str) -> pa.Buffer:
    cells = [
        _spelled_floats(column)
        if isinstance(column, np.ndarray)
        else pc.take(column.dictionary, column.indices, memory_pool=POOL)
        for column in columns
    ]
    between, after, nothing = (pa.scalar(text, pa.large_string()) for text in (delimiter, line_end, ""))
    rows = pc.binary_join_element_wise(*cells, between, memory_pool=POOL)
    lines = pc.binary_join_element_wise(rows, nothing, after, memory_pool=POOL)
    _, offsets, data = lines.buffers()
    return data[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _quoted(text: str, delimiter: str) -> str:
    return '"' + text.replace('"', '""') + '"' if delimiter in text or _NEEDS_QUOTES.search(text) else text


def _spelled_floats(values: Array) -> pa.Array:
    """As Python does. Arrow finds the same digits, but leaves out ".0", and starts its exponents elsewhere."""
    sizes = np.abs(values)
    is_alike = (sizes >= 1e-4) & (sizes < 1e9) & (values != np.trunc(values))
    others = ["" if np.isnan(value) else repr(value) for value in values[~is_alike].tolist()]
    texts = pc.cast(pa.array(values, memory_pool=POOL), pa.large_string(), memory_pool=POOL)
    replacements = pa.array(others, pa.large_string(), memory_pool=POOL)
    return pc.replace_with_mask(texts, pa.array(~is_alike, memory_pool=POOL), replacements, memory_pool=POOL)
