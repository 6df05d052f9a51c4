"""Write a file so that it is either complete or untouched."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from .errors import FileError


def user_cache() -> Path:
    """The folder for downloads and the benchmark's finished work."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("RECON_OPT_CACHE") or user_cache_path("recon-opt", appauthor=False)).expanduser()


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{uuid4().hex}.partial")


def _is_special(path: Path) -> bool:
    """A pipe or a device, which cannot be replaced. A name that is too long, or a loop of links, raises `OSError`."""
    try:
        return not stat.S_ISREG(path.stat().st_mode)
    except FileNotFoundError:
        return False


def require_writable(path: Path) -> None:
    """Try it, since permissions do not show a read-only disk or a full one."""
    try:
        if _is_special(path):
            return
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another name.") from None
    draft = _draft_of(path.resolve())
    try:
        draft.write_bytes(b"\0")
    except OSError as error:
        raise FileError(f"Cannot write in the folder of {path}: {error.strerror or error}. Choose another.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    path = Path(path)
    try:
        if _is_special(path):
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        draft = _draft_of(target)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}.") from None
