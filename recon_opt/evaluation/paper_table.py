"""A table of results for a paper, with the best in bold and significance marked."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import FileError
from ..files import replacing
from ..tables import check_output
from ..tables.output.markup import Rows, in_latex, in_markdown, latex_table, markdown_table

_STARS_BELOW = (0.05, 0.01)
_LARGEST_SHOWN = 99_999
# The box centres a table that is wider than the text.
_FLOAT = Template(r"""\begin{table}
\caption{$caption}
\medskip\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.2}
\makebox[\linewidth]{$tabular}
\end{table}
""")


class Cell(NamedTuple):
    text: str
    is_best: bool = False
    stars: int = 0


def legend(against: str) -> str:
    other = "the base forecasts" if against == "base" else against
    return f"The lowest is in bold. One star marks a difference from {other} at the 5% level, and two at 1%."


def percent(change: float, absent: str = "n/a") -> str:
    if np.isnan(change):
        return absent
    if change > _LARGEST_SHOWN:
        return f">{_LARGEST_SHOWN:,}"
    return f"{change:z.1f}" if abs(change) < 1000 else f"{change:,.0f}"


def marked(
    figures: pd.DataFrame, p_values: pd.DataFrame | None = None, text: Callable[[float], str] = percent
) -> pd.DataFrame:
    """A cell for each figure, with a column for each method. Those that print as a row's lowest are its best."""
    p_values = (pd.DataFrame() if p_values is None else p_values).reindex(figures.index, columns=figures.columns)
    cells = pd.DataFrame(None, figures.index, figures.columns, dtype=object)
    for i, (row, own) in enumerate(zip(figures.to_numpy(float), p_values.to_numpy(float), strict=True)):
        lowest = None if np.isnan(row).all() else text(np.nanmin(row))
        for j, (figure, p_value) in enumerate(zip(row, own, strict=True)):
            stars = sum(bool(p_value < level) for level in _STARS_BELOW)
            cells.iat[i, j] = Cell(text(figure), text(figure) == lowest, stars)  # type: ignore[assignment]
    return cells


@dataclass(frozen=True, eq=False, repr=False)
class PaperTable:
    """A table of results, as `Backtest.table` and `BenchmarkResult.table` give it. It prints as Markdown.

    Examples
    --------
    >>> result = backtest(hierarchy, actual, {"IComb": IComb()}, horizon=1, base="seasonal_naive", n_jobs=1)
    >>> result.table().write("table.tex")
    """

    _panels: dict[str, list[pd.DataFrame]]  # by title: blocks of rows of cells, between which LaTeX draws a rule
    caption: str

    def markdown(self) -> str:
        """The table as Markdown, with its caption below."""
        tables = []
        for title in self._panels:
            rows = [row for block in self._rows(title, in_markdown, _markdown_cell) for row in block]
            tables.append(markdown_table(rows, _numeric(rows)))
        return "\n".join([*tables, in_markdown(self.caption) + "\n"])

    def latex(self) -> str:
        """A `table` environment for each score, with its caption. It needs no package."""
        tables = []
        for title in self._panels:
            blocks = self._rows(title, in_latex, _latex_cell)
            blocks[0][0][0] = ""  # the caption has the title
            caption = in_latex(f"{title}. {self.caption}")
            tabular = latex_table(blocks, _numeric(blocks[0]))
            tables.append(_FLOAT.substitute(caption=caption, tabular=tabular))
        return "\n".join(tables)

    def write(self, path: str | Path) -> None:
        """Write it to a .tex or .md file, whole or not at all."""
        path = Path(path)
        formats = {".tex": self.latex, ".md": self.markdown}
        if path.suffix.lower() not in formats:
            raise FileError(f"A table for a paper is LaTeX or Markdown. End the name {path} with .tex or .md.")
        check_output(path, [])
        with replacing(path) as file:
            file.write(formats[path.suffix.lower()]().encode())

    def _rows(self, title: str, label: Callable[[str], str], cell: Callable[[Cell], str]) -> list[Rows]:
        """The header, and then each block, as texts."""
        blocks = self._panels[title]
        header = [label(str(each)) for each in (title, *blocks[0].columns)]
        body = [[[label(str(name)), *map(cell, row)] for name, row in block.iterrows()] for block in blocks]
        return [[header], *body]

    def __repr__(self) -> str:
        return self.markdown()

    def _repr_markdown_(self) -> str:
        return self.markdown()


def _numeric(rows: Rows) -> list[bool]:
    return [column > 0 for column in range(len(rows[0]))]


def _markdown_cell(cell: Cell) -> str:
    text = cell.text.replace("-", "−")
    return (f"**{text}**" if cell.is_best else text) + r"\*" * cell.stars


def _latex_cell(cell: Cell) -> str:
    text = in_latex(cell.text).replace("-", "$-$")
    text = rf"\textbf{{\boldmath {text}}}" if cell.is_best else text
    stars = "*" * cell.stars
    room = "*" * (len(_STARS_BELOW) - cell.stars)  # so that the digits line up
    return rf"{text}$^{{{stars}\phantom{{{room}}}}}$"
