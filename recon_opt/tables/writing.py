"""Write a table so that the file is either complete or untouched."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4

import pandas as pd

from ..errors import FileError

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
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            frame.to_csv(path, index=False, lineterminator="\n")
        else:
            _replace(frame, path.resolve())
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from None


def _replace(frame: pd.DataFrame, target: Path) -> None:
    draft = target.with_name(f".{uuid4().hex}.partial")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            frame.to_csv(file, index=False, lineterminator="\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
