"""Set out a table's cells in Markdown or LaTeX."""

import re

Rows = list[list[str]]

_MARKDOWN = re.compile(r"[\\|*`<\[~$]|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word is safe
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def in_markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", text)


def in_latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def markdown_table(rows: Rows, numeric: list[bool]) -> str:
    """The first row is the header. The cells are already in Markdown."""
    rule = ["---:" if number else "---" for number in numeric]
    return "".join(f"| {' | '.join(line)} |\n" for line in [rows[0], rule, *rows[1:]])


def latex_table(blocks: list[Rows], numeric: list[bool]) -> str:
    """A rule goes between the blocks of rows. The cells are already in LaTeX."""
    alignment = "".join("r" if number else "l" for number in numeric)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    for rows in blocks:
        lines += [" & ".join(row) + r" \\" for row in rows]
        lines.append(r"\hline")
    return "\n".join([*lines, "\\end{tabular}\n"])
