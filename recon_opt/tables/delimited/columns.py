"""Columns of text that was read in chunks."""

from collections.abc import Sequence

import numpy as np

from ..cells import Column, narrowest_integer
from ..escapes import from_plain_text

Chunk = tuple[np.ndarray, Sequence[str] | np.ndarray]  # each row's code, and the distinct texts


def text_column(chunks: Sequence[Chunk]) -> Column:
    starts = np.cumsum([0, *(len(texts) for _, texts in chunks)])
    kind = narrowest_integer(starts[-1])
    codes = np.concatenate([own.astype(kind) + kind(start) for (own, _), start in zip(chunks, starts, strict=False)])
    texts = [text for _, own in chunks for text in own]
    return Column(codes, [from_plain_text(text.lstrip(" ")) if "'" in text else text for text in texts])
