"""The library's messages name options and methods as Python spells them, in backticks. This respells them as flags."""

import re
from dataclasses import fields

from ..covariance import COVARIANCES
from ..tables import ReadOptions

_VALUE = r"""'(?:[^'\\]|\\.)*'|"[^"]*"|\[NAME\]|True|False"""
_OPTION = re.compile(rf"(\w+)(?:=({_VALUE}))?")
_OPTIONS = re.compile(rf"`({_OPTION.pattern}(?:, {_OPTION.pattern})*)`")
_OTHER_FLAGS = {"structure", "fixed", "load", "combine", "integer", "overrides", "price"}
_FLAGGED = {each.name for each in fields(ReadOptions)} | _OTHER_FLAGS
_PHRASES = {
    "`level=(80, 95)`": "--interval 80,95",
    "`TopDown()` or `MiddleOut()`": "--method top-down or middle-out",
    '`covariance="shrink"`': "--covariance shrink",
    "`Auto()`": "auto",
    "`BottomUp()`": "bottom-up",
    **{f'`MinT("{kind}")`': f"mint-{kind.replace('_', '-')}" for kind in COVARIANCES},
}


def with_flags(message: object) -> str:
    """Respell a message's options as flags: `sum=True, frequency="month"` becomes --sum --frequency month."""
    text = str(message)
    for python, command in _PHRASES.items():
        text = text.replace(python, command)
    return _OPTIONS.sub(_flags, text)


def _flags(match: re.Match[str]) -> str:
    options = _OPTION.findall(match[1])
    if any(name not in _FLAGGED for name, _ in options):  # the backticks are a label's own
        return match[0]
    words = []
    for name, value in options:
        words.append(("--no-" if value == "False" else "--") + name.replace("_", "-"))
        if value not in ("", "True", "False"):
            words.append(value.strip('"[]') if value[0] != "'" else value)
    return " ".join(words)
