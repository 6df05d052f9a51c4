"""What the plots share: panels, labels, legends and saving."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import import_extra
from ..files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(panels: int = 1, width: float = 7, height: float = 4.2, **sharing: Any) -> tuple[Any, list[Any]]:
    columns = min(panels, 2 if panels == 4 else 3)
    rows = -(-panels // columns)
    size = (width, height) if panels == 1 else (4.2 * columns + 1.5, 3.1 * rows + 0.3)
    figure = import_extra("matplotlib.figure", "plot", "Plotting").Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for unused in axes[panels:]:
        unused.remove()
    for each in axes[:panels]:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes[:panels]


def label_text(label: object) -> str:
    """A label, shortened and with its dollar signs escaped, which would otherwise start mathematics."""
    text = str(label)
    return (text if len(text) <= 45 else f"{text[:21]}…{text[-22:]}").replace("$", r"\$")


def add_legend(figure: Any, lines: dict[str, Any]) -> None:
    legend = figure.legend(list(lines.values()), ["-"] * len(lines), loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), lines, strict=True):  # set afterwards, or a leading _ would hide it
        text.set_text(label_text(label))


def line_style(number: int) -> dict[str, str]:
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", ":")[number // 10 % 3]}


def save(figure: "Figure", path: str | Path) -> None:
    """Write a figure, whole or not at all.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
    path : str or Path
        Its ending gives the format, such as .png, .svg or .pdf.

    Returns
    -------
    None

    Examples
    --------
    >>> save(weights(MinT("ols").fit(hierarchy)), "weights.png")
    """
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=120)
