"""From a file's bytes to rows of cells."""

import codecs
import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ..errors import EncodingWarning, FileError, listing, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_BINARY = {
    b"PK\x03\x04": "a workbook or archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1": "Parquet",
    b"\x1f\x8b": "gzip",
}
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's trimmed text, by column, and the line that each row ends on."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    def find(self, name: str) -> str | None:
        """The column of this name, ignoring letter case and spacing unless one matches exactly."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if folded(column) == folded(name)]
        return matches[0] if len(matches) == 1 else None

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def read_cells(path: Path, expected: list[str], encoding: str | None = None) -> Cells:
    """Read a delimited file whose header, perhaps under a title, has the `expected` columns."""
    text = _decode(path, encoding).lstrip("\ufeff").rstrip("\x1a")
    delimiter, skipped = _find_header(path, text, expected)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, lines = [], []
    try:
        header = [cell.strip() for cell in next(islice(reader, skipped, None))]
        named = max(i for i, name in enumerate(header) if name) + 1
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if not any(row) or row == header:
                continue
            if len(row) < named or any(row[named:]):
                raise FileError(
                    f"{path}, line {reader.line_num}: the row has {len(row)} cells and the header {named}. Look for "
                    f"a missing cell, a note under the table, or an unquoted {delimiter!r}."
                )
            rows.append(row[:named])
            lines.append(reader.line_num)
    except csv.Error as error:
        raise FileError(f"{path}, line {reader.line_num}: {error}. Look for a quote that is not closed.") from None
    if not rows:
        raise FileError(f"{path} has a header but no rows.")
    header = header[:named]
    if repeated := sorted({repr(name) for name in header if name and header.count(name) > 1}):
        raise FileError(f"{path} has more than one column named {listing(repeated)}. Rename or remove one.")
    # A column without a name is the row number that pandas and R write.
    columns = {name: list(cells) for name, cells in zip(header, zip(*rows, strict=True), strict=True) if name}
    return Cells(path, columns, lines, delimiter)


def _find_header(path: Path, text: str, expected: list[str]) -> tuple[str, int]:
    """The delimiter, and the number of rows above the header."""
    wanted, closest, best = {folded(name) for name in expected}, [], (-1, 0)
    start = text[:100_000]
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=True)
        for skipped, row in enumerate(islice(reader, _HEADER_WITHIN)):
            found = {folded(cell) for cell in row if cell.strip()}
            if wanted < found:
                return delimiter, skipped
            if found and (score := (len(wanted & found), len(row))) > best:
                closest, best = [cell.strip() for cell in row], score
    if not closest:
        raise FileError(f"{path} is empty.")
    missing = [repr(name) for name in expected if folded(name) not in map(folded, closest)]
    lack = f"no column {listing(missing)}, which the structure names" if missing else "no time or value column"
    raise FileError(f"{path} has {lack}. Its header seems to be: {', '.join(closest[:12])[:300]!r}.")


def _decode(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from None
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise FileError(f"{path} is {kind}, not text. Save the table as CSV.")
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if chosen is None and 5 * data[:200].count(0) > len(data[:200]):
        chosen = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise FileError(f"Unknown --encoding {encoding!r}. Use a name such as utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        text = _decode_legacy(path, data, chosen, data.count(b"\n", 0, error.start) + 1)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(f"{path}, line {line}: a NUL character. The file may be damaged; export it again.")
    return text


def _decode_legacy(path: Path, data: bytes, chosen: str | None, line: int) -> str:
    """Only Western text shows its encoding: it has its accented letters singly or in pairs, beside plain ones."""
    problem = f"{path}, line {line}: the text is not {chosen or 'utf-8'}"
    readable = data.decode("utf-8", "replace")
    damaged = len(re.findall("[^\0-\x7f\ufffd]", readable)) > readable.count("\ufffd")
    if chosen or damaged:
        raise FileError(f"{problem}. Correct that line, or name the file's encoding with --encoding.")
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", data):
        from charset_normalizer import from_bytes

        guesses = [match.encoding for match in from_bytes(data)][:3]
        raise FileError(
            f"{problem}. Name its encoding with --encoding{f' (perhaps {listing(guesses)})' * bool(guesses)}."
        )
    warn(
        f"{path} is not UTF-8 (line {line}) and was read as cp1252. If labels look wrong, give --encoding.",
        EncodingWarning,
    )
    return data.decode("cp1252")
