"""From a file's bytes to text; and the escapes of labels that a spreadsheet would run, or a workbook cannot hold."""

import codecs
import re

from ...errors import EncodingWarning, FileError, listing, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# A sign before a number or plain words does no harm: -5, +Gold, @home. Before a cell's address or an operator it does.
_HARMLESS = r"[-+@](?:[\d.]+[eE][-+]\d+|(?!\$?[A-Za-z]{1,3}\$?\d+\s*$)[\w .,%]*)$"
_FORMULA = re.compile(rf"'*\s*(?!{_HARMLESS})[-+=@＝]")
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPED_IN_XML = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")


def as_utf8(path: str, data: bytes, encoding: str | None) -> bytes:
    """The text without any marks at its ends. If the bytes are that already, they are not copied."""
    is_plain = encoding is None and data.isascii() and b"\0" not in data and not data.endswith(b"\x1a")
    text = data if is_plain else _decode(path, data, encoding).lstrip("\ufeff").rstrip("\x1a").encode(errors="replace")
    if not text or text.isspace():
        raise FileError(f"{path} is empty.")
    return data if text == data else text


def _decode(path: str, data: bytes, encoding: str | None) -> str:
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if chosen is None and 5 * data[:200].count(0) > len(data[:200]):
        chosen = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise FileError(f"Unknown `encoding` {encoding!r}. Use a name such as utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        text = _decode_legacy(path, data, chosen, data.count(b"\n", 0, error.start) + 1)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(f"{path}, line {line}: a NUL character. The file may be damaged; export it again.")
    return text


def _decode_legacy(path: str, data: bytes, chosen: str | None, line: int) -> str:
    """Decode text that is not Unicode. Only Western text shows itself, by accents singly or in pairs among letters."""
    problem = f"{path}, line {line}: the text is not {chosen or 'utf-8'}"
    readable = data.decode("utf-8", "replace")
    damaged = len(re.findall("[^\0-\x7f\ufffd]", readable)) > readable.count("\ufffd")
    if chosen or damaged:
        raise FileError(f"{problem}. Correct that line, or name the file's encoding with `encoding`.")
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", data):
        from charset_normalizer import from_bytes

        guesses = [match.encoding for match in from_bytes(data)][:3]
        hint = f" (perhaps {listing(guesses)})" if guesses else ""
        raise FileError(f"{problem}. Name its encoding with `encoding`{hint}.")
    warn(
        f"{path} is not UTF-8 (line {line}) and was read as cp1252. If labels look wrong, give `encoding`.",
        EncodingWarning,
    )
    return data.decode("cp1252")


def as_plain_text(label: str) -> str:
    """A leading apostrophe keeps a formula from running."""
    return f"'{label}" if _FORMULA.match(label) else label


def from_plain_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def for_workbook(label: str) -> str:
    """Escape what XML cannot hold, in the workbook format's own way, which a spreadsheet undoes."""
    return _NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", label)


def from_workbook(text: str) -> str:
    return _ESCAPED_IN_XML.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
