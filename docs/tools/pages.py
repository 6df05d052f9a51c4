"""The manual's pages, and the examples in them.

An example is a `python` or `sh` block. A `text` block straight after it shows what it prints.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

_EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>[^\0]*?)^```\n(?:\n```text\n(?P<shown>[^\0]*?)^```\n)?", re.MULTILINE
)
# These need the clone, or take long. tests/manual/test_clone_commands.py covers them.
_CLONE_COMMANDS = ("make ", "pip install ", "python examples/", "Rscript examples/", ".venv/")


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    line: int
    shown: str | None
    shown_span: tuple[int, int]

    @property
    def commands(self) -> list[str]:
        """Of a shell block, each on one line."""
        return self.code.replace("\\\n", "").splitlines() if self.language == "sh" else []


def is_for_clone(command: str) -> bool:
    return command.startswith(_CLONE_COMMANDS)


def examples_in(page: Path) -> list[Example]:
    text = page.read_text("utf-8")
    examples = []
    for found in _EXAMPLE.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        examples.append(Example(found["language"], found["code"], line, found["shown"], found.span("shown")))
    return examples


def pictures_in(page: Path) -> list[Path]:
    links = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    return [(page.parent / link).resolve() for link in links]


def run_page(page: Path, folder: Path) -> list[str]:
    """Follow a page from top to bottom, in a fresh process in that folder. Returns what each example printed."""
    search_path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    record = folder / "printed.json"
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("follow.py"), page, record],
        cwd=folder,
        env=os.environ | {"PATH": search_path, "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"An example in {page.name} failed:\n{done.stderr}")
    return json.loads(record.read_text("utf-8"))
