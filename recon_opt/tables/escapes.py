"""Labels that a spreadsheet would run, or that a workbook cannot hold, and the way back from what is written."""

import re

# A sign before a number or plain words does no harm: -5, +Gold, @home. Before a cell's address or an operator it does.
_HARMLESS = r"[-+@](?:[\d.]+[eE][-+]\d+|(?!\$?[A-Za-z]{1,3}\$?\d+\s*$)[\w .,%]*)$"
_FORMULA = re.compile(rf"'*\s*(?!{_HARMLESS})[-+=@＝]")
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPED_IN_XML = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")


def as_plain_text(label: str) -> str:
    """A leading apostrophe keeps a formula from running."""
    return f"'{label}" if _FORMULA.match(label) else label


def from_plain_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def for_workbook(label: str) -> str:
    """In the workbook format's own escapes, which a spreadsheet undoes."""
    return _NOT_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", label)


def from_workbook(text: str) -> str:
    return _ESCAPED_IN_XML.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
