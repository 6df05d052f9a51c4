"""What is known of each data set before it is built. The facts are in catalogue.toml."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from ..errors import FileError
from . import from_r_files, from_tables, packaged
from .building import Built
from .downloads import Source


@dataclass(frozen=True)
class Entry:
    build: Callable[..., Built]
    sources: list[Source]
    description: str
    credit: str
    season: int
    window: int
    horizon: int
    step: int
    origins: int
    is_in_suite: bool = True

    @property
    def periods_needed(self) -> int:
        return self.window + self.step * (self.origins - 1) + self.horizon

    def paths(self, copies: Sequence[str | Path]) -> list[Path]:
        """Where the sources are: in the user's own copies, or else in downloads."""
        if not copies:
            return [source.fetched() for source in self.sources]
        if len(copies) != len(self.sources):
            wanted = ", ".join(source.path for source in self.sources) or "none"
            raise FileError(f"Give all the data set's source files in their order, or none. They are: {wanted}.")
        return [source.checked(Path(copy)) for source, copy in zip(self.sources, copies, strict=True)]


@cache
def catalogue() -> dict[str, Entry]:
    facts = tomllib.loads(files(__package__).joinpath("catalogue.toml").read_text("utf-8"))
    builders = vars(packaged) | vars(from_tables) | vars(from_r_files)
    entries = {}
    for name, own in facts.items():
        sources = [Source(**source) for source in own.pop("sources", [])]
        entries[name] = Entry(builders[name], sources, **own)
    return entries
