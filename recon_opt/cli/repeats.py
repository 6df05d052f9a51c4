"""An option that takes one value must not be given two, as the parser would drop the first."""

from collections.abc import Iterator, Mapping
from typing import Any

from typer.core import TyperCommand

from ..errors import OptionError

_TABLES = ("history", "fitted", "forecasts", "structure")
_ONE_FILE = "Put the tables into one file. Several models can each have a column there."


class CommandWithoutRepeats(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = {flag: each for each in self.params for flag in (*each.opts, *each.secondary_opts)}
        given = list(_flags_and_values(args, options))
        if len({value for flag, value in given if flag == "--sheet"}) > 1:
            given = list(_with_sheets_of_tables(given))
            args = [flag if value is None else f"{_long(flag, options)}={value}" for flag, value in given]
        first: dict[str, str] = {}
        for flag, value in given:
            if flag in options and not options[flag].multiple:
                _require_same(first, _long(flag, options), value, flag)
        return super().parse_args(ctx, args)


def _long(flag: str, options: Mapping[str, Any]) -> str:
    return str(max(options[flag].opts, key=len)) if flag in options else flag


def _flags_and_values(args: list[str], options: Mapping[str, Any]) -> Iterator[tuple[str, str | None]]:
    """A word that is no option counts as a flag without a value, which the parser will refuse."""
    words = iter(args)
    for word in words:
        flag, attached = (word.partition("=")[0], word.partition("=")[2]) if word[:2] == "--" else (word[:2], word[2:])
        if flag not in options or options[flag].is_flag:
            yield word, None
        else:
            yield flag, attached if word != flag else next(words, None)


def _with_sheets_of_tables(given: list[tuple[str, str | None]]) -> Iterator[tuple[str, str | None]]:
    """Each --sheet belongs to the table before it."""
    table = None
    for flag, value in given:
        if flag == "--sheet" and table is None:
            raise OptionError("With several --sheet options, put each after its table: --history FILE --sheet NAME.")
        if flag.removeprefix("--") in _TABLES:
            table = flag
        yield f"{table}-sheet" if flag == "--sheet" else flag, value


def _require_same(first: dict[str, str], option: str, value: str | None, flag: str) -> None:
    """Refuse an option given twice with two values. `first` has each one's value so far, or a switch's spelling."""
    is_switch = value is None
    said = (flag if flag.startswith("--") else option) if is_switch else repr(value)
    if first.setdefault(option, said) != said:
        advice = _ONE_FILE if option.removeprefix("--") in _TABLES[:3] else "Leave one out."
        raise OptionError(f"{option} takes one value, and was given {first[option]} and {said}. {advice}")
