"""Run one page's examples in the current folder as a reader would, and record what they print. See `run_page`."""

import io
import json
import re
import subprocess
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pages import Example, examples_in, is_for_clone


def run_python(example: Example, page: Path, names: dict[str, Any]) -> str:
    """A block that begins with "# Save as NAME.py" is saved, and not run."""
    if saved := re.match(r"# Save as (\w+\.py)\n", example.code):
        Path(saved[1]).write_text(example.code, "utf-8")
        return ""
    from recon_opt import ReconWarning

    code = compile("\n" * example.line + example.code, page, "exec")  # a traceback then gives the page's line
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(action="error", category=ReconWarning):
        exec(code, names)
    return printed.getvalue()


def run_shell(example: Example) -> str:
    """Warnings and errors count as printed, and progress does not. A command may fail only if the page shows that."""
    expected_status = 1 if (example.shown or "").startswith("error:") else 0
    printed = ""
    for command in example.commands:
        if is_for_clone(command):
            continue
        done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
        if done.returncode != expected_status:
            sys.exit(f"Line {example.line}: {command}\nended with status {done.returncode}:\n{done.stderr}")
        messages = [line for line in done.stderr.splitlines(keepends=True) if line.startswith(("warning:", "error:"))]
        printed += "".join(messages) + done.stdout
    return printed


def main(page: Path, record: Path) -> None:
    sys.path.insert(0, "")  # as in a Python session, so that a saved file can be imported
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = [
        run_python(example, page, names) if example.language == "python" else run_shell(example)
        for example in examples_in(page)
    ]
    record.write_text(json.dumps(printed), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
