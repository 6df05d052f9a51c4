"""MkDocs hooks that turn formulas into MathML, which browsers draw without a script or a network.

The pages write them as GitHub does: `$...$` in a line, and a `math` block for display.
"""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.formulas")

_MATH_BLOCK = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _MATH_BLOCK.sub(r"$$\n\1$$", markdown)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        tag = found[1]
        latex = html.unescape(found[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter passes an unknown command through as text
            log.warning("%s has a formula with an unknown command: %s", page.file.src_uri, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _MARKED.sub(as_mathml, content)
