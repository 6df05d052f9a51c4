"""Write delimited text. Arrow writes a plain table, to the same bytes as pandas does and several times as fast."""

import re
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..files.by_arrow import POOL
from ..files.encoding import as_plain_text

_ROWS_AT_ONCE = 10_000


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
    # Quotes, dates, mixed columns and a lone column have rules of their own, and are left to pandas.
    needs_quotes = re.search(f'["\r\n{delimiter}]', "".join(text for texts in distinct.values() for text in texts))
    is_plain = (
        frame.shape[1] > 1 and not (needs_quotes or has_returns) and all(_is_plain(each) for _, each in frame.items())
    )
    by_pandas = frame.head(0) if is_plain else frame
    by_pandas.to_csv(file, sep=delimiter, index=False, lineterminator=line_end, encoding="utf-8")
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
    for start in range(0, len(frame) if is_plain else 0, _ROWS_AT_ONCE):
        columns = [_spelled(values) for _, values in frame.iloc[start : start + _ROWS_AT_ONCE].items()]
        pyarrow.csv.write_csv(pa.table(columns, list(map(str, range(len(columns))))), file, options, POOL)


def _is_plain(values: "pd.Series[Any]") -> bool:
    return values.dtype in (np.float64, np.int64) or pd.api.types.infer_dtype(values) == "string"


def _spelled(column: "pd.Series[Any]") -> pa.Array:
    """Floats as in Python. Arrow finds the same digits, but leaves out ".0", and starts its exponents elsewhere."""
    if column.dtype != np.float64:
        return pa.array(column, memory_pool=POOL)
    values = column.to_numpy()
    sizes = np.abs(values)
    is_alike = (sizes >= 1e-4) & (sizes < 1e9) & (values != np.trunc(values))
    others = ["" if np.isnan(value) else repr(value) for value in values[~is_alike].tolist()]
    texts = pc.cast(pa.array(values, memory_pool=POOL), pa.large_string(), memory_pool=POOL)
    replacements = pa.array(others, pa.large_string(), memory_pool=POOL)
    return pc.replace_with_mask(texts, pa.array(~is_alike, memory_pool=POOL), replacements, memory_pool=POOL)
