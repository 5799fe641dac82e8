"""The style, size and output format that all figures share."""

import base64
import io
import math
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

P = ParamSpec("P")

INK = "#12494f"
GRAY = "#5b6770"
PALE = "#b9c9cb"
FAINT = "#e3e7e9"
WIDTH_INCHES = 7.0
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.family": "sans-serif",
    "font.sans-serif": ["Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GRAY,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.unicode_minus": False,
    "grid.color": FAINT,
    "legend.frameon": False,
    "text.parse_math": False,
    # Text stays text, which can be searched, and the same figure gives the same bytes.
    "svg.fonttype": "none",
    "svg.hashsalt": "hobit",
}


def as_svg_url(draw: Callable[P, Figure]) -> Callable[P, str]:
    """Make a function that draws a figure return it as the data URL of an SVG image, in the shared style."""

    @wraps(draw)
    def address(*args: P.args, **kwargs: P.kwargs) -> str:
        svg = io.BytesIO()
        with rc_context(STYLE):
            figure = draw(*args, **kwargs)
            figure.savefig(svg, format="svg", metadata={"Date": None})
        encoded = base64.b64encode(svg.getvalue()).decode()
        return f"data:image/svg+xml;base64,{encoded}"

    return address


def canvas(height: float) -> Figure:
    """Return an empty figure as wide as the page and `height` inches high."""
    return Figure((WIDTH_INCHES, height), layout="constrained")


def panels(count: int, across: int, panel_height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, in rows of `across`, and the axes of each panel."""
    rows = math.ceil(count / across)
    figure = canvas(0.2 + rows * panel_height)
    grid = list(figure.subplots(rows, min(across, count), squeeze=False, **shared).flat)
    for unused in grid[count:]:
        unused.remove()
    return figure, grid[:count]


def fit_label(text: str, width: int, lines: int = 1) -> str:
    """Wrap a label to `width` characters, and cut it off after `lines`. Tables give it in full."""
    return textwrap.fill(
        text.replace("₂", "2"), width, max_lines=lines, placeholder="…", break_long_words=True
    )
