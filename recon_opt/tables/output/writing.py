"""Write a table in the format that its file's name asks for."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import FileError, import_extra
from ...files import replacing, require_writable
from ..files.cells import as_text
from .delimited import write_delimited
from .markup import in_latex, in_markdown, latex_table, markdown_table
from .workbooks import Sheet, write_workbook

_UNWRITABLE = {".xls", ".xlsm", ".ods", ".feather", ".json", ".gz", ".zip"}
_LIBRARIES = {".xlsx": "openpyxl"}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Raise a `FileError` now for an output that could not be written after the work.

    Parameters
    ----------
    path : Path
    inputs : iterable of Path
        Files that it must not replace.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> check_output(Path("out.csv"), [Path("history.csv")])
    """
    suffix = path.suffix.lower()
    if suffix in _UNWRITABLE:
        raise FileError(
            f"Cannot write a {suffix} file. End the name {path} with .csv, .tsv, .parquet, .xlsx, .md or .tex."
        )
    if suffix in _LIBRARIES:
        import_extra(_LIBRARIES[suffix], "tables", f"Writing a {suffix} file")
    if os.path.isdir(path):
        raise FileError(f"The output {path} is a folder. Give a file name.")
    if not os.path.isdir(path.parent):
        raise FileError(f"The output's folder {path.parent} does not exist. Create it first.")
    if os.path.isfile(path) and any(os.path.isfile(source) and path.samefile(source) for source in inputs):
        raise FileError(f"The output {path} is one of the input files. Choose another name.")
    require_writable(path)


def write_table(frame: pd.DataFrame, path: str | Path, *, raw_labels: bool = False) -> None:
    """Write a table, whole or not at all.

    Parameters
    ----------
    frame : DataFrame
        A named index becomes columns.
    path : str or Path
        Ending in .parquet, .xlsx, .md, .tex or .tsv; any other is CSV. Markdown and LaTeX are for reading, and round
        their numbers. The others keep every digit.
    raw_labels : bool
        In CSV and TSV, write a label such as =1+1 as it is. By default it gets a leading apostrophe, so that a
        spreadsheet does not run it, and recon-opt removes it on reading.

    Returns
    -------
    None

    Examples
    --------
    >>> write_table(pd.DataFrame(base, columns=hierarchy.names), "base.csv")
    >>> pd.read_csv("base.csv").shape
    (2, 3)
    """
    path = Path(path)
    check_output(path, [])
    frame = frame.reset_index() if any(frame.index.names) else frame
    suffix = path.suffix.lower()
    with replacing(path) as file:
        if suffix == ".parquet":
            mixed = [name for name, values in frame.items() if "mixed" in pd.api.types.infer_dtype(values)]
            frame.assign(**{str(name): frame[name].map(as_text) for name in mixed}).to_parquet(file, index=False)
        elif suffix == ".xlsx":
            write_workbook({"table": Sheet.of(frame)}, file)
        elif suffix in (".md", ".tex"):
            file.write((_markdown if suffix == ".md" else _latex)(frame).encode())
        else:
            write_delimited(frame, file, "\t" if suffix == ".tsv" else ",", raw_labels)


def printed(frame: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Round a table for reading.

    Parameters
    ----------
    frame : DataFrame

    Returns
    -------
    rows : list of list of str
        The header, then each row.
    numeric : list of bool
        For each column.

    Examples
    --------
    >>> printed(pd.DataFrame({"method": ["MinT"], "PRIAL": [-4.567]}))
    ([['method', 'PRIAL'], ['MinT', '-4.57']], [False, True])
    """

    def text(value: Any) -> str:
        if isinstance(value, float) and not pd.isna(value):
            return f"{value:.2f}" if 0.1 <= abs(value) < 1e7 or value == 0 else f"{value:.3g}"
        return " ".join(as_text(value).split())

    rows = [[text(value) for value in row] for row in [tuple(frame.columns), *frame.itertuples(index=False, name=None)]]
    return rows, [kind.kind in "fiu" for kind in frame.dtypes]


def _markdown(frame: pd.DataFrame) -> str:
    rows, numeric = printed(frame)
    return markdown_table([list(map(in_markdown, row)) for row in rows], numeric)


def _latex(frame: pd.DataFrame) -> str:
    rows, numeric = printed(frame)
    header, *body = (list(map(in_latex, row)) for row in rows)
    return latex_table([[header], body], numeric)
