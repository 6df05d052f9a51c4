"""What is known of each data set before it is built. The facts are in catalogue.toml."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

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


@cache
def catalogue() -> dict[str, Entry]:
    facts = tomllib.loads(files(__package__).joinpath("catalogue.toml").read_text("utf-8"))
    builders = vars(packaged) | vars(from_tables) | vars(from_r_files)
    entries = {}
    for name, own in facts.items():
        sources = [Source(**source) for source in own.pop("sources", [])]
        entries[name] = Entry(builders[name], sources, **own)
    return entries
