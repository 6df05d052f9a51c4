"""Write the command's pictures."""

from pathlib import Path
from typing import Any

from ..errors import FileError, import_extra
from ..files import replacing

_FORMATS = ("png", "svg", "pdf")


def check_figure(path: Path) -> None:
    import_extra("matplotlib", "plot", "--plot")
    if path.suffix.lower()[1:] not in _FORMATS:
        raise FileError(f"--plot cannot write {path}. End its name with .png, .svg or .pdf.")


def write_figure(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=120)
