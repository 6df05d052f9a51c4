"""From delimited text to cells."""

from ...errors import FileError
from ...hierarchy.totals.labels import folded
from ...solvers.numerics.memory import require_memory
from ..cells import Cells, named_columns
from ..headers import Expected
from .by_arrow import read_by_arrow
from .dialect import find_dialect
from .row_by_row import read_row_by_row
from .text import Text

# At the peak of reading and matching.
_BYTES_PER_CELL = 20
BYTES_PER_TEXT_BYTE = 10  # row by row
SMALLER = "Use Parquet, which needs less memory, or give only the bottom series of the history."


def read_delimited(text: Text, expected: Expected, decimal: str | None) -> Cells:
    source = text.source
    dialect = find_dialect(text, expected)
    cells = text.most_lines * len(dialect.header)
    require_memory(
        _BYTES_PER_CELL * cells, f"Reading {source}", "Give fewer periods, or only the history's bottom series."
    )
    key_names = set(map(folded, expected.keys))
    keys = {i for i, name in enumerate(dialect.header) if folded(name) in key_names}
    found = read_by_arrow(text, dialect, keys, decimal)
    if found is None:
        require_memory(BYTES_PER_TEXT_BYTE * text.stop, f"Reading {source}, whose rows are irregular,", SMALLER)
        found = read_row_by_row(text, dialect)
    columns, lines = found
    if not len(lines):
        raise FileError(f"{source} has a header but no rows.")
    named = named_columns(source, dialect.header, columns)
    return Cells(source, named, lines, dialect.delimiter, is_stacked=dialect.is_stacked)
