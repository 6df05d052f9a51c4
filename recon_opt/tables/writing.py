"""Write a table so that the file is either complete or untouched."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..errors import FileError
from ..files import replacing

_OTHER_FORMATS = {".xlsx", ".xls", ".ods", ".parquet", ".feather", ".json", ".gz", ".zip"}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Fail before the work, not after it."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise FileError(f"The output is CSV, so it cannot be named {path}. End its name with .csv.")
    if os.path.isdir(path):
        raise FileError(f"The output {path} is a folder. Give a file name.")
    if not os.path.isdir(path.parent):
        raise FileError(f"The output's folder {path.parent} does not exist. Create it first.")
    if os.path.isfile(path) and any(os.path.isfile(source) and path.samefile(source) for source in inputs):
        raise FileError(f"The output {path} is one of the input files. Choose another name.")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """UTF-8, with commas and every digit of each number."""
    with replacing(path) as file:
        frame.to_csv(file, index=False, lineterminator="\n", encoding="utf-8")
