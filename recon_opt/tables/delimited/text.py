"""A table's text as UTF-8: in memory, or left in a large file that is read in pieces."""

import codecs
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ...errors import FileError

_PIECE = 2**20  # bytes


@dataclass(frozen=True, eq=False)
class Text:
    """The bytes from `start` up to `stop`."""

    source: str  # the file's name
    data: bytes | None  # None if they are left in the file
    start: int
    stop: int
    most_lines: int
    stamp: tuple[int, int] | None = None  # the file's size and time

    @classmethod
    def of(cls, source: str, text: str) -> "Text":
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if not text or text.isspace():
            raise FileError(f"{source} is empty.")
        data = text.encode(errors="replace")
        return cls(source, data, 0, len(data), count_line_ends(data) + 1)

    @classmethod
    def in_file(cls, source: str) -> "Text | None":
        """None unless the file is plain UTF-8. Any other needs decoding, or a fault explained."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        line_ends = 0
        with open(source, "rb") as file:
            stamp = _stamp(file)
            start = len(codecs.BOM_UTF8) if file.read(3) == codecs.BOM_UTF8 else 0
            file.seek(start)
            if not file.read(_PIECE).strip() or _starts_with_mark(file, start):
                return None
            file.seek(start)
            while piece := file.read(_PIECE):
                if b"\0" in piece or b"\x1a" in piece or not _goes_on_validly(decoder, piece):
                    return None
                line_ends += count_line_ends(piece)
        is_cut_short = bool(decoder.getstate()[0])
        return None if is_cut_short else cls(source, None, start, stamp[0], line_ends + 1, stamp)

    @contextmanager
    def opened(self, place: int | None = None) -> Iterator[BinaryIO]:
        """At that place, or at the start."""
        try:
            with open(self.source, "rb") if self.data is None else io.BytesIO(self.data) as file:
                if self.data is None and _stamp(file) != self.stamp:
                    raise FileError(f"{self.source} changed while it was in use. Run again once it is complete.")
                file.seek(self.start if place is None else place)
                yield file
        except OSError as error:
            raise FileError(f"Cannot read {self.source}: {error.strerror or error}.") from None

    @contextmanager
    def lines(self, place: int | None = None) -> Iterator[Iterable[str]]:
        """From that place, each with its own ending."""
        with self.opened(place) as file, io.TextIOWrapper(file, "utf-8", newline="") as stream:
            yield stream

    def read(self, start: int, stop: int) -> bytes:
        with self.opened(start) as file:
            return file.read(stop - start)


def count_line_ends(data: bytes) -> int:
    r"""Each of \n, \r\n and \r is one."""
    codes = np.frombuffer(data, np.uint8)
    is_newline = codes == ord("\n")
    count = np.count_nonzero(is_newline)
    if b"\r" in data:
        is_return = codes == ord("\r")
        count += np.count_nonzero(is_return) - np.count_nonzero(is_return[:-1] & is_newline[1:])
    return int(count)


def _starts_with_mark(file: BinaryIO, place: int) -> bool:
    file.seek(place)
    return file.read(3) == codecs.BOM_UTF8


def _goes_on_validly(decoder: codecs.IncrementalDecoder, piece: bytes) -> bool:
    if piece.isascii() and not decoder.getstate()[0]:
        return True
    try:
        decoder.decode(piece)
    except UnicodeDecodeError:
        return False
    return True


def _stamp(file: BinaryIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns
