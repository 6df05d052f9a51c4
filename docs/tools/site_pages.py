"""MkDocs hooks for the pages that are made from other files: the README, the licence, the examples and `--help`."""

import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from recon_opt.cli import app

ROOT = Path(__file__).resolve().parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = {
        "index.md": readme.replace("](docs/", "](").replace("](LICENSE)", "](licence.md)"),
        "licence.md": "# Licence\n\n" + (ROOT / "LICENSE").read_text("utf-8"),
        "reference/options.md": options_page(),
    }
    for script in ROOT.glob("examples/*.py"):
        pages[f"examples/{script.stem}.md"] = f"# examples/{script.name}\n\n```python\n{script.read_text('utf-8')}```\n"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository the README and the examples are beside docs/, and in the site they are pages within it."""
    markdown = markdown.replace("../README.md", "index.md")
    return re.sub(r"\]\(((?:\.\./)*)\.\./examples/(\w+)\.py\)", r"](\1examples/\2.md)", markdown)


def options_page() -> str:
    lines = ["# Command options", "", "The same text as `recon-opt COMMAND --help`."]
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        lines += ["", f"## recon-opt {name}", "", command.help]
        panels: dict[str, list[str]] = {}
        for option in command.params:
            flags = ", ".join(f"`{flag}`" for flag in (*option.opts, *option.secondary_opts))
            text = option.help.replace("*", r"\*")
            if option.show_default and option.default is not None and not option.is_flag:
                text += f" Default: {option.default}."
            panels.setdefault(option.rich_help_panel or "Option", []).append(f"| {flags} | {text} |")
        for panel, rows in panels.items():
            lines += ["", f"| {panel} | Meaning |", "|---|---|", *rows]
    return "\n".join(lines) + "\n"
