"""From a file's bytes to text."""

import codecs
import re

from ..errors import EncodingWarning, FileError, listing, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def decode(path: str, data: bytes, encoding: str | None) -> str:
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


def _decode_legacy(path: str, data: bytes, chosen: str | None, line: int) -> str:
    """Only Western text shows its encoding: it has its accented letters singly or in pairs, beside plain ones."""
    problem = f"{path}, line {line}: the text is not {chosen or 'utf-8'}"
    readable = data.decode("utf-8", "replace")
    damaged = len(re.findall("[^\0-\x7f\ufffd]", readable)) > readable.count("\ufffd")
    if chosen or damaged:
        raise FileError(f"{problem}. Correct that line, or name the file's encoding with --encoding.")
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", data):
        from charset_normalizer import from_bytes

        guesses = [match.encoding for match in from_bytes(data)][:3]
        hint = f" (perhaps {listing(guesses)})" if guesses else ""
        raise FileError(f"{problem}. Name its encoding with --encoding{hint}.")
    warn(
        f"{path} is not UTF-8 (line {line}) and was read as cp1252. If labels look wrong, give --encoding.",
        EncodingWarning,
    )
    return data.decode("cp1252")
