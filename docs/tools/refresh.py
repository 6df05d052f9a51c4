"""Make the manual's pictures, and renew any output that has changed: `python docs/tools/refresh.py [PAGE ...]`.

A picture comes from the examples on its own page, or else from drawings.py. `make accuracy` draws suite.png.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from drawings import DRAWINGS
from outputs import agrees
from pages import PAGES, examples_in, pictures_in, run_page

from recon_opt import plots
from recon_opt.files import replacing


def refresh(page: Path) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        if examples_in(page):
            renew_outputs(page, run_page(page, folder))
        for picture in pictures_in(page):
            if picture.name in DRAWINGS:
                plots.save(DRAWINGS[picture.name](), picture)
            elif (folder / picture.name).exists():
                shutil.copyfile(folder / picture.name, picture)


def renew_outputs(page: Path, outputs: list[str]) -> None:
    text = page.read_text("utf-8")
    for example, printed in reversed(list(zip(examples_in(page), outputs, strict=True))):
        if example.shown is not None and not agrees(example.shown, printed):
            start, end = example.shown_span
            lines = [line.rstrip() for line in printed.rstrip().splitlines()]
            text = text[:start] + "\n".join(lines) + "\n" + text[end:]
            print(f"{page.name}, line {example.line}: the output has changed. Check the words around it.")
    with replacing(page) as file:
        file.write(text.encode())


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(page)
