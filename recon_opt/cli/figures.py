"""Check a picture's name before the work that draws it."""

from pathlib import Path

from ..errors import FileError, import_extra

_FORMATS = ("png", "svg", "pdf")


def check_figure(path: Path) -> None:
    import_extra("matplotlib", "plot", "--plot")
    if path.suffix.lower()[1:] not in _FORMATS:
        raise FileError(f"--plot cannot write {path}. End its name with .png, .svg or .pdf.")
